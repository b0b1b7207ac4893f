// The frame round every signed-in page: the rail of sections, the sidebar, the search box and the
// account menu. A section is a module that exports `mount`.

import { avatar, iconButton } from "../lib/controls.js";
import { fill, h, isTyping } from "../lib/dom.js";
import { icon } from "../lib/icons.js";
import { openMenu } from "../lib/menu.js";
import { page } from "../lib/page.js";
import { closeOnBack, navigate, segments, startRouter } from "../lib/router.js";
import { errorState } from "../lib/states.js";
import { brand } from "./brand.js";
import { startNotifications } from "./notifications.js";
import { signOut } from "./sign-out.js";
import { themeChoices } from "./theme.js";

/** @import { IconName } from "../lib/icons.js" */
/** @typedef {{username: string, admin: boolean}} Account */
/**
 * What a section is given to draw in.
 * @typedef {object} Frame
 * @property {Account} account
 * @property {HTMLElement} sidebar a drawer on a phone
 * @property {HTMLElement} main a column that does not scroll; put a `.scroll` in it
 * @property {AbortSignal} signal aborted when the user leaves the section
 * @property {(label: string, icon: IconName, run: (event: MouseEvent) => void) => void} setPrimary the large button
 * @property {(placeholder: string, value: string, run: (text: string) => void, help?: () => void) => void} setSearch
 *   shows the search box
 */
/**
 * Shows the page at `url`. `signal` is aborted at the next change of address.
 * @typedef {(url: URL, signal: AbortSignal) => unknown} Show
 */
/** @typedef {{name: string, label: string, icon: IconName, load: () => Promise<{mount: (frame: Frame) => Show}>}} Section */

/** @type {Section[]} */
const SECTIONS = [
  { name: "drive", label: "Drive", icon: "hard-drive", load: () => import("../drive/main.js") },
  { name: "mail", label: "Mail", icon: "mail", load: () => import("../mail/main.js") },
  { name: "admin", label: "Admin", icon: "orbit", load: () => import("../admin/main.js") },
  { name: "settings", label: "Settings", icon: "settings", load: () => import("../settings/main.js") },
];

/** @param {Account} account */
export function startFrame(account) {
  const parts = buildFrame(account);
  /** @type {{section: Section, visit: AbortController, show: Promise<Show>} | undefined} */
  let current;
  let view = new AbortController();

  startNotifications();
  startRouter(
    (url) => sectionOf(url) !== undefined,
    async (url) => {
      const section = sectionOf(url);
      if (!section) return location.replace("/");
      view.abort();
      const { signal } = (view = new AbortController());
      parts.closeDrawer();
      if (current?.section !== section) {
        current?.visit.abort();
        const visit = new AbortController();
        current = { section, visit, show: enter(section, parts, account, visit.signal) };
      }
      const show = await current.show;
      if (!signal.aborted) show(url, signal);
    },
  );
}

/** @param {URL} url */
function sectionOf(url) {
  return SECTIONS.find(({ name }) => name === segments(url)[0]);
}

/**
 * @param {Section} section
 * @param {ReturnType<typeof buildFrame>} parts
 * @param {Account} account
 * @param {AbortSignal} signal
 * @returns {Promise<Show>}
 */
async function enter(section, parts, account, signal) {
  // New elements each time, so that a late reply to the last section draws where nobody sees it.
  const sidebar = h("nav", { class: "sidebar-content", "aria-label": section.label });
  const main = h("main", { class: `main ${section.name}-section` });
  const primary = h("div", { class: "primary-slot" });
  const search = searchBox(signal);
  fill(parts.sidebar, sidebar);
  fill(parts.primary, primary);
  fill(parts.search, search.element);
  fill(parts.content, main);
  for (const link of parts.rail.querySelectorAll("a")) {
    link.ariaCurrent = link.pathname === `/${section.name}` ? "page" : null;
  }
  /** @type {Frame["setPrimary"]} */
  const setPrimary = (label, name, onclick) =>
    fill(primary, h("button", { type: "button", class: "primary-action", onclick }, icon(name), label));
  try {
    const { mount } = await section.load();
    signal.throwIfAborted();
    return mount({ account, sidebar, main, signal, setPrimary, setSearch: search.set });
  } catch (error) {
    return () =>
      fill(
        main,
        errorState(error, () => location.reload()),
      );
  }
}

/** @param {Account} account */
function buildFrame(account) {
  const links = SECTIONS.filter(({ name }) => name !== "admin" || account.admin).map((section) =>
    h("a", { href: `/${section.name}` }, h("span", {}, icon(section.icon)), section.label),
  );
  let releaseBack = () => {};
  const closeDrawer = () => {
    root.classList.remove("drawer-open");
    releaseBack();
  };
  const toggleDrawer = () => {
    if (root.classList.toggle("drawer-open")) releaseBack = closeOnBack(closeDrawer);
    else releaseBack();
  };
  const parts = {
    rail: h("nav", { class: "rail", "aria-label": "Sections" }, links),
    primary: h("div", { class: "primary-area" }),
    sidebar: h("aside", { class: "sidebar" }),
    search: h("div", { class: "search-slot" }),
    content: h("div", { class: "content" }),
  };
  const root = h(
    "div",
    { class: "frame" },
    h(
      "header",
      { class: "topbar" },
      h("span", { class: "drawer-button" }, iconButton("menu", "Menu", toggleDrawer)),
      h("a", { class: "home", href: "/drive" }, brand()),
      parts.search,
      accountButton(account),
    ),
    parts.rail,
    parts.primary,
    parts.sidebar,
    h("div", { class: "scrim", onclick: toggleDrawer }),
    parts.content,
  );
  document.body.append(root);
  return { closeDrawer, ...parts };
}

/** @param {AbortSignal} signal */
function searchBox(signal) {
  const input = h("input", { type: "search", name: "search", autocomplete: "off" });
  const helpSlot = h("span", { class: "search-aid" });
  const element = h("form", { class: "search", role: "search", hidden: true }, icon("search"), input, helpSlot);
  /** @param {KeyboardEvent} event */
  const focusOnSlash = (event) => {
    if (event.key !== "/" || isTyping(event)) return;
    event.preventDefault();
    input.focus();
  };
  addEventListener("keydown", focusOnSlash, { signal });
  /** @type {Frame["setSearch"]} */
  const set = (placeholder, value, run, help) => {
    fill(helpSlot, help && iconButton("circle-help", "Search help", help));
    Object.assign(input, { placeholder, value, ariaLabel: placeholder });
    element.hidden = false;
    element.onsubmit = (event) => {
      event.preventDefault();
      run(input.value.trim());
    };
  };
  return { element, set };
}

/** @param {Account} account */
function accountButton({ username }) {
  /** @param {MouseEvent} event */
  const onclick = (event) => {
    const where = h("small", {}, `Ring ${page.ring} · node ${page.node}`);
    openMenu(event, [
      h("div", { class: "menu-account" }, avatar(username), h("div", {}, h("strong", {}, username), where)),
      "divider",
      ...themeChoices(),
      "divider",
      { label: "Settings", icon: "settings", run: () => navigate("/settings") },
      { label: "Sign out", icon: "log-out", run: signOut },
    ]);
  };
  return h("button", { type: "button", class: "account-button", "aria-label": "Account", onclick }, avatar(username));
}
