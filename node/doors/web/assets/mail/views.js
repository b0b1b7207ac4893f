// The lists that the section can show, and their addresses.

import { quoted } from "../lib/format.js";
import { segments } from "../lib/router.js";
import { mailboxRoute } from "./source.js";
import { pageUrl, spaceAt } from "./spaces.js";

/** @import { Query } from "../lib/api.js" */
/** @import { IconName } from "../lib/icons.js" */
/** @import { Place } from "./source.js" */
/**
 * @typedef {object} View
 * @property {string} space
 * @property {string} url
 * @property {string} title
 * @property {IconName} icon
 * @property {string} route
 * @property {Query} query
 * @property {string} [mailbox] absent if it spans all mailboxes
 * @property {string} [words]
 */

/** @type {Map<string, IconName>} */
const ICONS = new Map([
  ["INBOX", "inbox"],
  ["Drafts", "file-text"],
  ["Sent", "send"],
  ["Archive", "archive"],
  ["Junk", "octagon-alert"],
  ["Trash", "trash-2"],
]);

/**
 * @param {string} space
 * @returns {View}
 */
export function starredView(space) {
  const url = pageUrl(space, "/mail/starred");
  return { space, url, title: "Starred", icon: "star", route: "/mail/search", query: { flagged: true } };
}

/** @param {string} mailbox */
export function mailboxTitle(mailbox) {
  return mailbox.replace(/^INBOX(?=\/|$)/, "Inbox");
}

/**
 * @param {string} space
 * @param {string} mailbox
 * @returns {View}
 */
export function mailboxView(space, mailbox = "INBOX") {
  return {
    space,
    url: pageUrl(space, mailbox === "INBOX" ? "/mail" : `/mail/box/${encodeURIComponent(mailbox)}`),
    title: mailboxTitle(mailbox),
    icon: ICONS.get(mailbox) ?? "folder",
    route: `${mailboxRoute(mailbox)}/messages`,
    query: {},
    mailbox,
  };
}

/**
 * @param {string} space
 * @param {string} words
 * @param {string} [mailbox]
 * @returns {View}
 */
export function searchView(space, words, mailbox) {
  const within = mailbox === undefined ? undefined : mailboxView(space, mailbox);
  return {
    space,
    url: pageUrl(space, "/mail/search", { q: words, ...(mailbox && { in: mailbox }) }),
    title: `Results for ${quoted(words)}${within ? ` in ${within.title}` : ""}`,
    icon: "search",
    route: within?.route ?? "/mail/search",
    query: { q: words, utc_offset: -new Date().getTimezoneOffset() },
    mailbox,
    words,
  };
}

/** @param {URL} url */
export function viewAt(url) {
  const [, kind, mailbox] = segments(url);
  const space = spaceAt(url);
  const words = url.searchParams.get("q");
  if (kind === "box" && mailbox) return mailboxView(space, mailbox);
  if (kind === "search" && words) return searchView(space, words, url.searchParams.get("in") ?? undefined);
  return kind === "starred" ? starredView(space) : mailboxView(space);
}

/**
 * @param {View} view
 * @param {string} thread
 */
export function threadUrl(view, thread) {
  return `${view.url}${view.url.includes("?") ? "&" : "?"}thread=${thread}`;
}

/** @param {Place} place */
export function isOutgoing({ mailbox }) {
  return mailbox === "Sent" || mailbox === "Drafts";
}

/**
 * Whether a search says by itself where to look.
 * @param {string} words
 */
export function namesMailbox(words) {
  return /(^|[\s(])(in|folder|label):\S/i.test(words);
}

/**
 * Whether its mail is kept out of searches and of other mailboxes' conversations.
 * @param {string | undefined} mailbox
 */
export function isBin(mailbox) {
  return mailbox === "Trash" || mailbox === "Junk";
}
