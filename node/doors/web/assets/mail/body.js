// What a message holds: its text or its HTML, its files, and the messages that are attached to it.
//
// A sender's HTML never enters this page: the node sanitises it, and it is shown in a frame that can
// run no script and fetches nothing from elsewhere unless asked.

import { button, notice } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { formatDateTime } from "../lib/format.js";
import { highlighted } from "../lib/highlight.js";
import { spell } from "./people.js";
import { fileLists } from "./reader/files.js";
import { messageFrame } from "./reader/frame.js";
import { linked } from "./reader/words.js";
import { NO_SUBJECT, messageRoute } from "./source.js";
import { mailApi } from "./spaces.js";

/** @import { Leaf } from "../lib/dom.js" */
/** @import { Attachment, Person, Place } from "./source.js" */
/**
 * @typedef {object} Content
 * @property {number} [index] only an attached message has one
 * @property {string} subject
 * @property {string | null} [in_reply_to]
 * @property {string} text
 * @property {string | null} html
 * @property {boolean} remote_images
 * @property {Attachment[]} attachments
 * @property {Attached[]} [messages]
 */
/** @typedef {Content & {from: Person, to: Person[], cc: Person[], date: string | null}} Attached */
/** @typedef {{place: Place, terms: string[], asText: boolean, signal: AbortSignal}} View */

const REPLY_SUBJECT = /^\s*(re|aw|sv|antw)(\[\d+\])?\s*:/i;

/**
 * @param {Content} content
 * @param {View} view
 * @returns {Leaf[]}
 */
export function contents(content, view) {
  const showsHtml = content.html !== null && !view.asText;
  return [
    showsHtml ? htmlBody(content, view) : content.text.trim() !== "" && textBody(content, view.terms),
    ...(content.messages ?? []).map((inner) => attachedMessage(inner, view)),
    ...fileLists(view.place, content.attachments, showsHtml),
  ];
}

/**
 * A reply's closing quotation is folded away, unless the search found something in it.
 * @param {Content} content
 * @param {string[]} terms
 */
function textBody({ text, subject, in_reply_to }, terms) {
  const lines = text
    .replace(/^\s*\n/, "")
    .trimEnd()
    .split("\n");
  let own = lines.findLastIndex((line) => line.trim() !== "" && !line.startsWith(">")) + 1;
  if (own < lines.length && lines[own - 1]?.trimEnd().endsWith(":")) own -= 1;
  if (own === 0 || !(in_reply_to || REPLY_SUBJECT.test(subject))) own = lines.length;
  const quotation = lines.slice(own).join("\n").trim();
  const quoted = h("div", {}, linked(quotation, terms));
  const open = quoted.querySelector("mark") !== null;
  return h(
    "div",
    { class: "mail-text" },
    h("div", {}, linked(lines.slice(0, own).join("\n").trimEnd(), terms)),
    quotation && h("details", { open }, h("summary", { "aria-label": "Quoted text" }, "•••"), quoted),
  );
}

/**
 * @param {Content} content
 * @param {View} view
 */
function htmlBody({ index, remote_images }, { place, terms, signal }) {
  /** @param {boolean} images */
  const frame = (images) => {
    const src = mailApi(place.space).url(`${messageRoute(place)}/html`, { images, attached: index?.toString() });
    return messageFrame(src, terms, signal);
  };
  const showImages = () => host.replaceChildren(frame(true));
  const offer = notice(
    "info",
    "Images from other servers are hidden.",
    button("Show images", showImages, { kind: "quiet" }),
  );
  /** @type {HTMLElement} */
  const host = h("div", { class: "mail-html" }, remote_images && offer, frame(false));
  return host;
}

/**
 * @param {Attached} message
 * @param {View} view
 */
function attachedMessage(message, view) {
  const { from, to, cc, date, subject } = message;
  const fields = [
    ["From", spell(from)],
    ["Subject", subject || NO_SUBJECT],
    ["Date", date && formatDateTime(date)],
    ["To", to.map(spell).join(", ")],
    ["Cc", cc.map(spell).join(", ")],
  ];
  const lines = fields.flatMap(([label, value]) =>
    value ? [h("dt", {}, label), h("dd", {}, h("bdi", {}, highlighted(value, view.terms)))] : [],
  );
  const attributes = { class: "mail-attached", "aria-label": "Attached message" };
  return h("section", attributes, h("dl", {}, lines), contents(message, view));
}
