// For when a person changes name or leaves: renaming an account, redirecting its mail, and handing it over.

import { api } from "../lib/api.js";
import { exactInput, field } from "../lib/controls.js";
import { formDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { page } from "../lib/page.js";

/** @import { Task } from "./tasks.js" */

/** @param {string} username */
export function accountRoute(username) {
  return `/admin/accounts/${encodeURIComponent(username)}`;
}

/**
 * @param {string} username
 * @param {() => unknown} refresh also after a failure, since only the reply may have been lost
 */
export function rename(username, refresh) {
  const name = exactInput("username", { value: username });
  const submit = async () => {
    await api.post(`${accountRoute(username)}/rename`, { username: name.value.trim() }).finally(refresh);
    if (username === page.account?.username) location.reload();
  };
  const text =
    "It signs in and sends with the new name, so its mail programs need that too. Mail to the old one still arrives.";
  return formDialog({
    title: `Rename ${username}`,
    body: field("New user name", name, text),
    action: "Rename",
    submit,
  });
}

/**
 * @param {string} username
 * @param {string | null | undefined} now who gets its mail
 * @param {() => unknown} refresh
 */
export function redirect(username, now, refresh) {
  const to = exactInput("to", { value: now, required: !now });
  const text = now ? "Leave it empty to end the redirect." : "Mail that has arrived stays where it is.";
  return formDialog({
    title: `Redirect the mail of ${username}`,
    body: field("Account that gets its new mail", to, text),
    action: "Save",
    submit: () => api.put(`${accountRoute(username)}/redirect`, { to: to.value.trim() || null }).finally(refresh),
  });
}

/**
 * @param {string} username
 * @param {(task: Task) => void} onOrdered
 */
export async function handOver(username, onOrdered) {
  const to = exactInput("to");
  const text = `Its files and mail are copied into a folder and a mailbox named “From ${username}”. It keeps its own.`;
  /** @type {Task | undefined} */
  let task;
  await formDialog({
    title: `Hand over the files and mail of ${username}`,
    body: [h("p", {}, text), field("Account that gets them", to)],
    action: "Hand over",
    submit: async () => (task = await api.post(`${accountRoute(username)}/hand-over`, { to: to.value.trim() })),
  });
  if (task) onOrdered(task);
}
