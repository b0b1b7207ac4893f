// The ways to begin a message: afresh, as a reply, as a forward, from a saved draft, or from text that was left unsaved.

import { formDialog } from "../../lib/dialog.js";
import { h } from "../../lib/dom.js";
import { formatDateTime, formatList } from "../../lib/format.js";
import { toast } from "../../lib/toast.js";
import { distinct, spell } from "../people.js";
import { fetchMessage, messageRoute, overview } from "../source.js";
import { HOME, isClosed, mailApi } from "../spaces.js";
import { Draft, draftRoute, enclose, enclosuresOf, fetchEditable, hasLeft, placeOf } from "./draft.js";
import { blankLine, tidy } from "./editor/lines.js";
import { readText, writeText } from "./editor/plain-text.js";
import { readHtml } from "./editor/read-html.js";
import { writeHtml } from "./editor/write-html.js";
import { fetchIdentities, identityAmong, signatureBlock } from "./identities.js";
import { forget, leftCopies, revive } from "./rescue.js";
import { prefersPlain } from "./text-field.js";
import { isOpen, openComposer, sendEvents } from "./window.js";

/** @import { Message, Person, Place, Summary } from "../source.js" */
/** @import { Editable, Fields } from "./draft.js" */
/** @import { Identity } from "./identities.js" */
/** @import { Sender } from "./window.js" */

/** A double click begins one message. */
let isStarting = false;

/** @param {string} space */
export function compose(space) {
  return once(async () => begin(space, "New message", await senderIn(space), {}));
}

/**
 * @param {Place} place
 * @param {boolean} toAll
 */
export function reply(place, toAll) {
  return once(async () => {
    const [message, editable, sender] = await fetchAll(place);
    const { from, reply_to, to, cc, message_id, date } = message;
    /** @param {Person} person */
    const isOwn = (person) => identityAmong(sender.identities, [person]) !== undefined;
    // An answer to one's own message goes to the people that it went to.
    const first = reply_to.length > 0 ? reply_to : isOwn(from) ? to : [from];
    const main = distinct(first.filter((person) => person.address));
    const others = [...to, ...cc].filter((person) => toAll && person.address && !isOwn(person));
    const fields = {
      to: main,
      cc: distinct([...main, ...others]).slice(main.length),
      subject: prefixed("Re", message.subject),
      in_reply_to: message_id,
      references: referencesAfter(message),
    };
    const original = [
      h("div", {}, `On ${formatDateTime(date)}, ${spell(from)} wrote:`),
      h("blockquote", { type: "cite" }, [...contentOf(editable).childNodes]),
    ];
    await begin(place.space, "Reply", sender, fields, original, await reachedIdentity(sender, message));
  });
}

/** @param {Place} place */
export function forward(place) {
  return once(async () => {
    const [message, editable, sender] = await fetchAll(place);
    const header = [
      ["From", spell(message.from)],
      ["Date", formatDateTime(message.date)],
      ["Subject", message.subject],
      ["To", message.to.map(spell).join(", ")],
      ["Cc", message.cc.map(spell).join(", ")],
    ];
    const original = [
      h("div", {}, "---------- Forwarded message ----------"),
      ...header.flatMap(([name, value]) => (value ? h("div", {}, `${name}: ${value}`) : [])),
      blankLine(),
      contentOf(editable),
    ];
    const fields = {
      subject: prefixed("Fwd", message.subject),
      references: referencesAfter(message),
      enclosures: enclosuresOf(editable),
    };
    await begin(place.space, "Forward", sender, fields, original, await reachedIdentity(sender, message));
  });
}

/**
 * Forwards a message as it is, with its header but without its Bcc.
 * @param {Summary} summary
 */
export function forwardWhole(summary) {
  return once(async () => {
    const [message, { id }, sender] = await fetchAll(summary);
    const { space, subject, size } = summary;
    const enclosures = [enclose({ name: `${subject || "message"}.eml`, size }, { message: id })];
    const fields = { subject: prefixed("Fwd", subject), enclosures };
    await begin(space, "Forward", sender, fields, [], await reachedIdentity(sender, message));
  });
}

/** @param {Place} place */
export function editDraft(place) {
  return once(() => openDraft(place));
}

/** Reopens what a closed tab or a dead node left unsaved. */
export async function recoverDrafts() {
  for (const copy of await leftCopies()) {
    if (isOpen(copy.id)) continue;
    // What was written for a shared mailbox that has closed since is still the writer's.
    const revived = await revive(copy).catch((error) =>
      isClosed(error) ? revive({ ...copy, space: HOME, revision: null }) : Promise.reject(error),
    );
    const { status, draft, missing } = revived;
    if (draft) {
      const sender = await senderIn(draft.space);
      const remarks = [
        copy.isFromLink && "This came with the link that you followed. Check it before you send it.",
        missing.length > 0 && `Add again what was not saved in time: ${formatList(missing)}.`,
      ];
      const remark = remarks.filter(Boolean).join(" ") || undefined;
      if (!(await openComposer("Recovered draft", ownedBy(sender, draft), sender, remark))) return;
      continue;
    }
    forget(copy);
    const place = placeOf(copy.space, status);
    if (status && hasLeft(status)) toast("That message has been sent");
    else if (status?.state === "scheduled") toast("That message is waiting to be sent");
    else if (place) await openDraft(place);
  }
}

