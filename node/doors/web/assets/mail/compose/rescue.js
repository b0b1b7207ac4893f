// Text that the ring does not have yet. A copy stays in this browser until it is saved, for a tab that closes or
// crashes. Another node's pages cannot read that storage, so the link to one carries the copy in its fragment.
//
// Anybody can make such a link. So a copy brings only what the user then sees, and never names a file to attach: its
// attachments are looked for in the saved draft.

import { onward } from "../../frame/connection.js";
import { page } from "../../lib/page.js";
import { navigate } from "../../lib/router.js";
import { mailApi, pageUrl } from "../spaces.js";
import { Draft, draftRoute, draftStatus, enclosuresOf, isPassing, storedDraft, takeSame } from "./draft.js";
import { readPasted } from "./editor/read-html.js";
import { writeHtml } from "./editor/write-html.js";

/** @import { Fields } from "./draft.js" */
/**
 * @typedef {object} Copy
 * @property {string} space
 * @property {string} id
 * @property {string | null} revision
 * @property {boolean} isDirty
 * @property {Omit<Fields, "enclosures">} fields
 * @property {{name: string, size: number}[]} files
 * @property {any} [unanswered]
 * @property {boolean} [wasCarried] to another node
 * @property {boolean} [isFromLink]
 */

const PREFIX = `ringbox.draft.${page.ring}.${page.account?.username}.`;
const FRAGMENT = "#draft=";
const WRITE_AFTER_MS = 300;
/** How long other tabs get to say that a copy is theirs. */
const CLAIM_MS = 400;
/** A longer copy leaves out its pictures, to fit into a link and into the browser's storage. */
const MAX_COPY_CHARS = 250_000;
const PICTURES = /<img [^>]*?src="(data:[^"]*)"[^>]*>/g;

const tabs = new BroadcastChannel(PREFIX);

/**
 * Keeps a copy of `draft` whenever it is unsaved, until `signal` says that it is saved, sent or discarded.
 * @param {Draft} draft
 * @param {AbortSignal} signal
 * @returns {() => void} to be called after each change and each save
 */
export function keepSafe(draft, signal) {
  let key = PREFIX + draft.id;
  let wasCarried = false;
  /** @type {number | undefined} */
  let timer;
  const write = () => {
    clearTimeout(timer);
    timer = undefined;
    if (key !== PREFIX + draft.id) store(key, null);
    key = PREFIX + draft.id;
    store(key, draft.isDirty && !signal.aborted ? JSON.stringify({ ...copyOf(draft), wasCarried }) : null);
  };
  const usualPath = onward.path;
  onward.path = () => pageUrl(draft.space, "/mail") + FRAGMENT + encodeURIComponent(JSON.stringify(copyOf(draft)));
  /** @param {Event} event */
  const noteCarrying = ({ target }) => {
    // The link gets its address as it is clicked, so this listens last.
    if (target instanceof HTMLAnchorElement && target.hash.startsWith(FRAGMENT)) wasCarried = true;
  };
  addEventListener("click", noteCarrying, { signal });
  addEventListener("beforeunload", (event) => draft.isDirty && !wasCarried && event.preventDefault(), { signal });
  addEventListener("pagehide", write, { signal });
  document.addEventListener("visibilitychange", write, { signal });
  tabs.addEventListener("message", ({ data }) => data === "ask" && tabs.postMessage(draft.id), { signal });
  signal.addEventListener("abort", () => {
    onward.path = usualPath;
    write();
  });
  write();
  return () => {
    wasCarried = false;
    if (draft.isDirty) timer ??= setTimeout(write, WRITE_AFTER_MS);
    else write();
  };
}

/** The copies that no open tab is working on, with the one that the address brings last. */
export async function leftCopies() {
  const carried = location.hash.startsWith(FRAGMENT)
    ? parse(() => decodeURIComponent(location.hash.slice(FRAGMENT.length)))
    : [];
  for (const copy of carried) store(PREFIX + copy.id, JSON.stringify(Object.assign(copy, { isFromLink: true })));
  if (location.hash.startsWith(FRAGMENT)) navigate(location.pathname + location.search, { replace: true });
  const claimed = new Set(carried.map(({ id }) => id));
  const others = () => storedCopies().filter(({ id }) => !claimed.has(id));
  if (others().length > 0) {
    const signal = AbortSignal.timeout(CLAIM_MS);
    tabs.addEventListener("message", ({ data }) => claimed.add(data), { signal });
    tabs.postMessage("ask");
    await new Promise((resolve) => signal.addEventListener("abort", resolve));
  }
  return [...others(), ...carried];
}

