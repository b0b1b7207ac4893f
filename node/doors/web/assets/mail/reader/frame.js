// The frame that shows a sender's HTML. Nothing in it can run, so this page does its fitting from outside.
//
// A message that chooses any colour is shown on white in both themes, since it was designed for that.
// One that chooses none follows the theme.

import { h } from "../../lib/dom.js";
import { highlighted } from "../../lib/highlight.js";
import { keepReadable } from "./contrast.js";
import { FITTING_RULES, keepFitted } from "./fit.js";
import { linked } from "./words.js";

const SANDBOX = "allow-same-origin allow-popups allow-popups-to-escape-sandbox";
const COLOURED = "style, [style*=color], [style*=background], [color], [bgcolor], [background]";
/** Text and background change together, so they agree even in a browser that gives the frame another theme. */
const THEMED_RULES = `
  html { color-scheme: light dark; background: light-dark(#fff, #191c24); color: light-dark(#1a1f2e, #e7e9f0); }
  a:any-link { color: light-dark(#3a5ce4, #91a8ff); }
  img[src] { background: #fff; }`;
/** A table cannot be narrower than its longest word, such as a link that is written out. */
const LONG_WORD = /\S{30}/;
const POLL_MS = 50;

/**
 * @param {string} src
 * @param {string[]} terms to mark
 * @param {AbortSignal} signal
 */
export function messageFrame(src, terms, signal) {
  const frame = h("iframe", { class: "mail-frame", title: "Message", sandbox: SANDBOX, src });
  /** @type {Document | null} */
  let prepared = null;
  const prepareOnce = () => {
    const page = frame.contentDocument;
    if (!page?.body || page === prepared || page.URL === "about:blank" || page.readyState === "loading") return;
    prepared = page;
    clearInterval(poll);
    prepare(frame, page, terms, signal);
  };
  // The load event waits for the slowest picture.
  const poll = setInterval(() => (signal.aborted ? clearInterval(poll) : prepareOnce()), POLL_MS);
  frame.addEventListener("load", prepareOnce);
  return frame;
}

/**
 * @param {HTMLIFrameElement} frame
 * @param {Document} page
 * @param {string[]} terms
 * @param {AbortSignal} signal
 */
function prepare(frame, page, terms, signal) {
  const isThemed = !page.body.querySelector(COLOURED);
  frame.classList.add(isThemed ? "themed" : "on-white");
  const rules = page.createElement("style");
  rules.textContent = FITTING_RULES + (isThemed ? THEMED_RULES : "");
  page.head.append(rules);
  if (isThemed && !page.body.querySelector("[dir]")) page.body.dir = "auto";
  for (const text of textsOf(page)) {
    const parent = text.parentElement;
    if (LONG_WORD.test(text.data)) parent?.style.setProperty("overflow-wrap", "anywhere");
    const nodes = parent?.closest("a") ? highlighted(text.data, terms) : linked(text.data, terms);
    if (nodes.length > 1) text.replaceWith(together(nodes));
  }
  if (!isThemed) {
    spreadBackground(frame, page);
    keepReadable(new Set(textsOf(page).flatMap((text) => text.parentElement ?? [])));
  }
  keepFitted(frame, page, !isThemed, signal);
}

/**
 * The background of the message's own body fills the frame, unless some text stands outside that body.
 * @param {HTMLIFrameElement} frame
 * @param {Document} page
 */
function spreadBackground(frame, page) {
  /** @type {HTMLElement | null} */
  const body = page.querySelector("[data-mail=body]");
  if (!body || !textsOf(page).every((text) => body.contains(text))) return;
  const look = getComputedStyle(body);
  // The frame's own colour shows at its rounded corners.
  if (look.backgroundColor.startsWith("rgb(")) frame.style.backgroundColor = look.backgroundColor;
  for (const part of ["color", "image", "position", "repeat", "size"]) {
    page.documentElement.style.setProperty(`background-${part}`, look.getPropertyValue(`background-${part}`));
  }
  body.style.setProperty("background", "none", "important");
}

/** @param {(string | Node)[]} nodes */
function together(nodes) {
  const fragment = new DocumentFragment();
  for (const node of nodes) fragment.append(node);
  return fragment;
}

/** @param {Document} page */
function textsOf(page) {
  const walker = page.createTreeWalker(page.body, NodeFilter.SHOW_TEXT);
  const texts = [];
  while (walker.nextNode()) texts.push(/** @type {Text} */ (walker.currentNode));
  return texts.filter((text) => text.data.trim() && text.parentElement?.localName !== "style");
}
