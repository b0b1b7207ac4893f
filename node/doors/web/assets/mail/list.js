// A list of conversations. It loads more as it is scrolled, and keeps up with changes.

import { hasCode, hasStatus, isAbort } from "../lib/api.js";
import { button, iconButton } from "../lib/controls.js";
import { fill, h, isTyping } from "../lib/dom.js";
import { plural } from "../lib/format.js";
import { openMenu } from "../lib/menu.js";
import { emptyState, errorState, loadingState, morePages } from "../lib/states.js";
import { attempt } from "../lib/toast.js";
import { actionButtons, actionsFor, mark, starButton } from "./actions.js";
import { editDraft } from "./compose/start.js";
import { mailboxMenu } from "./folders.js";
import { orderLabel, orderMenu, orderOf } from "./orders.js";
import { reconcile } from "./reconcile.js";
import { newestFirst, rowContent } from "./row.js";
import { notUnderstood, searchHelpButton } from "./search-help.js";
import { Selection, conversations, everything } from "./selection.js";
import { NO_SUBJECT, SEEN, fetchMessages, knownOverview, onMailChange } from "./source.js";
import { HOME, isClosed } from "./spaces.js";
import { junkNotice } from "./spam.js";
import { namesMailbox, threadUrl } from "./views.js";

/** @import { Page, Summary } from "./source.js" */
/** @import { View } from "./views.js" */
/** @typedef {{messages: Summary[], look: string, element: HTMLElement, box: HTMLInputElement}} Row */

const PAGE_MESSAGES = 60;
/** @type {Page} */
const NOTHING = { messages: [], total: 0, truncated: false, next: null, words: [], as_of: "" };

