// One part of a page of settings: a heading, a line that explains it, and its controls.

import { h } from "./dom.js";

/** @import { Child } from "./dom.js" */

/**
 * @param {string} title
 * @param {Child} text
 * @param {...Child} children
 */
export function section(title, text, ...children) {
  return sectionWithAction(title, text, null, ...children);
}

/**
 * @param {string} title
 * @param {Child} text
 * @param {Child} action shown beside the heading
 * @param {...Child} children
 */
export function sectionWithAction(title, text, action, ...children) {
  const heading = h("div", {}, h("h2", {}, title), text && h("p", {}, text));
  return h("section", { class: "section" }, h("header", {}, heading, action), ...children);
}
