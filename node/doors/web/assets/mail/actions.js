// What can be done to messages, from a list or from a conversation. The views learn of the results
// as they do of anyone's changes.

import { iconButton } from "../lib/controls.js";
import { confirmDialog } from "../lib/dialog.js";
import { plural } from "../lib/format.js";
import { openMenu } from "../lib/menu.js";
import { toast } from "../lib/toast.js";
import { SEEN, STARRED, change, knownOverview, mailboxRoute } from "./source.js";
import { HOME, mailApi, sharedMailboxes, spaceName } from "./spaces.js";
import { isBin, mailboxTitle, mailboxView } from "./views.js";

/** @import { IconName } from "../lib/icons.js" */
/** @import { MenuItem } from "../lib/menu.js" */
/** @import { Mailbox, Summary } from "./source.js" */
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
 */
export function starButton(messages) {
  const starred = messages.some((message) => message.flags.includes(STARRED));
  const toggle = () => setFlag(starred ? messages : messages.slice(0, 1), STARRED, !starred);
  const element = iconButton("star", starred ? "Remove star" : "Star", toggle);
  element.classList.add("mail-star", starred ? "on" : "off");
  return element;
}

/**
 * @param {Summary[]} messages
 * @param {() => void} done called once an action has been carried out
 * @returns {Action[]}
 */
export function actionsFor(messages, done) {
  /** @param {string} mailbox */
  const allIn = (mailbox) => messages.every((message) => message.mailbox === mailbox);
  /** @type {(label: string, icon: IconName, to: string, key?: string) => Action} */
  const moving = (label, icon, to, key) => ({ label, icon, key, run: () => move(messages, to).then(done) });
  const unread = messages.some((message) => !message.flags.includes(SEEN));
  const away = allIn("Archive") || messages.every((message) => isBin(message.mailbox));
  const filed = !allIn("Drafts") && !allIn("Sent");
  /** @type {(Action | false)[]} */
  const actions = [
    !allIn("Drafts") &&
      (away
        ? moving(allIn("Junk") ? "Not spam" : "Move to Inbox", "archive-restore", "INBOX")
        : moving("Archive", "archive", "Archive", "e")),
    filed && !allIn("Junk") && moving("Mark as spam", "octagon-alert", "Junk", "!"),
    allIn("Trash")
      ? { label: "Delete for good", icon: "trash-2", key: "Delete", run: () => destroy(messages, done) }
      : moving("Delete", "trash-2", "Trash", "Delete"),
    {
      label: unread ? "Mark as read" : "Mark as unread",
      icon: unread ? "mail-open" : "mail",
      run: () => setFlag(messages, SEEN, unread).then(done),
    },
  ];
  return actions.filter((action) => action !== false);
}

/**
 * @param {Summary[]} messages
 * @param {() => void} done
 */
export function actionButtons(messages, done) {
  return [
    ...actionsFor(messages, done).map((action) => iconButton(action.icon, action.label, action.run)),
    iconButton("folder-input", "Move to", (event) => openMenu(event, destinations(messages, done))),
  ];
}

/**
 * The other folders of the messages' space, and the inbox of each other space.
 * @param {Summary[]} messages
 * @param {() => void} done
 * @returns {MenuItem[]}
 */
function destinations(messages, done) {
  const [{ space }] = messages;
  const folders = (knownOverview(space)?.mailboxes ?? [])
    .filter(({ name }) => name !== "Drafts" && messages.some((message) => message.mailbox !== name))
    .map(({ name }) => {
      const { title, icon } = mailboxView(space, name);
      return { label: title, icon, run: () => move(messages, name).then(done) };
    });
  /** @type {MenuItem[]} */
  const inboxes = [HOME, ...sharedMailboxes().map(({ id }) => id)]
    .filter((other) => other !== space)
    .map((other) => ({
      label: spaceName(other),
      icon: other === HOME ? "user" : "users",
      run: () => move(messages, "INBOX", other).then(done),
    }));
  return [...folders, inboxes.length > 0 && "divider", ...inboxes];
}

/**
 * Moves messages, and offers to undo that.
 * @param {Summary[]} messages
 * @param {string} to
 * @param {string} [otherSpace] the space of `to`, where it differs
 */
export async function move(messages, to, otherSpace) {
  const [{ space }] = messages;
  const leaving = messages.filter((message) => otherSpace || message.mailbox !== to);
  const moved = await change(leaving, "move", { to }, { to_space: otherSpace });
  /** @param {(typeof moved)[number]} some */
  const back = ({ mailbox, uids }) =>
    mailApi(otherSpace ?? space).post(
      `${mailboxRoute(to)}/move`,
      { uids, to: mailbox },
      { to_space: otherSpace && space },
    );
  const count = moved.reduce((sum, { uids }) => sum + uids.length, 0);
  const where = otherSpace ? spaceName(otherSpace) : mailboxTitle(to);
  toast(`${plural(count, "message")} moved to ${where}`, { label: "Undo", run: () => Promise.all(moved.map(back)) });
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
 * @param {Summary[]} messages
 * @param {() => void} done
 */
function destroy(messages, done) {
  return confirmDialog({
    title: `Delete ${plural(messages.length, "message")} for good?`,
    text: "This cannot be undone.",
    action: "Delete for good",
    submit: () => change(messages, "expunge").then(done),
  });
}
