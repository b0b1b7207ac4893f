// The mail section: which list each address shows, and the conversation over it.

import { fill } from "../lib/dom.js";
import { setTitle } from "../lib/page.js";
import { navigate } from "../lib/router.js";
import { attempt } from "../lib/toast.js";
import { compose } from "./compose/start.js";
import { conversation } from "./conversation.js";
import { drawSidebar } from "./folders.js";
import { MessageList, isShortcut } from "./list.js";
import { followChanges, knownOverview, onMailChange } from "./source.js";
import { isBin, searchView, viewAt } from "./views.js";

/** @import { Frame, Show } from "../frame/frame.js" */

/**
 * @param {Frame} frame
 * @returns {Show}
 */
export function mount(frame) {
  /** @type {MessageList | undefined} It stays under a conversation, to keep its place. */
  let list;
  let visit = new AbortController();
  /** @type {string | null} */
  let thread = null;

  const drawCounts = () => {
    if (!list) return;
    const { mailbox, title, words } = list.view;
    const unseen = !words && knownOverview()?.mailboxes.find(({ name }) => name === mailbox)?.unseen;
    if (!thread) setTitle(unseen ? `${title} (${unseen})` : title);
    drawSidebar(frame.sidebar, list.view);
  };
  /** @param {KeyboardEvent} event */
  const composeOnC = (event) => {
    if (event.key !== "c" || !isShortcut(event)) return;
    event.preventDefault();
    attempt(compose);
  };
  frame.setPrimary("Compose", "square-pen", () => attempt(compose));
  addEventListener("keydown", composeOnC, { signal: frame.signal });
  onMailChange(drawCounts, frame.signal);
  followChanges(frame.signal);

  return (url, signal) => {
    const view = viewAt(url);
    if (list?.view.url !== view.url) {
      visit.abort();
      visit = new AbortController();
      list = new MessageList(view, AbortSignal.any([visit.signal, frame.signal]));
      fill(frame.main, list.element);
    }
    const left = thread;
    thread = url.searchParams.get("thread");
    list.element.inert = thread !== null;
    list.element.nextElementSibling?.remove();
    if (thread) frame.main.append(conversation(view, thread, signal));
    else if (left) list.focus(left);

    const within = isBin(view.mailbox) ? view.mailbox : undefined;
    frame.setSearch(`Search in ${within ?? "mail"}`, view.words ?? "", (words) =>
      navigate(words ? searchView(words, within).url : "/mail"),
    );
    drawCounts();
  };
}