/** @param {Copy} copy */
export function forget({ id }) {
  store(PREFIX + id, null);
}

/**
 * Makes a draft of a copy again. There is none if the ring has all that the copy has.
 * @param {Copy} copy
 */
export async function revive({ space, id, revision, isDirty, fields, files, unanswered, wasCarried, isFromLink }) {
  let status = await draftStatus(space, id);
  if (wasCarried && status && status.revision !== revision) return { status: null };
  if (!isDirty && status) return { status };
  if (status && status.revision !== revision && unanswered && namesNoSource(unanswered)) {
    const repeat = mailApi(space).put(draftRoute(id), unanswered);
    const own = await repeat.catch((error) => (isPassing(error) ? Promise.reject(error) : null));
    [status, revision] = own ? [own, own.revision] : [status, revision];
  }
  const stored = await storedDraft(space, status);
  const saved = stored ? enclosuresOf(stored) : [];
  const pictures = new Map([...(stored?.html ?? "").matchAll(PICTURES)].map(([, url]) => [abridged(url), url]));
  /** @type {string[]} */
  const missing = [];
  const enclosures = files.flatMap((file) => takeSame(saved, file) ?? (missing.push(file.name), []));
  const html = fields.html?.replace(PICTURES, (tag, url) => {
    if (url.startsWith("data:image/")) return tag;
    if (!pictures.has(url)) missing.push("a picture");
    return pictures.has(url) ? tag.replace(url, pictures.get(url) ?? "") : "";
  });
  // Only its writer knows the id of a saved draft. Any other link is taken as pasted text, which can hide nothing.
  const shown = html && isFromLink && !status ? writeHtml(readPasted(html)) : html;
  const { from, to, cc, bcc, subject, text, in_reply_to, references } = fields;
  const whole = { from, to, cc, bcc, subject, text: html ? "" : text, html: shown || null, in_reply_to, references };
  const draft = new Draft(space, { ...whole, enclosures }, { id, revision });
  if (isDirty) draft.edit({});
  return { draft, missing };
}

/**
 * @param {Draft} draft
 * @returns {Copy}
 */
function copyOf({ space, id, revision, isDirty, unanswered, fields: { enclosures, ...fields } }) {
  const files = enclosures.map(({ name, size }) => ({ name, size }));
  const copy = { space, id, revision, isDirty, files, fields };
  const length = fields.html?.length ?? fields.text.length;
  if (length > MAX_COPY_CHARS) {
    const html = fields.html?.replace(PICTURES, (tag, url) => tag.replace(url, abridged(url))) ?? null;
    return { ...copy, fields: { ...fields, html } };
  }
  return length < MAX_COPY_CHARS / 2 && unanswered && namesNoSource(unanswered) ? { ...copy, unanswered } : copy;
}

/**
 * Whether a save only keeps attachments that the draft has.
 * @param {{attachments?: object[]}} save
 */
function namesNoSource({ attachments = [] }) {
  return attachments.every((one) => Object.keys(one).join() === "cid");
}

/**
 * Enough of a picture to find it among those of the saved draft.
 * @param {string} url
 */
function abridged(url) {
  const data = url.slice(url.indexOf(",") + 1);
  return `data:${data.length},${data.slice(data.length >> 1, (data.length >> 1) + 40)}`;
}

function storedCopies() {
  try {
    const keys = Object.keys(localStorage).filter((key) => key.startsWith(PREFIX));
    // The name of another account may begin with this one's and a dot.
    return keys.flatMap((key) => parse(() => localStorage[key]).filter(({ id }) => key === PREFIX + id));
  } catch {
    return [];
  }
}

/**
 * @param {() => string} source
 * @returns {Copy[]} empty if it is not a whole copy
 */
function parse(source) {
  try {
    const copy = JSON.parse(source());
    const { from, to, cc, bcc, subject, text, html, references } = copy.fields;
    const people = [from, ...to, ...cc, ...bcc].flatMap(({ name, address }) => [name, address]);
    const names = copy.files.map((/** @type {File} */ { name }) => name);
    const texts = [copy.space, subject, text, html ?? "", ...references, ...people, ...names];
    const isWhole = [to, cc, bcc, references].every(Array.isArray) && texts.every((one) => typeof one === "string");
    return isWhole && /^[\da-f]{32}$/.test(copy.id) ? [copy] : [];
  } catch {
    return [];
  }
}

/**
 * @param {string} key
 * @param {string | null} value
 */
function store(key, value) {
  try {
    if (value === null) localStorage.removeItem(key);
    else localStorage.setItem(key, value);
  } catch {
    // Where storage is forbidden or full, the browser still asks before it closes the tab.
  }
}