export class MessageList {
  #header = h("header", { class: "page-header mail-header" });
  #all = h("input", { type: "checkbox", "aria-label": "Select all", onchange: () => this.#toggleLoaded() });
  #tools = h("div", { class: "mail-tools" });
  #offer = h("div", { class: "mail-offer", role: "status" });
  #rowsHost = h("div", { class: "mail-rows", role: "list" });
  #foot = h("div", {}, loadingState());
  #scroller = h("div", { class: "scroll" }, this.#rowsHost, this.#foot);
  element = h("div", { class: "mail-pane" }, this.#header, this.#offer, this.#scroller);
  /** All that is loaded. */
  #page = NOTHING;
  /** @type {Map<string, Row>} */
  #rows = new Map();
  #selection = new Selection();
  #order;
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
    this.#order = orderOf(view);
    fill(this.#header, h("label", { class: "mail-pick" }, this.#all), this.#tools);
    this.#rowsHost.before(notices, junkNotice(view) ?? "");
    this.#drawHeader();
    this.#refresh();
    onMailChange(() => this.#keepUp(), signal);
    addEventListener("keydown", (event) => this.#onKey(event), { signal });
  }

  /** What the list holds, once it has loaded. */
  async loaded() {
    await this.#loading;
    return this.#page;
  }

  /** While all is selected the list stands still, so that no row looks selected that an action would not reach. */
  #keepUp() {
    if (this.#version() !== this.#loadedVersion && !this.#selection.isAll) this.#refresh();
    this.#drawHeader();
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
    const paging = { sort: this.#order, snippets: !!this.view.words, limit, after: before?.next };
    const page = await fetchMessages(space, route, { ...query, ...paging }, this.signal);
    if (!before) return page;
    return { ...before, next: page.next, messages: [...before.messages, ...page.messages] };
  }

  /** Loads as many messages as are shown, again. */
  #refresh() {
    if (this.#refreshWaits) return;
    this.#refreshWaits = true;
    this.#loading = this.#loading.then(async () => {
      this.#refreshWaits = false;
      this.#loadedVersion = this.#version();
      try {
        const wanted = Math.max(this.#page.messages.length, PAGE_MESSAGES);
        const order = this.#order;
        let page = await this.#fetch(wanted);
        while (page.next && page.messages.length < wanted && order === this.#order)
          page = await this.#fetch(wanted - page.messages.length, page);
        if (this.#selection.isAll) this.#loadedVersion = undefined;
        else if (order === this.#order) this.#draw(page);
      } catch (error) {
        this.#loadedVersion = undefined;
        if (!isAbort(error) && !isClosed(error)) this.#explain(error);
      }
    });
  }

  /** @param {unknown} error */
  #explain(error) {
    if (hasStatus(error, 404)) {
      this.#draw(NOTHING);
      fill(this.#foot, emptyState("folder", "There is no such folder", "It may have been renamed or deleted."));
    } else if (error instanceof Error && hasCode(error, "invalid_search")) {
      this.#draw(NOTHING);
      fill(this.#foot, notUnderstood(error.message));
    } else {
      const retry = () => this.#refresh();
      fill(this.#foot, errorState(error, retry));
    }
  }

  /** @param {string} order */
  #reorder(order) {
    this.#order = order;
    this.#draw(NOTHING);
    fill(this.#foot, loadingState());
    this.#refresh();
  }

  #loadMore() {
    const done = this.#loading.then(async () => {
      const before = this.#page;
      const page = before.next && (await this.#fetch(PAGE_MESSAGES, before));
      if (page && before === this.#page) this.#draw(page);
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
      if (!groups.get(key)?.push(message)) groups.set(key, [message]);
    }
    const focused = [...this.#rows].find(([, row]) => row.element.contains(document.activeElement))?.[0];
    const old = this.#rows;
    this.#rows = new Map();
    for (const [key, messages] of groups) {
      const look = JSON.stringify([messages, page.words, knownOverview(this.view.space)?.addresses]);
      const kept = old.get(key);
      this.#rows.set(key, kept?.look === look ? kept : { messages, look, ...this.#row(key, messages) });
    }
    reconcile(
      this.#rowsHost,
      [...this.#rows.values()].map((row) => row.element),
    );
    if (focused && document.activeElement === document.body) this.focus(focused);
    this.#selection.setRows(groups);
    this.#drawSelection();
    fill(
      this.#foot,
      groups.size === 0 && !page.next ? nothing(this.view) : morePages(page.next, () => this.#loadMore()),
    );
  }

  /** @param {string} thread */
  focus(thread) {
    this.#rows.get(thread)?.element.querySelector("a")?.focus({ preventScroll: true });
  }

  /**
   * @param {string} key
   * @param {Summary[]} messages
   */
  #row(key, messages) {
    const [first] = messages;
    const box = h("input", { type: "checkbox", "aria-label": `Select ${first.subject || NO_SUBJECT}` });
    box.addEventListener("click", (event) => this.#toggle(key, event.shiftKey));
    const content = rowContent(messages, this.view, this.#order, this.#page.words);
    const link = h("a", { href: threadUrl(this.view, first.thread) }, content);
    if (first.mailbox === "Drafts") {
      link.addEventListener("click", (event) => {
        event.preventDefault();
        attempt(() => editDraft(first));
      });
    }
    const unread = messages.some((message) => !message.flags.includes(SEEN));
    const whole = () => conversations(this.view, this.#page.as_of, messages);
    /** @param {MouseEvent} event */
    const oncontextmenu = (event) =>
      openMenu(
        event,
        this.#selection.has(key) ? actionsFor(this.#chosen(), this.#clear) : actionsFor(whole(), () => {}),
      );
    const element = h(
      "div",
      { class: unread ? "mail-row unread" : "mail-row", role: "listitem", oncontextmenu },
      h("label", { class: "mail-pick" }, box),
      starButton(newestFirst(messages), whole),
      link,
    );
    return { element, box };
  }

  #chosen() {
    return this.#selection.target(this.view, this.#page.as_of);
  }

  /** @param {"none" | "loaded" | "all"} what */
  #select(what) {
    this.#selection.choose(what);
    this.#drawSelection();
    this.#keepUp();
  }

  #clear = () => this.#select("none");

  #toggleLoaded() {
    this.#select(this.#selection.keys().length > 0 ? "none" : "loaded");
  }

  /**
   * @param {string} key
   * @param {boolean} asRange
   */
  #toggle(key, asRange) {
    this.#selection.toggle(key, asRange);
    this.#drawSelection();
    this.#keepUp();
  }

  #drawSelection() {
    for (const [key, { box }] of this.#rows) box.checked = this.#selection.has(key);
    this.#drawHeader();
    const { isAll, exceptions } = this.#selection;
    const { next, total } = this.#page;
    const all = `${plural(total, "message")} ${this.view.words ? "that match" : `in ${this.view.title}`}`;
    const count = this.#selection.keys().length;
    if (isAll) {
      const but = exceptions > 0 ? `, but for ${plural(exceptions, "conversation")}` : "";
      fill(
        this.#offer,
        h("span", {}, `All ${all} are selected${but}.`),
        button("Clear", this.#clear, { kind: "quiet" }),
      );
    } else if (next && count > 0 && (count === this.#rows.size || this.#offer.hasChildNodes())) {
      // It stays when further rows load or one is left out, so that the list does not jump.
      fill(
        this.#offer,
        button(`Select all ${all}`, () => this.#select("all"), { kind: "quiet" }),
      );
    } else {
      fill(this.#offer);
    }
  }

  #drawHeader() {
    const count = this.#selection.keys().length;
    this.#all.checked = count > 0;
    this.#all.indeterminate = count > 0 && count < this.#rows.size;
    this.#all.disabled = this.#rows.size === 0;
    if (count > 0) {
      const amount = this.#selection.isAll ? "All" : count.toLocaleString();
      const label = h("strong", { class: "truncate" }, amount, h("span", { class: "wide-only" }, " selected"));
      return fill(this.#tools, label, actionButtons(this.#chosen(), this.#clear));
    }
    const { space, title, words } = this.view;
    const mailbox = words ? undefined : this.#mailbox();
    const { total, as_of, messages } = this.#page;
    const readAll = () => mark(everything(this.view, as_of, messages), true);
    /** @param {MouseEvent} event */
    const sort = (event) =>
      openMenu(
        event,
        orderMenu(this.view, this.#order, (order) => this.#reorder(order)),
      );
    const order = orderLabel(this.#order);
    fill(
      this.#tools,
      h("h1", { class: "truncate" }, title),
      spaceBadge(space),
      h("div", { class: "spacer" }),
      !!total &&
        h(
          "small",
          { class: "truncate" },
          plural(total, "message"),
          !!mailbox?.unseen && `, ${mailbox.unseen.toLocaleString()} unread`,
        ),
      order ? button(order, sort, { kind: "quiet", icon: "arrow-down-up" }) : iconButton("arrow-down-up", "Sort", sort),
      mailbox &&
        iconButton("ellipsis-vertical", "Folder options", (event) =>
          openMenu(event, mailboxMenu(space, mailbox, readAll)),
        ),
    );
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (this.element.inert || !isShortcut(event)) return;
    const rows = [...this.#rows];
    const at = rows.findIndex(([, row]) => row.element.contains(document.activeElement));
    const step = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1 }[event.key];
    const target =
      this.#selection.keys().length > 0
        ? this.#chosen()
        : rows[at] && conversations(this.view, this.#page.as_of, rows[at][1].messages);
    const done = () => {
      this.#clear();
      (rows[at + 1] ?? rows[at - 1])?.[1].element.querySelector("a")?.focus();
    };
    const action = target && !event.repeat && actionsFor(target, done).find(({ key }) => key === event.key);
    if (step) rows[Math.max(0, at + step)]?.[1].element.querySelector("a")?.focus();
    else if (event.key === "x" && rows[at]) this.#toggle(rows[at][0], false);
    else if (event.key === "Escape") this.#clear();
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

/** @param {View} view */
function nothing({ space, icon: name, title, words, mailbox }) {
  if (words) {
    const where = mailbox || namesMailbox(words) ? "" : " Add in:anywhere to look in Junk and Trash too.";
    return emptyState(name, "No mail matches", `Try fewer or other words.${where}`, searchHelpButton());
  }
  if (!mailbox) return emptyState(name, "Nothing is starred", "Star a message to find it here.");
  const address = mailbox === "INBOX" && knownOverview(space)?.addresses[0];
  return emptyState(name, `${title} is empty`, address ? `Mail to ${address} arrives here.` : undefined);
}
