// The mail routes, and the one request that waits for changes on behalf of every view.

import { hasStatus } from "../lib/api.js";
import { HOME, fetchSharedMailboxes, isClosed, mailApi } from "./spaces.js";

/** @import { Query } from "../lib/api.js" */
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
/** @typedef {{space: string, mailbox: string, uid: number}} Place */
/**
 * @typedef {Place & {subject: string, from: Person, to: Person[], date: string, received: string,
 *   flags: string[], size: number, thread: string, message_id: string | null, preview: string, has_attachments: boolean,
 *   snippet?: string | null}} Summary
 */
/** @typedef {{score: number, reasons: string[]}} Verdict */
/** @typedef {{index: number, name: string, size: number, embedded: boolean}} Attachment */
/**
 * @typedef {Summary & {cc: Person[], bcc: Person[], reply_to: Person[], in_reply_to: string | null,
 *   references: string[], text: string, html: string | null, remote_images: boolean, attachments: Attachment[],
 *   spam?: Verdict | null}} Message
 */
/**
 * @typedef {object} Page
 * @property {Summary[]} messages
 * @property {number} total
 * @property {boolean} truncated
 * @property {string | null} next
 * @property {string[]} words those of the search, to highlight
 * @property {string} as_of keeps an action from reaching mail that came later
 */

export const SEEN = "\\Seen";
export const STARRED = "\\Flagged";
export const ANSWERED = "\\Answered";
export const NO_SUBJECT = "(no subject)";

const RETRY_MS = 3000;
/** A hidden tab holds no request open, since a browser allows a site only six. */
const HIDDEN_POLL_MS = 60_000;

/** Only the open space has a request waiting. The others' unread counts are asked for this often. */
const OTHERS_POLL_MS = 20_000;

const changes = new EventTarget();
/** @type {Map<string, Overview>} */
const latest = new Map();

/**
 * The mailboxes as last seen, if they have been.
 * @param {string} space
 */
export function knownOverview(space) {
  return latest.get(space);
}

/**
 * @param {string} space
 * @returns {Promise<Overview>}
 */
export async function overview(space) {
  return latest.get(space) ?? mailApi(space).get("/mailboxes");
}

/**
 * @param {() => void} run
 * @param {AbortSignal} signal
 */
export function onMailChange(run, signal) {
  changes.addEventListener("change", run, { signal });
}

/**
 * Keeps a space's overview up to date until `signal` is aborted.
 * @param {string} space
 * @param {AbortSignal} signal
 * @param {() => void} onClosed
 */
export async function followChanges(space, signal, onClosed) {
  let wait;
  while (!signal.aborted) {
    try {
      /** @type {Overview} */
      const next = await mailApi(space).get("/mailboxes", { wait: document.hidden ? null : wait }, signal);
      latest.set(space, next);
      if (next.state !== wait) changes.dispatchEvent(new Event("change"));
      wait = next.state;
      if (document.hidden) await pause(HIDDEN_POLL_MS);
    } catch (error) {
      if (signal.aborted || hasStatus(error, 401)) return;
      if (isClosed(error)) {
        latest.delete(space);
        return onClosed();
      }
      // The views load again once the node is back, since they may have failed meanwhile.
      wait = undefined;
      await pause(RETRY_MS);
    }
  }
}

/**
 * Keeps the list of shared mailboxes, and the unread counts of all but `open`, roughly up to date.
 * @param {string} open
 * @param {AbortSignal} signal
 * @param {() => void} draw
 */
export function followOtherSpaces(open, signal, draw) {
  return poll(OTHERS_POLL_MS, signal, async () => {
    await fetchSharedMailboxes(signal);
    if (open !== HOME) latest.set(HOME, await mailApi(HOME).get("/mailboxes", {}, signal));
    draw();
  });
}

/**
 * Runs `look` now, and then again and again while the tab is shown. A failure waits for the next turn.
 * @param {number} milliseconds
 * @param {AbortSignal} signal
 * @param {() => Promise<unknown>} look
 */
export async function poll(milliseconds, signal, look) {
  for (let isFirst = true; !signal.aborted; isFirst = false) {
    if (isFirst || !document.hidden) await look().catch(() => {});
    await pause(milliseconds);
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
export async function fetchMessage(place) {
  return { ...(await mailApi(place.space).get(messageRoute(place))), space: place.space };
}

/**
 * Gets a route that lists messages, and marks each with its space.
 * @param {string} space
 * @param {string} route
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Page>}
 */
export async function fetchMessages(space, route, query, signal) {
  /** @type {Page} */
  const page = await mailApi(space).get(route, query, signal);
  return { ...page, messages: page.messages.map((message) => ({ ...message, space })) };
}

/**
 * Posts to a route of each mailbox that holds some of `places`.
 * @param {Place[]} places all of one space
 * @param {"flags" | "move" | "expunge"} action
 * @param {object} [body]
 * @param {Query} [query]
 * @returns {Promise<{mailbox: string, uids: number[]}[]>} each mailbox, with the UIDs of its reply
 */
export function change(places, action, body, query) {
  const mailboxes = [...new Set(places.map((place) => place.mailbox))];
  return Promise.all(
    mailboxes.map(async (mailbox) => {
      const uids = places.filter((place) => place.mailbox === mailbox).map((place) => place.uid);
      const reply = await mailApi(places[0].space).post(`${mailboxRoute(mailbox)}/${action}`, { ...body, uids }, query);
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
