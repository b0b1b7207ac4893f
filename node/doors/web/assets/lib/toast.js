// Brief messages at the foot of the page.

import { explain, isAbort } from "./api.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";

const SHORT_MS = 4000;
const LONG_MS = 10_000;
const MAX_TOASTS = 3;

const stack = h("div", { class: "toasts", popover: "manual", role: "status" });
document.body.append(stack);

/**
 * @param {string} message
 * @param {{label: string, run: () => unknown}} [action] such as Undo
 */
export function toast(message, action) {
  const element = h("div", { class: "toast" }, h("span", {}, message));
  if (action) {
    // An older offer, to undo say, may no longer make sense.
    stack.querySelector(".toast:has(button)")?.remove();
    const onclick = () => {
      element.remove();
      attempt(action.run);
    };
    element.append(h("button", { type: "button", onclick }, action.label));
  }
  present(element, action ? LONG_MS : SHORT_MS);
}

/** @param {unknown} error */
export function toastError(error) {
  if (isAbort(error)) return;
  present(h("div", { class: "toast failed" }, icon("circle-alert"), h("span", {}, explain(error))), LONG_MS);
}

/**
 * Runs `work`, and shows what it throws.
 * @param {() => unknown} work
 */
export async function attempt(work) {
  try {
    await work();
  } catch (error) {
    toastError(error);
  }
}

/**
 * @param {HTMLElement} element
 * @param {number} lifetimeMs
 */
function present(element, lifetimeMs) {
  if (stack.childElementCount >= MAX_TOASTS) stack.firstElementChild?.remove();
  // Shown afresh, the stack rises above a dialog that has opened since.
  stack.togglePopover(false);
  stack.togglePopover(true);
  stack.append(element);
  setTimeout(() => element.remove(), lifetimeMs);
}
