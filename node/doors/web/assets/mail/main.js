// The mail section: which list each address shows, and the conversation over it.

import { serviceWorker } from "../frame/worker.js";
import { linkButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { setTitle } from "../lib/page.js";
import { navigate } from "../lib/router.js";
import { emptyState } from "../lib/states.js";
import { attempt } from "../lib/toast.js";
import { compose, recoverDrafts } from "./compose/start.js";
import { conversation } from "./conversation.js";
import { drawSidebar } from "./folders.js";
import { MessageList, isShortcut } from "./list.js";
import { reminders } from "./reminders.js";
import { showSearchHelp } from "./search-help.js";
import { followChanges, followOtherSpaces, knownOverview, onMailChange } from "./source.js";
import { CLOSED_REASON, CLOSED_TITLE, HOME, spaceAt, spaceName } from "./spaces.js";
import { undoLast } from "./undoable.js";
import { isBin, mailboxView, namesMailbox, searchView, viewAt } from "./views.js";

/** @import { Frame, Show } from "../frame/frame.js" */

/**
 * @param {Frame} frame
 * @returns {Show}
 */
export function mount(frame) {
  /** @type {{space: string, show: Show} | undefined} */
  let current;
  let visit = new AbortController();
  /** Aborted when the user leaves the address that is shown, or its space closes. */
  let shown = new AbortController();
  attempt(recoverDrafts);
  serviceWorker();
  ignoreStrayClicks(frame.main);
  return (url, signal) => {
    const space = spaceAt(url);
    const onClosed = () => {
      visit.abort();
      shown.abort();
      current = undefined;
      explainClosed(frame, space);
    };
    if (current?.space !== space) {
      visit.abort();
      visit = new AbortController();
      current = { space, show: mountSpace(frame, space, AbortSignal.any([visit.signal, frame.signal]), onClosed) };
    }
    shown = new AbortController();
    current.show(url, AbortSignal.any([signal, shown.signal]));
  };
}

/**
 * @param {Frame} frame
 * @param {string} space
 * @param {AbortSignal} inSpace aborted when the user leaves the space
 * @param {() => void} onClosed
 * @returns {Show}
 */
function mountSpace(frame, space, inSpace, onClosed) {
  /** @type {MessageList | undefined} It stays under a conversation, to keep its place. */
  let list;
  let visit = new AbortController();
  /** @type {string | null} */
  let thread = null;
  const notices = reminders(space, inSpace);

  const drawCounts = () => {
    if (!list) return;
    const { mailbox, title, words } = list.view;
    const unseen = !words && knownOverview(space)?.mailboxes.find(({ name }) => name === mailbox)?.unseen;
    const whose = space === HOME ? "" : ` · ${spaceName(space)}`;
    if (!thread) setTitle(`${title}${unseen ? ` (${unseen})` : ""}${whose}`);
    drawSidebar(frame.sidebar, list.view);
  };
  const write = () => attempt(() => compose(space));
  /** @param {KeyboardEvent} event */
  const onKey = (event) => {
    const run = { c: write, z: undoLast }[event.key];
    if (!run || !isShortcut(event)) return;
    event.preventDefault();
    attempt(run);
  };
  frame.setPrimary("Compose", "square-pen", write);
  addEventListener("keydown", onKey, { signal: inSpace });
  onMailChange(drawCounts, inSpace);
  followChanges(space, inSpace, onClosed);
  followOtherSpaces(space, inSpace, drawCounts);

  return (url, signal) => {
    const view = viewAt(url);
    if (list?.view.url !== view.url) {
      visit.abort();
      visit = new AbortController();
      list = new MessageList(view, notices, AbortSignal.any([visit.signal, inSpace]));
      fill(frame.main, list.element);
    }
    const left = thread;
    thread = url.searchParams.get("thread");
    list.element.inert = thread !== null;
    list.element.nextElementSibling?.remove();
    if (thread) frame.main.append(conversation(view, thread, view.words ? list.loaded() : undefined, signal));
    else if (left) list.focus(left);

    const within = isBin(view.mailbox) ? view.mailbox : undefined;
    const everywhere = space === HOME ? "mail" : "this shared mailbox";
    /** @param {string} words */
    const search = (words) =>
      navigate((words ? searchView(space, words, namesMailbox(words) ? undefined : within) : mailboxView(space)).url);
    frame.setSearch(`Search in ${within ?? everywhere}`, view.words ?? "", search, showSearchHelp);
    drawCounts();
  };
}

/**
 * The first click of a double click may put something else under the pointer. The second was not meant for that.
 * @param {HTMLElement} area
 */
function ignoreStrayClicks(area) {
  /** @type {Element | undefined} */
  let first;
  /** @param {MouseEvent} event */
  const onClick = (event) => {
    if (event.detail === 1 && event.target instanceof Element) first = event.target;
    if (event.detail < 2 || !first || (first.isConnected && !first.closest("[inert]"))) return;
    event.preventDefault();
    event.stopPropagation();
  };
  area.addEventListener("click", onClick, { capture: true });
}

/**
 * @param {Frame} frame
 * @param {string} space
 */
function explainClosed(frame, space) {
  const home = linkButton("Go to your own mail", "/mail", "inbox");
  setTitle("Shared mailbox");
  fill(frame.main, h("div", { class: "scroll" }, emptyState("lock", CLOSED_TITLE, CLOSED_REASON, home)));
  drawSidebar(frame.sidebar, mailboxView(space));
  frame.setPrimary("Compose", "square-pen", () => attempt(() => compose(HOME)));
  frame.setSearch("Search in mail", "", (words) => navigate(words ? searchView(HOME, words).url : "/mail"));
}
