// Turns a piece of text into nodes, with its addresses as links and the words of a search marked.

import { h } from "../../lib/dom.js";
import { highlighted } from "../../lib/highlight.js";

/** A link also ends at the punctuation of scripts that put no space after it. */
const ADDRESS =
  /(?:https?:\/\/|(?<![\w.@/-])www\.)[^\s<>"“”«»\u3001\u3002\uff08\uff09\uff0c\u200e\u200f]+|(?<![\w.+%-])[\w.+%-]{1,64}@[a-z\d-]+(?:\.[a-z\d-]+)+/gi;
const PUNCTUATION = ".,;:!?'*’…";
const OPENERS = new Map([
  [")", "("],
  ["]", "["],
  ["}", "{"],
]);

/**
 * @param {string} text
 * @param {string[]} terms
 */
export function linked(text, terms) {
  const nodes = [];
  let done = 0;
  for (const { 0: found, index } of text.matchAll(ADDRESS)) {
    const address = withoutSentence(found);
    const link = { href: target(address), target: "_blank", rel: "noreferrer" };
    nodes.push(highlighted(text.slice(done, index), terms), h("a", link, highlighted(address, terms)));
    done = index + address.length;
  }
  return [...nodes, highlighted(text.slice(done), terms)].flat();
}

/** @param {string} address */
function target(address) {
  if (/^https?:\/\//i.test(address)) return address;
  return /^www\.[^@]*$/i.test(address) ? `https://${address}` : `mailto:${address}`;
}

/**
 * Takes off the end what belongs to the sentence around a link. A bracket that the link opened is its own.
 * @param {string} address
 */
function withoutSentence(address) {
  const count = (/** @type {string} */ sign) => address.split(sign).length;
  const unopened = new Map([...OPENERS].map(([close, open]) => [close, count(close) - count(open)]));
  let end = address.length;
  for (; ; end -= 1) {
    const last = address[end - 1];
    const spare = unopened.get(last) ?? 0;
    if (spare > 0) unopened.set(last, spare - 1);
    else if (!PUNCTUATION.includes(last)) return address.slice(0, end);
  }
}
