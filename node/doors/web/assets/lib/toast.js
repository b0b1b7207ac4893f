// Brief messages at the foot of the page.

import { explain, isAbort } from "./api.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";

const SHORT_MS = 4000;
const LONG_MS = 10_000;
const MAX_TOASTS = 3;

const stack = h("div", { class: "toasts", popover: "manual", role: "status" });
document.body.append(stack);

/** @typedef {{label: string, run: () => unknown}} Offer */

/**
 * @param {string} message
 * @param {Offer | Offer[]} [action] such as Undo
 * @param {number} [lifetimeMs]
 */
export function toast(message, action, lifetimeMs = action ? LONG_MS : SHORT_MS) {
  const element = h("div", { class: "toast" }, h("span", {}, message));
  const offers = [action ?? []].flat();
  // An older offer of the same name would now be taken for this one.
  for (const older of stack.querySelectorAll("button")) {
    if (offers.some(({ label }) => label === older.textContent)) older.parentElement?.remove();
  }
  for (const { label, run } of offers) {
    const onclick = () => {
      element.remove();
      attempt(run);
    };
    element.append(h("button", { type: "button", onclick }, label));
  }
  present(element, lifetimeMs);
  return element;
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
