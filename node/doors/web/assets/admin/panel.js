// A part of a live page that is drawn again only when what it shows has changed, so that the focus,
// a selection and a half-made click survive each refresh.

import { fill, h } from "../lib/dom.js";

/** @import { Child } from "../lib/dom.js" */

/**
 * @template Facts
 * @param {string} className
 * @param {(facts: Facts) => Child} render
 */
export function panel(className, render) {
  const element = h("div", { class: className });
  let shown = "";
  /** @param {Facts} facts */
  const update = (facts) => {
    const wanted = JSON.stringify(facts);
    if (wanted !== shown) fill(element, render(facts));
    shown = wanted;
  };
  return { element, update };
}

/**
 * @param {string} className
 * @param {string} title
 * @param {Child} content
 */
export function card(className, title, content) {
  return h("section", { class: `card ${className}` }, h("h2", {}, title), content);
}

/**
 * Sets what stands between backticks as code.
 * @param {string} text
 */
export function withCode(text) {
  return text.split("`").map((part, index) => (index % 2 === 1 ? h("code", {}, part) : part));
}
