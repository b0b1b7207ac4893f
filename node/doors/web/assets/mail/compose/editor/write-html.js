// What the editor holds, as the HTML part of a message.

import { VOID } from "./read-html.js";

const ADDRESS = /(https?:\/\/[^\s<>"]*[^\s<>".,;:!?')\]])/;
/** Mail programs drop style sheets, so the look of these goes into the element. */
const STYLES = new Map([
  ["blockquote", "margin: 0 0 0 4px; padding-left: 12px; border-left: 2px solid #aab1c2;"],
  ["img", "max-width: 100%;"],
]);

/** @param {Element} root */
export function writeHtml(root) {
  return [...root.childNodes].map(write).join("");
}

/**
 * @param {Node} node
 * @returns {string}
 */
function write(node) {
  if (node instanceof Text) return node.parentElement?.closest("a") ? escape(node.data) : linked(breakable(node));
  if (!(node instanceof HTMLElement)) return "";
  const { localName: name, dataset, style } = node;
  const pairs = [...node.attributes].filter((one) => !/^(data-|style$)/.test(one.name));
  const attributes = {
    ...Object.fromEntries(pairs.map((one) => [one.name, one.value])),
    ...(dataset.remote && { src: dataset.remote }),
    ...((style.cssText || STYLES.has(name)) && { style: style.cssText || STYLES.get(name) }),
  };
  const spelled = Object.entries(attributes).map(([key, value = ""]) => ` ${key}="${escape(value)}"`);
  const start = `<${name}${spelled.join("")}>`;
  return VOID.has(name) ? start : `${start}${writeHtml(node)}</${name}>`;
}

/**
 * Browsers type a no-break space beside a change of emphasis, where the line should be able to break.
 * @param {Text} node
 */
function breakable({ data, previousSibling, nextSibling }) {
  const isAfterWord = /\S$/.test(previousSibling?.textContent ?? "");
  const isBeforeWord = /^\S/.test(nextSibling?.textContent ?? "");
  return data.replace(/^\u00a0|\u00a0$/g, (space, at) => {
    const before = at === 0 ? isAfterWord : /\S/.test(data[at - 1]);
    const after = at === data.length - 1 ? isBeforeWord : /\S/.test(data[at + 1]);
    return before && after ? " " : space;
  });
}

/**
 * A web address that was typed becomes a link.
 * @param {string} text
 */
function linked(text) {
  const pieces = text.split(ADDRESS).map(escape);
  return pieces.map((piece, index) => (index % 2 ? `<a href="${piece}">${piece}</a>` : piece)).join("");
}

/** @param {string} text */
function escape(text) {
  return text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;").replace(/"/g, "&quot;");
}
