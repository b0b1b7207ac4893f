// The queue of uploads. It lives as long as the page, whichever section is shown.

import { explain, hasCode, hasStatus, isAbort } from "../../lib/api.js";
import { browse } from "../../lib/browse.js";
import { toastError } from "../../lib/toast.js";
import { numbered } from "../paths.js";
import { driveChanged } from "../source.js";
import { Conflicts } from "./conflicts.js";
import { Panel } from "./panel.js";
import { discard, fetchUnfinished, isSameFile, sendFile } from "./transfer.js";

/** @import { Transfer, Unfinished } from "./transfer.js" */
/**
 * `paused` is an upload from an earlier visit, whose file must be chosen again.
 * @typedef {"queued" | "sending" | "waiting" | "stored" | "failed" | "cancelled" | "paused"} State
 */
/**
 * @typedef {object} Upload
 * @property {string} path
 * @property {number} size
 * @property {number} sent
 * @property {State} state
 * @property {string} [problem]
 * @property {() => unknown} resume
 * @property {() => unknown} cancel
 */

/** A browser opens six connections to a node, and the rest of the page needs some. */
const MAX_SENDING = 3;
const RETRY_AFTER_MS = [500, 1000, 2000, 4000, 8000, 15_000, 30_000, 60_000];
const REFRESH_EVERY_MS = 1000;

const panel = new Panel();
/** @type {(() => Promise<void>)[]} */
const backlog = [];
let sending = 0;
let offered = false;
let refreshTimer = 0;

addEventListener("beforeunload", (event) => sending > 0 && event.preventDefault());

/** @param {{file: File, path: string}[]} files */
export function enqueue(files) {
  const conflicts = new Conflicts(files.length > 1);
  for (const { file, path } of files) add({ file, path, replace: false }, conflicts);
}

/** Shows what earlier visits left unfinished, once. */
export async function offerUnfinished() {
  if (offered) return;
  offered = true;
  // Choosing such a file again resumes it anyway, so a failure here costs nothing.
  for (const unfinished of await fetchUnfinished().catch(() => [])) panel.add(paused(unfinished));
}

/**
 * @param {Unfinished} unfinished
 * @returns {Upload}
 */
function paused(unfinished) {
  const { id, path, length, offset } = unfinished;
  const resume = async () => {
    const [file] = await browse({});
    if (!file) return;
    if (!isSameFile(unfinished, file)) throw new Error("That is another file, or it has changed since.");
    add({ file, path, id, replace: false }, new Conflicts(false));
  };
  const cancel = async () => {
    await discard(id);
    panel.remove(upload);
    driveChanged();
  };
  /** @type {Upload} */
  const upload = { path, size: length, sent: offset, state: "paused", resume, cancel };
  return upload;
}

/**
 * @param {Transfer} transfer
 * @param {Conflicts} conflicts
 */
function add(transfer, conflicts) {
  const stop = new AbortController();
  /** @param {Partial<Upload>} change */
  const update = (change) => {
    if (!stop.signal.aborted) Object.assign(upload, change);
    panel.update();
  };
  const run = async () => {
    try {
      stop.signal.throwIfAborted();
      const stored = await store(transfer, conflicts, update, stop.signal);
      update(stored ? { state: "stored", sent: upload.size } : { state: "cancelled" });
    } catch (error) {
      if (!isAbort(error)) update({ state: "failed", problem: explain(error) });
    }
    refreshSoon();
  };
  const resume = () => {
    update({ state: "queued" });
    backlog.push(run);
    work();
  };
  const cancel = () => {
    update({ state: "cancelled" });
    stop.abort();
    if (transfer.id) discard(transfer.id).then(driveChanged, toastError);
  };
  /** @type {Upload} */
  const upload = { path: transfer.path, size: transfer.file.size, sent: 0, state: "queued", resume, cancel };
  panel.add(upload);
  resume();
}

async function work() {
  if (sending === MAX_SENDING) return;
  sending += 1;
  for (let run = backlog.shift(); run; run = backlog.shift()) await run();
  sending -= 1;
}

/**
 * Sends a file, waiting out outages and asking what to do if its name is taken.
 * @param {Transfer} transfer
 * @param {Conflicts} conflicts
 * @param {(change: Partial<Upload>) => void} update
 * @param {AbortSignal} signal
 * @returns {Promise<boolean>} false if the user skipped it
 */
async function store(transfer, conflicts, update, signal) {
  const wanted = transfer.path;
  let copy = 1;
  let failures = 0;
  let furthest = 0;
  /** @param {number} sent */
  const onProgress = (sent) => {
    if (sent > furthest) [furthest, failures] = [sent, 0];
    update({ sent });
  };
  for (;;) {
    update({ state: "sending", path: transfer.path });
    try {
      await sendFile(transfer, { signal, onProgress });
      return true;
    } catch (error) {
      // An upload from an earlier visit keeps the condition that it began with.
      if (hasStatus(error, 412) && (!transfer.replace || transfer.id)) {
        const choice = transfer.replace ? "replace" : copy > 1 ? "both" : await conflicts.ask(wanted);
        // An upload that was refused at its end holds space until it expires.
        if (transfer.id) await discard(transfer.id).catch((cause) => hasStatus(cause, 404) || Promise.reject(cause));
        transfer.id = undefined;
        if (choice === "skip") return false;
        if (choice === "replace") transfer.replace = true;
        else transfer.path = numbered(wanted, (copy += 1));
      } else if (isPassing(error) && failures < RETRY_AFTER_MS.length) {
        update({ state: "waiting" });
        await pause(RETRY_AFTER_MS[failures++], signal);
      } else throw error;
    }
  }
}

/** @param {unknown} error */
function isPassing(error) {
  return hasStatus(error, 0, 408, 502, 503, 504) || hasCode(error, "wrong_offset", "cut_off");
}

/**
 * @param {number} ms
 * @param {AbortSignal} signal
 */
function pause(ms, signal) {
  return new Promise((resolve, reject) => {
    setTimeout(resolve, ms);
    signal.addEventListener("abort", () => reject(signal.reason));
  });
}

/** Has the listing read again: at once after the last file, and now and then before. */
function refreshSoon() {
  const refresh = () => {
    clearTimeout(refreshTimer);
    refreshTimer = 0;
    driveChanged();
  };
  if (backlog.length === 0) refresh();
  else refreshTimer ||= setTimeout(refresh, REFRESH_EVERY_MS);
}
