// One conversation: its messages from every mailbox, oldest first, with the unread ones open.

import { hasStatus, isAbort } from "../lib/api.js";
import { button, iconButton, notice } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { highlighted } from "../lib/highlight.js";
import { setTitle } from "../lib/page.js";
import { navigate } from "../lib/router.js";
import { emptyState, errorState, loadingState } from "../lib/states.js";
import { attempt } from "../lib/toast.js";
import { actionButtons, actionsFor, setFlag } from "./actions.js";
import { forward, reply } from "./compose/start.js";
import { isShortcut, spaceBadge } from "./list.js";
import { MessageCard } from "./message.js";
import { reconcile } from "./reconcile.js";
import { conversations } from "./selection.js";
import { NO_SUBJECT, SEEN, fetchMessages, messageRoute, onMailChange } from "./source.js";
import { carryOut } from "./undoable.js";
import { isBin, isOutgoing } from "./views.js";

/** @import { Page, Summary } from "./source.js" */
/** @import { View } from "./views.js" */

/**
 * @param {View} view the list that it was opened from
 * @param {string} thread
 * @param {Promise<Page> | undefined} results of the search that it was opened from
 * @param {AbortSignal} signal
 */
export function conversation(view, thread, results, signal) {
  const tools = h("div", { class: "mail-tools" });
  const heading = h("div", { class: "mail-title" });
  const cardsHost = h("div");
  const foot = h("div", {}, loadingState(3));
  const body = h(
    "div",
    { class: "scroll", tabindex: -1 },
    h("div", { class: "mail-thread" }, heading, cardsHost, foot),
  );
  const back = () => signal.aborted || navigate(view.url);
  const header = h("header", { class: "page-header mail-header" }, iconButton("arrow-left", "Back", back), tools);
  /** @type {Map<string, MessageCard>} */
  const cards = new Map();
  /** @type {Map<string, () => unknown>} */
  const shortcuts = new Map([["Escape", back]]);
  /** What has been marked read here once, so that marking it unread again holds. */
  const marked = new Set();
  let asked = 0;
  /** With its only message gone, there is nothing to stay for. */
  const onMoved = () => cardsHost.childElementCount <= 1 && back();

  /** @type {(page: Page, found?: Page) => void} */
  const draw = ({ messages: all, truncated, as_of }, found) => {
    const target = targetIn(view, as_of, all);
    const words = found?.words ?? [];
    const matches = new Set(words.length > 0 ? found?.messages.map(messageRoute) : []);
    const isFirst = !cardsHost.hasChildNodes();
    if (isFirst && truncated) attempt(() => carryOut(target, { action: "flag", add: [SEEN] }, null));
    const fresh = all.filter((message) => !message.flags.includes(SEEN) && !marked.has(messageRoute(message)));
    for (const message of all) marked.add(messageRoute(message));
    if (fresh.length > 0) attempt(() => setFlag(fresh, SEEN, true));
    for (const message of fresh) message.flags.push(SEEN);

    const shown = withoutSentTwins(all).toSorted((a, b) => writtenAt(a) - writtenAt(b));
    const last = shown.findLast(({ mailbox }) => mailbox !== "Drafts");
    const elements = shown.map((message) => {
      const key = messageRoute(message);
      const open = message === last || fresh.includes(message) || matches.has(key);
      const card = cards.get(key) ?? new MessageCard(message, open, signal, onMoved, words);
      cards.set(key, card);
      card.update(message);
      return card.element;
    });
    reconcile(cardsHost, elements);
    const subject = shown[0].subject || NO_SUBJECT;
    setTitle(subject);
    fill(
      heading,
      h("h1", { dir: "auto" }, highlighted(subject, words)),
      spaceBadge(view.space),
      truncated && notice("info", "Only its latest messages are shown."),
    );
    if (isFirst && shown.length > 4) cardsHost.querySelector(".open")?.scrollIntoView({ block: "center" });

    fill(tools, actionButtons(target, back));
    for (const { key, run } of actionsFor(target, back)) if (key) shortcuts.set(key, run);
    if (!last) return fill(foot);
    const answers = /** @type {const} */ ([
      ["Reply", "reply", "r", () => reply(last, false)],
      ["Reply all", "reply-all", "a", () => reply(last, true)],
      ["Forward", "forward", "f", () => forward(last)],
    ]);
    for (const [, , key, run] of answers) shortcuts.set(key, run);
    fill(
      foot,
      h(
        "div",
        { class: "mail-answers" },
        answers.map(([label, icon, , run]) => button(label, run, { icon })),
      ),
    );
  };

  const gone = () => {
    for (const part of [tools, heading, cardsHost]) fill(part);
    for (const key of shortcuts.keys()) if (key !== "Escape") shortcuts.delete(key);
    fill(foot, emptyState("mail", "This conversation is no longer here", "It has been moved or deleted."));
  };

  const refresh = async () => {
    const turn = (asked += 1);
    try {
      const route = `/mail/threads/${encodeURIComponent(thread)}`;
      const [page, found] = await Promise.all([fetchMessages(view.space, route, {}, signal), results]);
      if (turn !== asked) return;
      const messages = page.messages.filter(({ mailbox }) => isShownIn(view, mailbox));
      if (messages.length > 0) draw({ ...page, messages }, found);
      else gone();
    } catch (error) {
      if (turn !== asked || isAbort(error)) return;
      if (hasStatus(error, 404)) gone();
      else fill(foot, errorState(error, refresh));
    }
  };

  /** @param {KeyboardEvent} event */
  const onKey = (event) => {
    const run = isShortcut(event) && !event.repeat && shortcuts.get(event.key);
    if (!run) return;
    event.preventDefault();
    attempt(run);
  };
  addEventListener("keydown", onKey, { signal });
  onMailChange(refresh, signal);
  refresh();
  requestAnimationFrame(() => body.focus());
  return h("div", { class: "mail-pane mail-conversation" }, header, body);
}

/**
 * Junk and Trash are kept apart from the other mailboxes, unless a search asks for them.
 * @param {View} view
 * @param {string} mailbox
 */
function isShownIn(view, mailbox) {
  if (isBin(view.mailbox)) return mailbox === view.mailbox;
  return !isBin(mailbox) || /(^|[\s(])(in|folder|label):\W?(trash|bin|junk|spam|anywhere|all)/i.test(view.words ?? "");
}

/**
 * What the toolbar acts on: the conversation in the mailbox that is open, or else all that was received.
 * @param {View} view
 * @param {string} asOf
 * @param {Summary[]} messages
 */
function targetIn(view, asOf, messages) {
  const own = messages.filter(({ mailbox }) => mailbox === view.mailbox);
  if (own.length > 0) return conversations(view, asOf, own);
  const received = messages.filter((message) => !isOutgoing(message));
  return conversations({ ...view, mailbox: undefined }, asOf, received.length > 0 ? received : messages);
}

/**
 * Imported mail may arrive in any order. A date later than the arrival is a sender's wrong clock.
 * @param {Summary} message
 */
function writtenAt({ date, received }) {
  return Math.min(Date.parse(date), Date.parse(received));
}

/**
 * A message to oneself is in two mailboxes, and is shown once.
 * @param {Summary[]} messages
 */
function withoutSentTwins(messages) {
  /** @param {Summary} message */
  const identity = (message) => JSON.stringify([message.message_id, message.from.address, message.preview]);
  const received = new Set(messages.filter((message) => !isOutgoing(message)).map(identity));
  return messages.filter((message) => message.mailbox !== "Sent" || !received.has(identity(message)));
}
