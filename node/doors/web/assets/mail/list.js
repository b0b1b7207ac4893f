// A list of conversations. It loads more as it is scrolled, and keeps up with changes.

import { hasStatus, isAbort } from "../lib/api.js";
import { badge, iconButton, notice } from "../lib/controls.js";
import { fill, h, isTyping } from "../lib/dom.js";
import { formatDate, formatDateTime, plural } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { openMenu } from "../lib/menu.js";
import { emptyState, errorState, loadingState, morePages } from "../lib/states.js";
import { attempt } from "../lib/toast.js";
import { actionButtons, actionsFor, starButton } from "./actions.js";
import { editDraft } from "./compose/start.js";
import { mailboxMenu } from "./folders.js";
import { distinct, nameOrMe } from "./people.js";
import { reconcile } from "./reconcile.js";
import { ANSWERED, NO_SUBJECT, SEEN, fetchMessages, knownOverview, onMailChange } from "./source.js";
import { HOME, isClosed } from "./spaces.js";
import { junkNotice } from "./spam.js";
import { mailboxTitle, threadUrl } from "./views.js";

/** @import { Page, Summary } from "./source.js" */
/** @import { View } from "./views.js" */
/** @typedef {{messages: Summary[], look: string, element: HTMLElement, box: HTMLInputElement}} Row */

const PAGE_MESSAGES = 60;

