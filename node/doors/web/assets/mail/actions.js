// What can be done to messages, from a list or from a conversation. The views learn of the results
// as they do of anyone's changes.

import { iconButton } from "../lib/controls.js";
import { confirmDialog } from "../lib/dialog.js";
import { plural } from "../lib/format.js";
import { openMenu } from "../lib/menu.js";
import { SEEN, STARRED, change, knownOverview, mailboxRoute } from "./source.js";
import { HOME, mailApi, sharedMailboxes, spaceName } from "./spaces.js";
import { carryOut, exactly } from "./undoable.js";
import { isBin, mailboxTitle, mailboxView } from "./views.js";

/** @import { IconName } from "../lib/icons.js" */
/** @import { MenuItem } from "../lib/menu.js" */
/** @import { Mailbox, Summary } from "./source.js" */
/** @import { Target } from "./undoable.js" */
/** @typedef {{label: string, icon: IconName, key?: string, run: () => Promise<unknown>}} Action */

/**
 * @param {Summary[]} messages
 * @param {string} flag
 * @param {boolean} on
 */
export function setFlag(messages, flag, on) {
  return change(messages, "flags", { [on ? "add" : "remove"]: [flag] });
}

/**
 * A star for some messages: it goes on the newest, and comes off all.
 * @param {Summary[]} messages newest first
 * @param {() => Target} [whole] their conversation, with what is not loaded of it
 */
export function starButton(messages, whole) {
  const starred = messages.some((message) => message.flags.includes(STARRED));
  const unstar = () =>
    whole ? carryOut(whole(), { action: "flag", remove: [STARRED] }, null) : setFlag(messages, STARRED, false);
  const element = starred
    ? iconButton("star", "Remove star", unstar)
    : iconButton("star", "Star", () => setFlag(messages.slice(0, 1), STARRED, true));
  element.classList.add("mail-star", starred ? "on" : "off");
  return element;
}

/**
 * @param {Target} target
 * @param {boolean} read
 */
export function mark(target, read) {
  const action = { action: "flag", [read ? "add" : "remove"]: [SEEN] };
  return carryOut(target, action, read ? "marked as read" : "marked as unread");
}

/**
 * @param {Target} target
 * @param {() => void} done called once an action has been carried out
 * @returns {Action[]}
 */
export function actionsFor(target, done) {
  const { loaded, scope } = target;
  /** @param {string} mailbox */
  const allIn = (mailbox) => loaded.every((message) => message.mailbox === mailbox);
  /** @type {(label: string, icon: IconName, to: string, key?: string) => Action} */
  const moving = (label, icon, to, key) => ({ label, icon, key, run: () => moveAll(target, to).then(done) });
  const unread = loaded.some((message) => !message.flags.includes(SEEN));
  // What is not loaded of a search may be anywhere.
  const isMixed = !!scope.all && !scope.mailbox;
  const away = (allIn("Archive") && !isMixed) || loaded.every((message) => isBin(message.mailbox));
  const filed = !allIn("Drafts") && !allIn("Sent");
  /** @type {(Action | false)[]} */
  const actions = [
    !allIn("Drafts") &&
      (away
        ? moving(allIn("Junk") ? "Not spam" : "Move to Inbox", "archive-restore", "INBOX")
        : moving("Archive", "archive", "Archive", "e")),
    filed && !allIn("Junk") && moving("Mark as spam", "octagon-alert", "Junk", "!"),
    allIn("Trash")
      ? { label: "Delete for good", icon: "trash-2", key: "Delete", run: () => destroy(target, done) }
      : moving("Delete", "trash-2", "Trash", "Delete"),
    (unread || !!scope.all) && { label: "Mark as read", icon: "mail-open", run: () => mark(target, true).then(done) },
    (!unread || !!scope.all) && { label: "Mark as unread", icon: "mail", run: () => mark(target, false).then(done) },
  ];
  return actions.filter((action) => action !== false);
}

/**
 * @param {Target} target
 * @param {() => void} done
 */
export function actionButtons(target, done) {
  return [
    ...actionsFor(target, done).map((action) => iconButton(action.icon, action.label, action.run)),
    iconButton("folder-input", "Move to", (event) => openMenu(event, destinations(target, done))),
  ];
}

/**
 * The other folders of the target's space, and the inbox of each other space.
 * @param {Target} target
 * @param {() => void} done
 * @returns {MenuItem[]}
 */
function destinations(target, done) {
  const { space, scope } = target;
  const folders = (knownOverview(space)?.mailboxes ?? [])
    .filter(({ name }) => name !== "Drafts" && name !== scope.mailbox)
    .map(({ name }) => {
      const { title, icon } = mailboxView(space, name);
      return { label: title, icon, run: () => moveAll(target, name).then(done) };
    });
  /** @type {MenuItem[]} */
  const inboxes = [HOME, ...sharedMailboxes().map(({ id }) => id)]
    .filter((other) => other !== space)
    .map((other) => ({
      label: spaceName(other),
      icon: other === HOME ? "user" : "users",
      run: () => moveAll(target, "INBOX", other).then(done),
    }));
  return [...folders, inboxes.length > 0 && "divider", ...inboxes];
}

/**
 * Moves just these messages, and offers to undo that.
 * @param {Summary[]} messages
 * @param {string} to
 */
export function move(messages, to) {
  return moveAll(exactly(messages), to);
}

/**
 * @param {Target} target
 * @param {string} to
 * @param {string} [otherSpace] the space of `to`, where it differs
 */
function moveAll(target, to, otherSpace) {
  const where = otherSpace ? spaceName(otherSpace) : mailboxTitle(to);
  return carryOut(target, { action: "move", to, to_space: otherSpace }, `moved to ${where}`);
}

/**
 * Deletes what the mailbox held when this was chosen, and nothing that arrives later.
 * @param {string} space
 * @param {Mailbox} mailbox
 */
export function empty(space, { name, messages, uid_next }) {
  return confirmDialog({
    title: `Empty ${name}?`,
    text: `${plural(messages, "message")} will be deleted for good.`,
    action: `Empty ${name}`,
    submit: () => mailApi(space).post(`${mailboxRoute(name)}/expunge`, { below: uid_next }),
  });
}

/**
 * @param {Target} target
 * @param {() => void} done
 */
function destroy(target, done) {
  // A search may cover other mailboxes too, whose part of a conversation must stay.
  const action = { action: "expunge", mailbox: "Trash" };
  return confirmDialog({
    title: target.scope.all ? "Delete all that is selected for good?" : "Delete for good?",
    text: "This covers every message of the selected conversations that is in Trash. It cannot be undone.",
    action: "Delete for good",
    submit: () => carryOut(target, action, "deleted for good").then(done),
  });
}
