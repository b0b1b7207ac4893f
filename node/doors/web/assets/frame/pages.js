// A section that is a row of plain pages, one for each link in its sidebar.

import { navLink } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { setTitle } from "../lib/page.js";
import { navigate, segments } from "../lib/router.js";
import { load } from "../lib/states.js";

/** @import { Child } from "../lib/dom.js" */
/** @import { IconName } from "../lib/icons.js" */
/** @import { Frame, Show } from "./frame.js" */
/**
 * @typedef {object} PlainPage
 * @property {string} name the second part of its address; empty for the section's first page
 * @property {string} label
 * @property {IconName} icon
 * @property {boolean} [wide]
 * @property {(signal: AbortSignal) => Child | Promise<Child>} render
 */

/**
 * @param {Frame} frame
 * @param {string} base the section's address
 * @param {PlainPage[]} pages
 * @returns {Show}
 */
export function mountPages(frame, base, pages) {
  return (url, signal) => {
    const shown = pages.find(({ name }) => name === (segments(url)[1] ?? ""));
    if (!shown) return navigate(base, { replace: true });
    const links = () =>
      pages.map((page) =>
        navLink({ ...page, href: page.name ? `${base}/${page.name}` : base, current: page === shown }),
      );
    const content = h("div", { class: shown.wide ? "plain-page wide" : "plain-page" });
    setTitle(shown.label);
    fill(frame.sidebar, links());
    fill(
      frame.main,
      h("header", { class: "page-header wide-only" }, h("h1", {}, shown.label)),
      h("nav", { class: "tabs phone-only" }, links()),
      h("div", { class: "scroll padded" }, content),
    );
    frame.main.querySelector(".tabs [aria-current]")?.scrollIntoView({ inline: "center" });
    load(content, async () => shown.render(signal));
  };
}
