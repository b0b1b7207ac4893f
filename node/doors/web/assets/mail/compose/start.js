// The ways to begin a message: afresh, as a reply, as a forward, or from a saved draft.

import { formatDateTime } from "../../lib/format.js";
import { distinct, isMe, spell } from "../people.js";
import { fetchMessage, overview } from "../source.js";
import { Draft } from "./draft.js";
import { isOpen, openComposer } from "./window.js";

/** @import { Message, Place, Summary } from "../source.js" */
/** @import { Fields } from "./draft.js" */

/** @param {string} space */
export function compose(space) {
  return start(space, "New message", {});
}

/**
 * @param {Place} place
 * @param {boolean} toAll
 */
export async function reply(place, toAll) {
  const message = await fetchMessage(place);
  const { space, from, reply_to, to, cc, message_id, date, text } = message;
  // An answer to one's own message goes to the people that it went to.
  const first = isMe(from, space) && reply_to.length === 0 ? to : reply_to.length > 0 ? reply_to : [from];
  const main = distinct(first.filter((person) => person.address));
  const others = [...to, ...cc].filter((person) => toAll && person.address && !isMe(person, space));
  const quotation = text.trimEnd().replace(/^(>?)/gm, (_, mark) => (mark ? ">>" : "> "));
  return start(space, "Reply", {
    ...(await following(message)),
    to: main,
    cc: distinct([...main, ...others]).slice(main.length),
    subject: prefixed("Re", message.subject),
    text: `\n\nOn ${formatDateTime(date)}, ${spell(from)} wrote:\n${quotation}\n`,
    in_reply_to: message_id,
  });
}

/** @param {Place} place */
export async function forward(place) {
  const message = await fetchMessage(place);
  const fields = [
    ["From", spell(message.from)],
    ["Date", formatDateTime(message.date)],
    ["Subject", message.subject],
    ["To", message.to.map(spell).join(", ")],
    ["Cc", message.cc.map(spell).join(", ")],
  ];
  const header = fields.flatMap(([name, value]) => (value ? [`${name}: ${value}`] : [])).join("\n");
  return start(place.space, "Forward", {
    ...(await following(message)),
    subject: prefixed("Fwd", message.subject),
    text: `\n\n---------- Forwarded message ----------\n${header}\n\n${message.text}`,
    enclosures: enclosuresOf(message),
  });
}

/**
 * Forwards a message as it is, with its HTML and its header.
 * @param {Summary} message
 */
export function forwardWhole({ space, mailbox, uid, subject, size }) {
  const enclosures = [{ name: `${subject || "message"}.eml`, size, origin: { mailbox, uid } }];
  return start(space, "Forward", { subject: prefixed("Fwd", subject), enclosures });
}

/** @param {Place} place */
export async function editDraft(place) {
  if (isOpen(place)) return;
  const message = await fetchMessage(place);
  const { from, to, cc, bcc, subject, text, in_reply_to, references, space, mailbox, uid } = message;
  const fields = { to, cc, bcc, subject, text, in_reply_to, references, enclosures: enclosuresOf(message) };
  const stored = { space, mailbox, uid, hasHtml: message.html !== null };
  return start(space, "Draft", { ...fields, ...(isMe(from, space) && { from }) }, stored);
}

/**
 * @param {string} space
 * @param {string} title
 * @param {Partial<Fields>} given
 * @param {Draft["stored"]} [stored]
 */
async function start(space, title, given, stored) {
  const account = await overview(space);
  const from = { name: "", address: account.addresses[0] ?? "" };
  const blank = {
    from,
    to: [],
    cc: [],
    bcc: [],
    subject: "",
    text: "",
    in_reply_to: null,
    references: [],
    enclosures: [],
  };
  await openComposer(title, new Draft(space, { ...blank, ...given }, stored), account);
}

/**
 * What keeps a message in the conversation of `message`, and comes from the address that it reached.
 * @param {Message} message
 */
async function following({ space, from, to, cc, references, in_reply_to, message_id }) {
  const { addresses } = await overview(space);
  const address = [from, ...to, ...cc].map((one) => one.address.toLowerCase()).find((one) => addresses.includes(one));
  const ids = [...(references.length > 0 ? references : [in_reply_to]), message_id];
  return { references: ids.filter((id) => id !== null), ...(address && { from: { name: "", address } }) };
}

/** @param {Message} message */
function enclosuresOf({ mailbox, uid, attachments }) {
  return attachments.map(({ name, size, index }) => ({ name, size, origin: { mailbox, uid, index } }));
}

/**
 * @param {"Re" | "Fwd"} prefix
 * @param {string} subject
 */
function prefixed(prefix, subject) {
  return subject.toLowerCase().startsWith(`${prefix.toLowerCase()}:`) ? subject : `${prefix}: ${subject}`;
}
