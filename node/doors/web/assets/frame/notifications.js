// Notifications of new mail in the account's own inbox, while any page is open.
//
// Every tab asks for one lock, and only its holder watches the inbox. So a message is announced once,
// and another tab takes over when that one is closed.

import { hasStatus, request } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { formatList, plural } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { page } from "../lib/page.js";
import { recall, remember } from "../lib/preferences.js";
import { attempt, toast } from "../lib/toast.js";
import { serviceWorker } from "./worker.js";

/** @import { Mailbox, Summary } from "../mail/source.js" */

const PREFERENCE = `notify.${page.account?.username}`;
const RETRY_MS = 5000;
/** More messages than this share one notification. */
const MOST_SINGLE = 3;
const MOST_FETCHED = 100;
/** A message is stored a little after its time of arrival, which is by another node's clock. */
const SLACK_MS = 120_000;
/** No sender tries for longer. An older message was imported, whatever time of arrival it was given. */
const OLDEST_MS = 7 * 86_400_000;

const state = h("span", { class: "nav-count", "aria-hidden": "true" });
const label = h("span", { class: "truncate" }, "Notifications");
const attributes = { type: "button", class: "nav-link", role: "switch", "aria-label": "Notifications" };
const element = h("button", { ...attributes, onclick: () => attempt(toggle) }, icon("bell"), label, state);
/** @type {AbortController | undefined} */
let watching;

export function startNotifications() {
  addEventListener("storage", followPreference);
  addEventListener("focus", followPreference);
  followPreference();
}

export function notificationSwitch() {
  return element;
}

function isOn() {
  return recall(PREFERENCE) !== null && "Notification" in window && Notification.permission === "granted";
}

function followPreference() {
  element.ariaChecked = String(isOn());
  state.textContent = isOn() ? "On" : "Off";
  if (!isOn()) {
    watching?.abort();
    watching = undefined;
  } else if (!watching) {
    const { signal } = (watching = new AbortController());
    // It is rejected if they are turned off before this tab's turn.
    navigator.locks.request(PREFERENCE, { signal }, () => watch(signal)).catch(() => {});
  }
}

async function toggle() {
  const wanted = !isOn();
  if (wanted) await askLeave();
  remember(PREFERENCE, wanted ? "on" : null);
  followPreference();
  toast(isOn() ? "New mail in your inbox is announced while Ringbox is open" : "Notifications are off");
}

async function askLeave() {
  if (!window.isSecureContext) throw new Error("A browser shows notifications only for an address with https.");
  if (!("Notification" in window)) throw new Error("Add this page to the home screen first, and open it from there.");
  if ((await Notification.requestPermission()) !== "granted") {
    throw new Error("The browser blocks notifications from this site. Allow them in its settings for the site.");
  }
  if (!(await serviceWorker())) throw new Error("This window cannot show notifications. It may be a private one.");
}

/** @param {AbortSignal} signal */
async function watch(signal) {
  /** @type {Awaited<ReturnType<typeof look>> | undefined} */
  let last;
  let since = 0;
  /** @type {Map<string, number>} A message that is moved away and back has a new UID, and is not new. */
  const announced = new Map();
  while (!signal.aborted) {
    try {
      const now = await look(last?.state, signal);
      since = last ? Math.max(since, last.time - SLACK_MS) : now.time;
      if (last && now.nextUid > last.nextUid) {
        const unread = await unreadBetween(last.nextUid, now.nextUid, signal);
        const fresh = unread.filter((one) => arrivedSince(one, since) && !announced.has(identity(one)));
        for (const [key, received] of announced) if (received < since) announced.delete(key);
        for (const one of fresh) announced.set(identity(one), Date.parse(one.received));
        await announce(fresh);
      }
      last = now;
    } catch (error) {
      if (hasStatus(error, 401)) break;
      if (!signal.aborted) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
  // After a new sign-in, this tab starts again when it gets the focus.
  if (!signal.aborted) watching = undefined;
}

/**
 * Waits for a change. The time is the node's, since this device's clock may be wrong.
 * @param {string | undefined} wait
 * @param {AbortSignal} signal
 */
async function look(wait, signal) {
  const reply = await request("GET", "/mailboxes", { query: { wait }, signal });
  /** @type {{state: string, mailboxes: Mailbox[]}} */
  const { state, mailboxes } = await reply.json();
  const nextUid = mailboxes.find(({ name }) => name === "INBOX")?.uid_next ?? 0;
  return { state, nextUid, time: Date.parse(reply.headers.get("Date") ?? "") || Date.now() };
}

/**
 * @param {number} from the first UID
 * @param {number} until the UID after the last
 * @param {AbortSignal} signal
 */
async function unreadBetween(from, until, signal) {
  const query = { unseen: true, limit: MOST_FETCHED };
  /** @type {{messages: Summary[]}} */
  const { messages } = await (await request("GET", "/mailboxes/INBOX/messages", { query, signal })).json();
  return messages.filter(({ uid }) => uid >= from && uid < until);
}

/**
 * Imported and moved mail keeps its old time of arrival.
 * @param {Summary} message
 * @param {number} since
 */
function arrivedSince({ received, date }, since) {
  return Date.parse(received) >= since && Date.parse(date) >= since - OLDEST_MS;
}

/** @param {Summary} message */
function identity({ message_id, thread, received }) {
  return `${message_id ?? thread} ${received}`;
}

/** @param {Summary[]} messages newest first */
async function announce(messages) {
  const worker = await serviceWorker();
  const picture = new URL("../app/icon-192.png", import.meta.url).href;
  /** @param {Summary} message */
  const sender = ({ from }) => from.name || from.address || "New mail";
  /** @type {(title: string, body: string, tag: string, url: string) => unknown} */
  const show = (title, body, tag, url) => worker?.showNotification(title, { body, tag, icon: picture, data: { url } });
  if (messages.length > MOST_SINGLE) {
    const senders = formatList([...new Set(messages.map(sender))]);
    await show(plural(messages.length, "new message"), `From ${senders}`, identity(messages[0]), "/mail");
    return;
  }
  for (const one of messages.toReversed()) {
    await show(sender(one), one.subject || one.preview, identity(one), `/mail?thread=${one.thread}`);
  }
}
