// What can be done to messages, from a list or from a conversation. The views learn of the results
// as they do of anyone's changes.

import { api } from "../lib/api.js";
import { iconButton } from "../lib/controls.js";
import { confirmDialog } from "../lib/dialog.js";
import { plural } from "../lib/format.js";
import { openMenu } from "../lib/menu.js";
import { toast } from "../lib/toast.js";
import { SEEN, STARRED, change, knownOverview, mailboxRoute } from "./source.js";
import { isBin, mailboxView } from "./views.js";

/** @import { IconName } from "../lib/icons.js" */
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
        ? moving(allIn("Junk") ? "Not junk" : "Move to Inbox", "archive-restore", "INBOX")
        : moving("Archive", "archive", "Archive", "e")),
    filed && !allIn("Junk") && moving("Mark as junk", "octagon-alert", "Junk", "!"),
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
  const others = (knownOverview()?.mailboxes ?? [])
    .filter(({ name }) => name !== "Drafts" && messages.some((message) => message.mailbox !== name))
    .map(({ name }) => {
      const { title, icon } = mailboxView(name);
      return { label: title, icon, run: () => move(messages, name).then(done) };
    });
  return [
    ...actionsFor(messages, done).map((action) => iconButton(action.icon, action.label, action.run)),
    iconButton("folder-input", "Move to", (event) => openMenu(event, others)),
  ];
}

/**
 * Moves messages, and offers to undo that.
 * @param {Summary[]} messages
 * @param {string} to
 */
export async function move(messages, to) {
  const moved = await change(
    messages.filter((message) => message.mailbox !== to),
    "move",
    { to },
  );
  const undo = () =>
    Promise.all(moved.map(({ mailbox, uids }) => api.post(`${mailboxRoute(to)}/move`, { uids, to: mailbox })));
  const count = moved.reduce((sum, { uids }) => sum + uids.length, 0);
  toast(`${plural(count, "message")} moved to ${mailboxView(to).title}`, { label: "Undo", run: undo });
}

/**
 * Deletes what the mailbox held when this was chosen, and nothing that arrives later.
 * @param {Mailbox} mailbox
 */
export function empty({ name, messages, uid_next }) {
  return confirmDialog({
    title: `Empty ${name}?`,
    text: `${plural(messages, "message")} will be deleted for good.`,
    action: `Empty ${name}`,
    submit: () => api.post(`${mailboxRoute(name)}/expunge`, { below: uid_next }),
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
