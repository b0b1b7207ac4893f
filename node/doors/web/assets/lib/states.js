// What a page shows while it loads, when it has nothing, and when it failed.

import { explain, isAbort } from "./api.js";
import { button } from "./controls.js";
import { fill, h, whenNear } from "./dom.js";
import { icon } from "./icons.js";

/** @import { Child } from "./dom.js" */
/** @import { IconName } from "./icons.js" */

/**
 * @param {IconName} name
 * @param {string} title
 * @param {string} [text]
 * @param {Child} [action]
 */
export function emptyState(name, title, text, action) {
  return h(
    "div",
    { class: "state" },
    h("div", { class: "state-icon" }, icon(name)),
    h("h2", {}, title),
    text && h("p", {}, text),
    action,
  );
}

/** Grey bars that fade in only if the wait is long enough to notice. */
export function loadingState(rows = 5) {
  const bars = Array.from({ length: rows }, () => h("div"));
  return h("div", { class: "skeleton", role: "status", "aria-label": "Loading" }, bars);
}

/**
 * @param {unknown} error
 * @param {() => unknown} retry
 */
export function errorState(error, retry) {
  const again = button("Try again", retry, { icon: "refresh-cw" });
  const state = emptyState("cloud-off", "This could not be loaded", explain(error), again);
  state.classList.add("failed");
  state.role = "alert";
  return state;
}

/**
 * Fills `host` with what `render` gives, or with its failure and a way to try again.
 * What `host` holds stays until then, so that a refresh does not flicker.
 * @param {Element} host
 * @param {() => Promise<Child>} render
 */
export async function load(host, render) {
  if (!host.hasChildNodes()) fill(host, loadingState());
  try {
    fill(host, await render());
  } catch (error) {
    if (!isAbort(error))
      fill(
        host,
        errorState(error, () => load(host, render)),
      );
  }
}

/**
 * Goes at the end of a paged list, and fetches each further page as the user scrolls to it.
 * @param {string | null | undefined} next the first page's cursor
 * @param {(after: string) => Promise<string | null | undefined>} addPage returns the next cursor
 */
export function morePages(next, addPage) {
  const end = h("div", { class: "more" });
  /** @param {string} after */
  const fetchPage = async (after) => {
    try {
      waitFor(await addPage(after));
    } catch (error) {
      if (!isAbort(error))
        fill(
          end,
          errorState(error, () => fetchPage(after)),
        );
    }
  };
  /** @param {string | null | undefined} after */
  const waitFor = (after) => {
    fill(end, after ? loadingState(2) : null);
    // A frame later the list is in the page, and so has a parent that scrolls.
    if (after) requestAnimationFrame(() => whenNear(end, () => fetchPage(after)));
  };
  waitFor(next);
  return end;
}
