// Pop-up menus, for buttons and for the right mouse button.

import { h } from "./dom.js";
import { icon } from "./icons.js";
import { attempt } from "./toast.js";

/** @import { IconName } from "./icons.js" */
/** @typedef {{label: string, icon?: IconName, danger?: boolean, checked?: boolean, run: () => unknown}} MenuAction */
/** @typedef {MenuAction | "divider" | HTMLElement | false} MenuItem */

const MARGIN_PX = 8;

/**
 * Opens a menu under the button that was clicked, or at the pointer for a `contextmenu` event.
 * @param {MouseEvent} event
 * @param {MenuItem[]} items
 */
export function openMenu(event, items) {
  event.preventDefault();
  const opener = event.currentTarget instanceof HTMLElement ? event.currentTarget : document.body;
  const atPointer = event.type === "contextmenu";
  const anchor = atPointer ? new DOMRect(event.clientX, event.clientY) : opener.getBoundingClientRect();
  const open = new AbortController();
  const close = () => {
    open.abort();
    if (menu.contains(document.activeElement)) opener.focus();
    menu.remove();
  };
  // Manual, as an automatic popover closes when the right button that opened it is released.
  const menu = h(
    "div",
    { class: "menu", role: "menu", popover: "manual" },
    items.map((item) => render(item, close)),
  );
  menu.addEventListener("keydown", (key) => onKey(key, menu, close));
  /** @param {Event} outside */
  const dismiss = (outside) => outside.composedPath().includes(menu) || close();
  for (const type of ["pointerdown", "wheel", "resize", "popstate"]) {
    addEventListener(type, dismiss, { signal: open.signal, capture: true, passive: true });
  }
  (opener.closest("dialog") ?? document.body).append(menu);
  menu.showPopover();
  place(menu, anchor);
  menu.querySelector("button")?.focus();
}

/**
 * @param {MenuItem} item
 * @param {() => void} close
 */
function render(item, close) {
  if (item === false || item instanceof HTMLElement) return item;
  if (item === "divider") return h("hr");
  const onclick = () => {
    close();
    attempt(item.run);
  };
  const role = item.checked === undefined ? "menuitem" : "menuitemradio";
  return h(
    "button",
    { type: "button", role, "aria-checked": item.checked?.toString(), class: item.danger && "danger", onclick },
    item.icon && icon(item.icon),
    h("span", { class: "truncate" }, item.label),
    item.checked && icon("check"),
  );
}

/**
 * @param {KeyboardEvent} event
 * @param {HTMLElement} menu
 * @param {() => void} close
 */
function onKey(event, menu, close) {
  const items = [...menu.querySelectorAll("button")];
  const at = items.findIndex((item) => item === document.activeElement);
  const target = { ArrowDown: (at + 1) % items.length, ArrowUp: at - 1, Home: 0, End: -1 }[event.key];
  if (target !== undefined) items.at(target)?.focus();
  else if (event.key === "Escape" || event.key === "Tab") close();
  else return;
  event.preventDefault();
}

/**
 * @param {HTMLElement} menu
 * @param {DOMRect} anchor
 */
function place(menu, anchor) {
  const { offsetWidth: width, offsetHeight: height } = menu;
  const left = anchor.left + width + MARGIN_PX > innerWidth ? anchor.right - width : anchor.left;
  const top = anchor.bottom + height + MARGIN_PX > innerHeight ? anchor.top - height - 4 : anchor.bottom + 4;
  menu.style.left = `${Math.max(MARGIN_PX, left)}px`;
  menu.style.top = `${Math.max(MARGIN_PX, top)}px`;
}