export class MessageList {
  #header = h("header", { class: "page-header mail-header" });
  #all = h("input", { type: "checkbox", "aria-label": "Select all", onchange: () => this.#selectAll() });
  #tools = h("div", { class: "mail-tools" });
  #rowsHost = h("div", { class: "mail-rows", role: "list" });
  #foot = h("div", {}, loadingState());
  element = h("div", { class: "mail-pane" }, this.#header, h("div", { class: "scroll" }, this.#rowsHost, this.#foot));
  /** @type {Page | undefined} all that is loaded */
  #page;
  /** @type {Map<string, Row>} */
  #rows = new Map();
  /** @type {Set<string>} */
  #selected = new Set();
  /** @type {string | undefined} where a selection with Shift starts */
  #anchor;
  /** Loads run one after another, so that none overwrites a later one. */
  #loading = Promise.resolve();
  #refreshWaits = false;
  /** @type {string | number | undefined} */
  #loadedVersion;

  /**
   * @param {View} view
   * @param {HTMLElement} notices shown above the list
   * @param {AbortSignal} signal
   */
  constructor(view, notices, signal) {
    this.view = view;
    this.signal = signal;
    fill(this.#header, h("label", { class: "mail-pick" }, this.#all), this.#tools);
    this.#rowsHost.before(notices, junkNotice(view) ?? "");
    this.#drawHeader();
    this.#refresh();
    onMailChange(() => (this.#version() === this.#loadedVersion ? this.#drawHeader() : this.#refresh()), signal);
    addEventListener("keydown", (event) => this.#onKey(event), { signal });
  }

  #mailbox() {
    return knownOverview(this.view.space)?.mailboxes.find(({ name }) => name === this.view.mailbox);
  }

  #version() {
    return this.#mailbox()?.modseq ?? knownOverview(this.view.space)?.state;
  }

  /**
   * @param {number} limit
   * @param {Page} [before] the pages that it follows
   * @returns {Promise<Page>}
   */
  async #fetch(limit, before) {
    const { space, route, query } = this.view;
    const page = await fetchMessages(space, route, { ...query, limit, after: before?.next }, this.signal);
    return { ...page, messages: [...(before?.messages ?? []), ...page.messages] };
  }

  /** Loads as many messages as are shown, again. */
  #refresh() {
    if (this.#refreshWaits) return;
    this.#refreshWaits = true;
    this.#loading = this.#loading.then(async () => {
      this.#refreshWaits = false;
      this.#loadedVersion = this.#version();
      try {
        const wanted = Math.max(this.#page?.messages.length ?? 0, PAGE_MESSAGES);
        let page = await this.#fetch(wanted);
        while (page.next && page.messages.length < wanted)
          page = await this.#fetch(wanted - page.messages.length, page);
        this.#draw(page);
      } catch (error) {
        this.#loadedVersion = undefined;
        if (isAbort(error) || isClosed(error)) return;
        if (hasStatus(error, 404)) {
          this.#draw({ messages: [], total: 0, truncated: false, next: null });
          fill(this.#foot, emptyState("folder", "There is no such folder", "It may have been renamed or deleted."));
        } else {
          fill(
            this.#foot,
            errorState(error, () => this.#refresh()),
          );
        }
      }
    });
  }

  #loadMore() {
    const done = this.#loading.then(async () => {
      if (this.#page?.next) this.#draw(await this.#fetch(PAGE_MESSAGES, this.#page));
    });
    // The foot of the list shows the failure.
    this.#loading = done.catch(() => {});
    return done.then(() => null);
  }

  /** @param {Page} page */
  #draw(page) {
    this.#page = page;
    /** @type {Map<string, Summary[]>} */
    const groups = new Map();
    for (const message of page.messages) {
      const key = message.mailbox === "Drafts" ? `draft ${message.uid}` : message.thread;
      groups.set(key, [...(groups.get(key) ?? []), message]);
    }
    const focused = [...this.#rows].find(([, row]) => row.element.contains(document.activeElement))?.[0];
    const old = this.#rows;
    this.#rows = new Map();
    for (const [key, messages] of groups) {
      const look = JSON.stringify([messages, knownOverview(this.view.space)?.addresses]);
      const kept = old.get(key);
      this.#rows.set(key, kept?.look === look ? kept : { messages, look, ...this.#row(key, messages) });
    }
    reconcile(
      this.#rowsHost,
      [...this.#rows.values()].map((row) => row.element),
    );
    if (focused && document.activeElement === document.body) this.focus(focused);
    this.#select([...this.#selected].filter((key) => groups.has(key)));
    const cut =
      page.truncated && !page.next && notice("info", "Older matches are left out. Add a word to narrow them.");
    fill(
      this.#foot,
      groups.size === 0 && !page.next ? nothing(this.view) : [morePages(page.next, () => this.#loadMore()), cut],
    );
  }

  /** @param {string} thread */
  focus(thread) {
    this.#rows.get(thread)?.element.querySelector("a")?.focus({ preventScroll: true });
  }

  /**
   * @param {string} key
   * @param {Summary[]} messages newest first
   */
  #row(key, messages) {
    const [newest] = messages;
    const box = h("input", { type: "checkbox", "aria-label": `Select ${newest.subject || NO_SUBJECT}` });
    box.addEventListener("click", (event) => this.#toggle(key, event.shiftKey));
    const link = h("a", { href: threadUrl(this.view, newest.thread) }, rowContent(messages, this.view));
    if (newest.mailbox === "Drafts") {
      link.addEventListener("click", (event) => {
        event.preventDefault();
        attempt(() => editDraft(newest));
      });
    }
    const unread = messages.some((message) => !message.flags.includes(SEEN));
    /** @param {MouseEvent} event */
    const oncontextmenu = (event) =>
      openMenu(
        event,
        actionsFor(this.#selected.has(key) ? this.#chosen() : messages, () => this.#select([])),
      );
    const element = h(
      "div",
      { class: unread ? "mail-row unread" : "mail-row", role: "listitem", oncontextmenu },
      h("label", { class: "mail-pick" }, box),
      starButton(messages),
      link,
    );
    return { element, box };
  }

  #chosen() {
    return [...this.#selected].flatMap((key) => this.#rows.get(key)?.messages ?? []);
  }

  /** @param {string[]} keys */
  #select(keys) {
    this.#selected = new Set(keys);
    for (const [key, { box }] of this.#rows) box.checked = this.#selected.has(key);
    this.#drawHeader();
  }

  #selectAll() {
    this.#select(this.#selected.size > 0 ? [] : [...this.#rows.keys()]);
  }

  /**
   * @param {string} key
   * @param {boolean} asRange
   */
  #toggle(key, asRange) {
    const keys = [...this.#rows.keys()];
    const ends = [keys.indexOf(key), keys.indexOf(asRange && this.#anchor ? this.#anchor : key)].filter(
      (at) => at >= 0,
    );
    const span = keys.slice(Math.min(...ends), Math.max(...ends) + 1);
    const rest = [...this.#selected].filter((other) => !span.includes(other));
    this.#select(this.#selected.has(key) ? rest : [...rest, ...span]);
    this.#anchor = key;
  }

  #drawHeader() {
    const count = this.#selected.size;
    this.#all.checked = count > 0;
    this.#all.indeterminate = count > 0 && count < this.#rows.size;
    this.#all.disabled = this.#rows.size === 0;
    if (count > 0) {
      const buttons = actionButtons(this.#chosen(), () => this.#select([]));
      return fill(this.#tools, h("strong", { class: "truncate" }, `${count} selected`), buttons);
    }
    const mailbox = this.view.words ? undefined : this.#mailbox();
    const total = this.#page?.total;
    fill(
      this.#tools,
      h("h1", { class: "truncate" }, this.view.title),
      spaceBadge(this.view.space),
      h("div", { class: "spacer" }),
      !!total &&
        h("small", {}, plural(total, "message"), !!mailbox?.unseen && `, ${mailbox.unseen.toLocaleString()} unread`),
      mailbox &&
        iconButton("ellipsis-vertical", "Folder options", (event) =>
          openMenu(event, mailboxMenu(this.view.space, mailbox)),
        ),
    );
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (this.element.inert || !isShortcut(event)) return;
    const rows = [...this.#rows];
    const at = rows.findIndex(([, row]) => row.element.contains(document.activeElement));
    const step = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1 }[event.key];
    const targets = this.#selected.size > 0 ? this.#chosen() : (rows[at]?.[1].messages ?? []);
    const done = () => {
      this.#select([]);
      (rows[at + 1] ?? rows[at - 1])?.[1].element.querySelector("a")?.focus();
    };
    const action = targets.length > 0 && actionsFor(targets, done).find(({ key }) => key === event.key);
    if (step) rows[Math.max(0, at + step)]?.[1].element.querySelector("a")?.focus();
    else if (event.key === "x" && rows[at]) this.#toggle(rows[at][0], false);
    else if (event.key === "Escape") this.#select([]);
    else if (action) attempt(action.run);
    else return;
    event.preventDefault();
  }
}

/**
 * Names a shared mailbox above its mail, which a phone's closed sidebar cannot.
 * @param {string} space
 */
export function spaceBadge(space) {
  const address = space !== HOME && knownOverview(space)?.addresses[0];
  return address && h("span", { class: "badge info truncate space-badge", title: "Shared mailbox" }, address);
}

/**
 * Whether a key press is meant for the page of mail.
 * @param {KeyboardEvent} event
 */
export function isShortcut(event) {
  const inComposer = event.target instanceof Element && event.target.closest(".composer") !== null;
  return !(inComposer || isTyping(event) || event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented);
}

/**
 * @param {Summary[]} messages newest first
 * @param {View} view
 */
function rowContent(messages, view) {
  const [newest] = messages;
  const outgoing = messages.every(({ mailbox }) => mailbox === "Sent" || mailbox === "Drafts");
  const people = distinct(outgoing ? newest.to : messages.map(({ from }) => from).reverse());
  const names = people
    .map((person) => nameOrMe(person, view.space))
    .map((name) => (people.length > 1 ? name.split(/[ ,@]/)[0] : name));
  const who = outgoing ? `To: ${names.join(", ") || "nobody yet"}` : names.join(", ");
  return [
    h(
      "span",
      { class: "mail-who" },
      h("bdi", { class: "truncate" }, who),
      messages.length > 1 && h("small", {}, messages.length),
      newest.flags.includes(ANSWERED) && h("span", { title: "Answered" }, icon("reply")),
    ),
    h(
      "span",
      { class: "mail-what" },
      view.mailbox === undefined && badge(mailboxTitle(newest.mailbox)),
      h("bdi", { class: "mail-subject truncate" }, messages.at(-1)?.subject || NO_SUBJECT),
    ),
    h("bdi", { class: "mail-preview truncate" }, newest.preview),
    h(
      "span",
      { class: "mail-when" },
      messages.some((message) => message.has_attachments) && h("span", { title: "Has attachments" }, icon("paperclip")),
      h("time", { datetime: newest.date, title: formatDateTime(newest.date) }, formatDate(newest.date)),
    ),
  ];
}

/** @param {View} view */
function nothing({ space, icon: name, title, words, mailbox }) {
  if (words) {
    const where = mailbox ? "" : " Junk and Trash are searched only from inside them.";
    return emptyState(name, "No mail matches", `Try other words, or from:, to: and subject:.${where}`);
  }
  if (!mailbox) return emptyState(name, "Nothing is starred", "Star a message to find it here.");
  const address = mailbox === "INBOX" && knownOverview(space)?.addresses[0];
  return emptyState(name, `${title} is empty`, address ? `Mail to ${address} arrives here.` : undefined);
}
