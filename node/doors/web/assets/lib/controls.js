// Buttons, fields and the other small parts that pages are made of.

import { explain } from "./api.js";
import { fill, h } from "./dom.js";
import { icon } from "./icons.js";
import { toast, toastError } from "./toast.js";

/** @import { Attributes, Child } from "./dom.js" */
/** @import { IconName } from "./icons.js" */
/** @typedef {(event: MouseEvent) => unknown} Run */

const MIN_PASSWORD_CHARS = 8;
export const NEW_PASSWORD_HINT = `At least ${MIN_PASSWORD_CHARS} characters.`;

/**
 * A button that is busy while `run` is pending, and shows what `run` throws as a toast.
 * @param {string} label
 * @param {Run} run
 * @param {{kind?: "primary" | "danger" | "quiet", icon?: IconName}} [options]
 */
export function button(label, run, options = {}) {
  const attributes = { class: `button ${options.kind ?? ""}` };
  return action(run, attributes, options.icon && icon(options.icon), h("span", {}, label));
}

/**
 * As `button`, with the label as its tooltip.
 * @param {IconName} name
 * @param {string} label
 * @param {Run} run
 */
export function iconButton(name, label, run) {
  return action(run, { class: "icon-button", title: label, "aria-label": label }, icon(name));
}

/**
 * A link that looks like a button.
 * @param {string} label
 * @param {string} href
 * @param {IconName} name
 */
export function linkButton(label, href, name) {
  return h("a", { class: "button", href }, icon(name), h("span", {}, label));
}

/**
 * @param {string} label
 * @param {"primary" | "danger"} [kind]
 */
export function submitButton(label, kind = "primary") {
  return h("button", { type: "submit", class: `button ${kind}` }, label);
}

/**
 * @param {string} label
 * @param {HTMLElement} control
 * @param {Child} [hint]
 */
export function field(label, control, hint) {
  return h("label", { class: "field" }, h("span", {}, label), control, hint && h("small", {}, hint));
}

/**
 * @param {string} name
 * @param {"current" | "new"} which tells a password manager whether to fill it in or to make one up
 */
export function passwordInput(name, which) {
  const minlength = which === "new" && MIN_PASSWORD_CHARS;
  return h("input", { type: "password", name, required: true, minlength, autocomplete: `${which}-password` });
}

/**
 * A field for a name or a code, which a phone must not correct.
 * @param {string} name
 * @param {Attributes} [attributes]
 */
export function exactInput(name, attributes = {}) {
  const exact = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };
  return h("input", { name, required: true, ...exact, ...attributes });
}

/**
 * A checkbox with its label.
 * @param {HTMLInputElement} box
 * @param {string} label
 */
export function check(box, label) {
  return h("label", { class: "check" }, box, h("span", {}, label));
}

/**
 * @param {[value: string, label: string][]} choices
 * @param {Attributes} [attributes]
 */
export function select(choices, attributes = {}) {
  return h(
    "select",
    attributes,
    choices.map(([value, label]) => h("option", { value }, label)),
  );
}

/**
 * A form that is busy while `submit` is pending. If that fails it says why, and keeps what was typed.
 * @param {() => unknown} submit
 * @param {Child} fields
 * @param {Child} actions
 */
export function form(submit, fields, actions) {
  const problem = h("div", { class: "form-problem", role: "alert" });
  const element = h("form", { class: "form" }, fields, problem, h("div", { class: "form-actions" }, actions));
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    fill(problem);
    whileBusy(element, submit, (error) => fill(problem, notice("bad", explain(error))));
  });
  return element;
}

/**
 * @param {"info" | "good" | "warn" | "bad"} tone
 * @param {...Child} children
 */
export function notice(tone, ...children) {
  const icons = /** @type {const} */ ({
    info: "info",
    good: "circle-check",
    warn: "triangle-alert",
    bad: "circle-alert",
  });
  return h("div", { class: `notice ${tone}` }, icon(icons[tone]), h("div", {}, ...children));
}

/**
 * @param {string} text
 * @param {"plain" | "info" | "good" | "warn" | "bad"} [tone]
 */
export function badge(text, tone = "plain") {
  return h("span", { class: `badge ${tone}` }, text);
}

/**
 * A circle with an initial, in a colour that follows from the name.
 * @param {string} name
 */
export function avatar(name) {
  const letters = [...name];
  const hue = letters.reduce((sum, letter) => (sum * 31 + (letter.codePointAt(0) ?? 0)) % 360, 7);
  const initial = letters.find((letter) => /[\p{L}\p{N}]/u.test(letter)) ?? "?";
  return h("span", { class: "avatar", style: { "--hue": String(hue) }, "aria-hidden": "true" }, initial.toUpperCase());
}

/**
 * A link in the sidebar.
 * @param {{href: string, label: string, icon: IconName, current?: boolean, count?: number}} link
 */
export function navLink(link) {
  return h(
    "a",
    { class: "nav-link", href: link.href, "aria-current": link.current && "page" },
    icon(link.icon),
    h("span", { class: "truncate" }, link.label),
    link.count ? h("span", { class: "nav-count" }, link.count.toLocaleString()) : null,
  );
}

/**
 * A value with a button that copies it.
 * @param {string} text
 */
export function copyable(text) {
  return h(
    "span",
    { class: "copyable" },
    h("code", {}, text),
    iconButton("copy", "Copy", () => copyText(text)),
  );
}

/** @param {string} text */
export async function copyText(text) {
  if (window.isSecureContext) {
    await navigator.clipboard.writeText(text);
  } else {
    // Plain HTTP on a home network has no clipboard API. Outside an open dialog nothing can be selected.
    const source = h("textarea", { class: "visually-hidden" }, text);
    (document.activeElement?.closest("dialog") ?? document.body).append(source);
    source.select();
    document.execCommand("copy");
    source.remove();
  }
  toast("Copied");
}

/**
 * Saves what is at `url` without leaving the page.
 * @param {string} url
 * @param {string} [name]
 */
export function download(url, name = "") {
  h("a", { href: url, download: name }).click();
}

/**
 * @param {Run} run
 * @param {Attributes} attributes
 * @param {...Child} children
 */
function action(run, attributes, ...children) {
  const element = h("button", { type: "button", ...attributes }, ...children);
  element.addEventListener("click", (event) => {
    event.stopPropagation();
    whileBusy(element, () => run(event), toastError);
  });
  return element;
}

/**
 * @param {HTMLElement} element
 * @param {() => unknown} work
 * @param {(error: unknown) => void} report
 */
async function whileBusy(element, work, report) {
  if (element.ariaBusy) return;
  element.ariaBusy = "true";
  try {
    await work();
  } catch (error) {
    report(error);
  } finally {
    element.ariaBusy = null;
  }
}
