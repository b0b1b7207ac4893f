// The mail routes, and the one request that waits for changes on behalf of every view.

import { api, hasStatus } from "../lib/api.js";

/** @typedef {{name: string, address: string}} Person */
/** @typedef {{name: string, standard: boolean, messages: number, unseen: number, uid_next: number, modseq: number}} Mailbox */
/**
 * @typedef {object} Overview
 * @property {Mailbox[]} mailboxes
 * @property {string[]} addresses
 * @property {number} used
 * @property {number | null} quota
 * @property {number} max_size
 * @property {string} state
 */
/** @typedef {{mailbox: string, uid: number}} Place */
/**
 * @typedef {Place & {subject: string, from: Person, to: Person[], date: string, flags: string[], size: number,
 *   thread: string, message_id: string | null, preview: string, has_attachments: boolean}} Summary
 */
/** @typedef {{index: number, name: string, size: number, embedded: boolean}} Attachment */
/**
 * @typedef {Summary & {cc: Person[], bcc: Person[], reply_to: Person[], in_reply_to: string | null,
 *   references: string[], text: string, html: string | null, remote_images: boolean, attachments: Attachment[]}} Message
 */

export const SEEN = "\\Seen";
export const STARRED = "\\Flagged";
export const ANSWERED = "\\Answered";
export const NO_SUBJECT = "(no subject)";

const RETRY_MS = 3000;
/** A hidden tab holds no request open, since a browser allows a site only six. */
const HIDDEN_POLL_MS = 60_000;

const changes = new EventTarget();
/** @type {Overview | undefined} */
let latest;

/** The mailboxes as last seen, if they have been. */
export function knownOverview() {
  return latest;
}

/** @returns {Promise<Overview>} */
export async function overview() {
  return latest ?? api.get("/mailboxes");
}

/**
 * @param {() => void} run
 * @param {AbortSignal} signal
 */
export function onMailChange(run, signal) {
  changes.addEventListener("change", run, { signal });
}

/**
 * Keeps the overview up to date until `signal` is aborted.
 * @param {AbortSignal} signal
 */
export async function followChanges(signal) {
  let wait;
  while (!signal.aborted) {
    try {
      /** @type {Overview} */
      const next = await api.get("/mailboxes", { wait: document.hidden ? null : wait }, signal);
      latest = next;
      if (next.state !== wait) changes.dispatchEvent(new Event("change"));
      wait = next.state;
      if (document.hidden) await pause(HIDDEN_POLL_MS);
    } catch (error) {
      if (hasStatus(error, 401)) return;
      // The views load again once the node is back, since they may have failed meanwhile.
      wait = undefined;
      await pause(RETRY_MS);
    }
  }
}

/** @param {string} mailbox */
export function mailboxRoute(mailbox) {
  return `/mailboxes/${encodeURIComponent(mailbox)}`;
}

/** @param {Place} place */
export function messageRoute({ mailbox, uid }) {
  return `${mailboxRoute(mailbox)}/messages/${uid}`;
}

/**
 * @param {Place} place
 * @returns {Promise<Message>}
 */
export function fetchMessage(place) {
  return api.get(messageRoute(place));
}

/**
 * Posts to a route of each mailbox that holds some of `places`.
 * @param {Place[]} places
 * @param {"flags" | "move" | "expunge"} action
 * @param {object} [body]
 * @returns {Promise<{mailbox: string, uids: number[]}[]>} each mailbox, with the UIDs of its reply
 */
export function change(places, action, body) {
  const mailboxes = [...new Set(places.map((place) => place.mailbox))];
  return Promise.all(
    mailboxes.map(async (mailbox) => {
      const uids = places.filter((place) => place.mailbox === mailbox).map((place) => place.uid);
      const reply = await api.post(`${mailboxRoute(mailbox)}/${action}`, { ...body, uids });
      return { mailbox, uids: reply.uids };
    }),
  );
}

/**
 * Ends early if the tab is shown or hidden.
 * @param {number} milliseconds
 */
function pause(milliseconds) {
  return new Promise((resolve) => {
    const signal = AbortSignal.timeout(milliseconds);
    signal.addEventListener("abort", resolve);
    document.addEventListener("visibilitychange", resolve, { signal });
  });
}
