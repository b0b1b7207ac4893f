// Carries out an action on mail, and offers to undo it.
//
// The ring decides which messages an action covers and remembers what it changed, under an id that is
// made here. So a request can be sent again after a lost reply, and a large action goes on in steps.

import { explain, hasStatus } from "../lib/api.js";
import { plural } from "../lib/format.js";
import { toast } from "../lib/toast.js";
import { mailApi } from "./spaces.js";

/** @import { Summary } from "./source.js" */
/**
 * What an action works on.
 * @typedef {object} Target
 * @property {string} space
 * @property {Summary[]} loaded those of its messages that the page has, which decide what is offered
 * @property {Record<string, unknown>} scope the fields of the request that name all of them
 */
/** @typedef {{messages: number, remaining: number, kept: number, can_undo: boolean}} Progress */

const TRIES = 4;
const RETRY_MS = 1000;
const LASTING_MS = 600_000;

/** @type {Map<string, Promise<void>>} By request, so that a second click joins the first. */
const running = new Map();
/** @type {(() => Promise<void>) | undefined} */
let lastUndo;

/**
 * @param {Summary[]} messages all of one space
 * @returns {Target}
 */
export function exactly(messages) {
  const scope = { messages: messages.map(({ mailbox, uid }) => ({ mailbox, uid })) };
  return { space: messages[0].space, loaded: messages, scope };
}

/**
 * @param {Target} target
 * @param {Record<string, unknown>} action the fields of the request that say what to do
 * @param {string | null} outcome as in "3 messages moved to Trash"; null to say nothing
 * @param {string[]} [earlier] actions that Undo takes back with this one
 * @returns {Promise<void>}
 */
export function carryOut(target, action, outcome, earlier = []) {
  const body = { ...target.scope, ...action };
  const key = JSON.stringify([target.space, body]);
  const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  /** @param {Progress} progress */
  const report = ({ messages, kept, can_undo }) => {
    if (outcome === null) return;
    const ids = can_undo && messages > 0 ? [id, ...earlier] : earlier;
    const include = () => carryOut(target, { ...action, include_sent: true }, outcome, ids);
    const offers = kept > 0 ? [{ label: kept === 1 ? "Include it" : "Include them", run: include }] : [];
    const undo = () => {
      if (lastUndo === undo) lastUndo = undefined;
      shown.remove();
      return takeBack(target.space, ids);
    };
    lastUndo = ids.length > 0 ? undo : undefined;
    if (lastUndo) offers.push({ label: "Undo", run: undo });
    const changed = messages > 0 ? `${plural(messages, "message")} ${outcome}` : "Nothing was changed";
    const stayed = kept > 0 ? `. ${plural(kept, "sent message or draft", "sent messages and drafts")} stayed.` : "";
    const shown = toast(changed + stayed, offers.length > 0 ? offers : undefined);
  };
  const send = () => mailApi(target.space).put(`/mail/actions/${id}`, body);
  const work = running.get(key) ?? untilDone(send, report).finally(() => running.delete(key));
  running.set(key, work);
  return work;
}

export async function undoLast() {
  await lastUndo?.();
}

/**
 * @param {string} space
 * @param {string[]} ids the latest first
 * @returns {Promise<void>}
 */
function takeBack(space, [id, ...earlier]) {
  const next = () => (earlier.length > 0 ? takeBack(space, earlier) : toast("Undone"));
  return untilDone(() => mailApi(space).post(`/mail/actions/${id}/undo`), next);
}

/**
 * Repeats a request until nothing remains. If the node stays away, it offers to go on later.
 * @param {() => Promise<Progress>} send
 * @param {(progress: Progress) => unknown} then
 * @returns {Promise<void>}
 */
async function untilDone(send, then) {
  const working = new AbortController();
  addEventListener("beforeunload", (event) => event.preventDefault(), { signal: working.signal });
  /** @type {HTMLElement | undefined} */
  let shown;
  try {
    let progress = await withRetries(send);
    while (progress.remaining > 0) {
      shown ??= toast("", undefined, LASTING_MS);
      shown.textContent = `${plural(progress.remaining, "message")} to go…`;
      progress = await withRetries(send);
    }
    await then(progress);
  } catch (error) {
    if (!mayPass(error)) throw error;
    const again = { label: "Try again", run: () => untilDone(send, then) };
    toast(`This may be unfinished. ${explain(error)}`, again, LASTING_MS);
  } finally {
    working.abort();
    shown?.remove();
  }
}

/** @param {() => Promise<Progress>} send */
async function withRetries(send) {
  for (let tries = 1; ; tries += 1) {
    try {
      return await send();
    } catch (error) {
      if (tries === TRIES || !mayPass(error)) throw error;
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

/**
 * A reply that is cut short fails as a `TypeError`.
 * @param {unknown} error
 */
function mayPass(error) {
  return hasStatus(error, 0, 502, 503, 504) || error instanceof TypeError;
}