/** @param {Place} place */
async function openDraft(place) {
  const { space } = place;
  const [{ from, to, cc, bcc, subject, in_reply_to, references }, editable, sender] = await fetchAll(place);
  const { draft: status, html, text } = editable;
  if (status && isOpen(status.id)) return;
  if (status && hasLeft(status)) return toast("That message has been sent");
  if (status?.state === "scheduled") {
    const isCancelled = await formDialog({
      title: "This message is scheduled",
      body: h("p", {}, `It is to go on ${formatDateTime(status.at ?? "")}. To edit it, cancel that first.`),
      action: "Cancel sending and edit",
      submit: () => mailApi(space).post(`${draftRoute(status.id)}/cancel`),
    });
    if (!isCancelled) return;
    sendEvents.dispatchEvent(new Event("change"));
  }
  const content = { html, text: html === null ? text : "", enclosures: enclosuresOf(editable) };
  const draft = new Draft(
    space,
    { from, to, cc, bcc, subject, in_reply_to, references, ...content },
    status ?? undefined,
  );
  await openComposer("Draft", ownedBy(sender, draft), sender, status?.failure ?? undefined);
}

/** @param {() => Promise<unknown>} work */
async function once(work) {
  if (isStarting) return;
  isStarting = true;
  await work().finally(() => (isStarting = false));
}

/** @param {Place} place */
function fetchAll(place) {
  return Promise.all([fetchMessage(place), fetchEditable(place), senderIn(place.space)]);
}

/**
 * @param {string} space
 * @returns {Promise<Sender>}
 */
async function senderIn(space) {
  const [{ max_size }, identities] = await Promise.all([overview(space), fetchIdentities(space)]);
  return { ...identities, max_size, openDraft };
}

/**
 * @param {string} space
 * @param {string} title
 * @param {Sender} sender
 * @param {Partial<Fields>} given
 * @param {HTMLElement[]} [original] what is quoted or forwarded
 * @param {Identity} [identity]
 */
async function begin(space, title, sender, given, original = [], identity = sender.identities.at(0)) {
  const signature = signatureBlock(identity);
  const parts = [signature ? [signature] : [], original].filter((part) => part.length > 0);
  const body = h(
    "div",
    {},
    blankLine(),
    parts.flatMap((part) => [blankLine(), ...part]),
  );
  // Plain text would drop the pictures of a forwarded message.
  const hasPictures = given.enclosures !== undefined && body.querySelector("img[src]") !== null;
  const content =
    prefersPlain() && !hasPictures ? { text: writeText(body), html: null } : { text: "", html: writeHtml(body) };
  const from = { name: identity?.name ?? "", address: identity?.address ?? "" };
  const blank = { from, to: [], cc: [], bcc: [], subject: "", in_reply_to: null, references: [], enclosures: [] };
  await openComposer(title, new Draft(space, { ...blank, ...content, ...given }), sender);
}

/**
 * Gives a draft the default address, if its own is not one that it can be sent from.
 * @param {Sender} sender
 * @param {Draft} draft
 */
function ownedBy({ identities }, draft) {
  const { name = "", address = "" } = identities.at(0) ?? {};
  if (!identityAmong(identities, [draft.fields.from])) draft.edit({ from: { name, address } });
  return draft;
}

/** @param {Editable} message */
function contentOf({ html, text }) {
  return tidy(html === null ? readText(text.trimEnd()) : readHtml(html));
}

/**
 * The address that `message` was written to, or from if it is one's own.
 * @param {Sender} sender
 * @param {Message} message
 */
async function reachedIdentity({ identities }, message) {
  const { from, to, cc, bcc } = message;
  const named = identityAmong(identities, [from, ...to, ...cc, ...bcc]);
  if (named || identities.length < 2) return named;
  // Mail from a list, or with us in Bcc, names the address only where a server noted its envelope.
  const source = (await mailApi(message.space).request("GET", `${messageRoute(message)}/raw`)).body?.getReader();
  const [header] = new TextDecoder().decode((await source?.read())?.value).split(/\r?\n\r?\n/);
  await source?.cancel();
  const noted = [...header.matchAll(/(?:^Delivered-To:\s*<?|\sfor <)([^\s<>]+)/gim)];
  return identityAmong(
    identities,
    noted.map(([, address]) => ({ address })),
  );
}

/**
 * What keeps a message in the conversation of `message`.
 * @param {Message} message
 */
function referencesAfter({ references, in_reply_to, message_id }) {
  return [...(references.length > 0 ? references : [in_reply_to]), message_id].filter((id) => id !== null);
}

/**
 * @param {"Re" | "Fwd"} prefix
 * @param {string} subject
 */
function prefixed(prefix, subject) {
  return subject.toLowerCase().startsWith(`${prefix.toLowerCase()}:`) ? subject : `${prefix}: ${subject}`;
}
