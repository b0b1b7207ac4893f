// What one row of a list says about a conversation.

import { badge } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatDate, formatDateTime } from "../lib/format.js";
import { highlighted } from "../lib/highlight.js";
import { icon } from "../lib/icons.js";
import { distinct, nameOrMe } from "./people.js";
import { ANSWERED, NO_SUBJECT } from "./source.js";
import { isOutgoing, mailboxTitle } from "./views.js";

/** @import { Summary } from "./source.js" */
/** @import { View } from "./views.js" */

/** @param {Summary[]} messages */
export function newestFirst(messages) {
  return messages.toSorted((a, b) => Date.parse(b.date) - Date.parse(a.date) || b.uid - a.uid);
}

/**
 * @param {Summary[]} messages in the list's order. The first gave the row its place, so it is the one shown.
 * @param {View} view
 * @param {string} order
 * @param {string[]} words to highlight
 */
export function rowContent(messages, view, order, words) {
  const [first] = messages;
  const byDate = newestFirst(messages);
  const outgoing = messages.every(isOutgoing);
  const senders = (order === "sender" ? messages : byDate.toReversed()).map(({ from }) => from);
  const people = distinct(outgoing ? first.to : senders);
  const names = people
    .map((person) => nameOrMe(person, view.space))
    .map((name) => (people.length > 1 ? name.split(/[ ,@]/)[0] : name));
  const who = outgoing ? `To: ${names.join(", ") || "nobody yet"}` : names.join(", ");
  const subject = (order === "subject" || words.length > 0 ? first : byDate.at(-1))?.subject;
  const text = messages.find(({ snippet }) => snippet)?.snippet ?? first.preview;
  return [
    h(
      "span",
      { class: "mail-who" },
      h("bdi", { class: "truncate" }, highlighted(who, words)),
      messages.length > 1 && h("small", {}, messages.length),
      byDate[0].flags.includes(ANSWERED) && h("span", { title: "Answered" }, icon("reply")),
    ),
    h(
      "span",
      { class: "mail-what" },
      view.mailbox === undefined && badge(mailboxTitle(first.mailbox)),
      h("bdi", { class: "mail-subject truncate" }, subject ? highlighted(subject, words) : NO_SUBJECT),
    ),
    h("bdi", { class: "mail-preview truncate" }, highlighted(text, words)),
    h(
      "span",
      { class: "mail-when" },
      messages.some((message) => message.has_attachments) && h("span", { title: "Has attachments" }, icon("paperclip")),
      order === "size" && h("span", {}, formatBytes(first.size)),
      h("time", { datetime: first.date, title: formatDateTime(first.date) }, formatDate(first.date)),
    ),
  ];
}
