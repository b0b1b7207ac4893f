// Modal dialogs. The browser traps the focus and closes them on Escape.

import { button, field, form, iconButton, notice, submitButton } from "./controls.js";
import { h } from "./dom.js";

/** @import { Child } from "./dom.js" */

/**
 * Shows `dialog` until it is closed or the user goes back.
 * @param {HTMLDialogElement} dialog
 * @returns {Promise<void>}
 */
export function showModal(dialog) {
  const open = new AbortController();
  addEventListener("popstate", () => dialog.close(), { signal: open.signal });
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      open.abort();
      dialog.remove();
      resolve();
    });
  });
}

/**
 * @param {string} title
 * @param {Child} body
 * @param {{wide?: boolean}} [options]
 */
export function openDialog(title, body, { wide = false } = {}) {
  /** @type {() => void} */
  const close = () => dialog.close();
  const dialog = h(
    "dialog",
    { class: wide ? "dialog wide" : "dialog", "aria-label": title },
    h("h2", {}, title),
    h("div", { class: "dialog-body" }, body),
    // Last, so that the focus starts on the first field.
    iconButton("x", "Close", close),
  );
  return { close, closed: showModal(dialog) };
}

/**
 * A dialog that stays open, with the reason, for as long as `submit` fails.
 * @param {{title: string, body: Child, action: string, danger?: boolean, wide?: boolean, submit?: () => unknown}} options
 * @returns {Promise<boolean>} false if it was cancelled
 */
export async function formDialog({ title, body, action, danger, wide, submit }) {
  let done = false;
  const finish = async () => {
    await submit?.();
    done = true;
    dialog.close();
  };
  const accept = submitButton(action, danger ? "danger" : "primary");
  const content = form(finish, body, [button("Cancel", () => dialog.close()), accept]);
  const dialog = openDialog(title, content, { wide });
  if (!danger && !content.querySelector("input, select, textarea")) accept.focus();
  await dialog.closed;
  return done;
}

/**
 * Asks before something that cannot be undone.
 * @param {{title: string, text: string, action: string, submit: () => unknown}} options
 */
export function confirmDialog({ text, ...options }) {
  return formDialog({ ...options, body: h("p", {}, text), danger: true });
}

/**
 * Shows something that is given out only once.
 * @param {string} title
 * @param {Child} body
 */
export function revealDialog(title, body) {
  const warning = notice("warn", "Copy this now. It will not be shown again.");
  const done = button("Done", () => dialog.close(), { kind: "primary" });
  const content = h("div", { class: "form" }, body, warning, h("div", { class: "form-actions" }, done));
  const dialog = openDialog(title, content);
}

/**
 * Asks for one line of text. With `selectUpTo`, only so much of `value` starts selected.
 * @param {{title: string, label: string, action: string, value?: string, selectUpTo?: number,
 *   submit: (text: string) => unknown}} options
 */
export function promptDialog({ title, label, action, value = "", selectUpTo = value.length, submit }) {
  const input = h("input", { name: "text", value, required: true, autocomplete: "off", spellcheck: "false" });
  const done = formDialog({ title, body: field(label, input), action, submit: () => submit(input.value) });
  input.setSelectionRange(0, selectUpTo);
  return done;
}
