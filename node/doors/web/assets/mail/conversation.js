// One conversation: its messages from every mailbox, oldest first, with the unread ones open.

import { hasStatus, isAbort } from "../lib/api.js";
import { button, iconButton, notice } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { setTitle } from "../lib/page.js";
import { navigate } from "../lib/router.js";
import { emptyState, errorState, loadingState } from "../lib/states.js";
import { attempt } from "../lib/toast.js";
import { actionButtons, actionsFor, setFlag } from "./actions.js";
import { forward, reply } from "./compose/start.js";
import { isShortcut, spaceBadge } from "./list.js";
import { MessageCard } from "./message.js";
import { reconcile } from "./reconcile.js";
import { NO_SUBJECT, SEEN, fetchMessages, messageRoute, onMailChange } from "./source.js";
import { isBin } from "./views.js";

/** @import { Summary } from "./source.js" */
/** @import { View } from "./views.js" */

/**
 * @param {View} view the list that it was opened from
 * @param {string} thread
 * @param {AbortSignal} signal
 */
export function conversation(view, thread, signal) {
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

  /** @type {(all: Summary[], truncated: boolean) => void} */
  const draw = (all, truncated) => {
    const fresh = all.filter((message) => !message.flags.includes(SEEN) && !marked.has(messageRoute(message)));
    for (const message of all) marked.add(messageRoute(message));
    if (fresh.length > 0) attempt(() => setFlag(fresh, SEEN, true));
    for (const message of fresh) message.flags.push(SEEN);

    const shown = withoutSentTwins(all);
    const last = shown.findLast(({ mailbox }) => mailbox !== "Drafts");
    const elements = shown.map((message) => {
      const key = messageRoute(message);
      const card =
        cards.get(key) ?? new MessageCard(message, message === last || fresh.includes(message), signal, onMoved);
      cards.set(key, card);
      card.update(message);
      return card.element;
    });
    const isFirst = !cardsHost.hasChildNodes();
    reconcile(cardsHost, elements);
    const subject = shown[0].subject || NO_SUBJECT;
    setTitle(subject);
    fill(
      heading,
      h("h1", { dir: "auto" }, subject),
      spaceBadge(view.space),
      truncated && notice("info", "Only its latest messages are shown."),
    );
    if (isFirst && shown.length > 4) cardsHost.querySelector(".open")?.scrollIntoView({ block: "center" });

    const targets = targetsIn(view, all);
    fill(tools, actionButtons(targets, back));
    for (const { key, run } of actionsFor(targets, back)) if (key) shortcuts.set(key, run);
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
      const { messages, truncated } = await fetchMessages(view.space, route, {}, signal);
      if (turn !== asked) return;
      const here = messages.filter(({ mailbox }) => (isBin(view.mailbox) ? mailbox === view.mailbox : !isBin(mailbox)));
      if (here.length > 0) draw(here, truncated);
      else gone();
    } catch (error) {
      if (turn !== asked || isAbort(error)) return;
      if (hasStatus(error, 404)) gone();
      else fill(foot, errorState(error, refresh));
    }
  };

  /** @param {KeyboardEvent} event */
  const onKey = (event) => {
    const run = isShortcut(event) && shortcuts.get(event.key);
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
 * What the toolbar acts on: the messages of the mailbox that is open, or else those received.
 * @param {View} view
 * @param {Summary[]} messages
 */
function targetsIn(view, messages) {
  const own = messages.filter(({ mailbox }) => mailbox === view.mailbox);
  const received = messages.filter(({ mailbox }) => mailbox !== "Sent" && mailbox !== "Drafts");
  return [own, received].find((some) => some.length > 0) ?? messages;
}

/**
 * A message to oneself is in two mailboxes, and is shown once.
 * @param {Summary[]} messages
 */
function withoutSentTwins(messages) {
  /** @param {Summary} message */
  const identity = (message) => JSON.stringify([message.message_id, message.from.address, message.preview]);
  const received = new Set(messages.filter(({ mailbox }) => mailbox !== "Sent" && mailbox !== "Drafts").map(identity));
  return messages.filter((message) => message.mailbox !== "Sent" || !received.has(identity(message)));
}
