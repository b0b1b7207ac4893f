// Mail that other servers have not yet taken.

import { api, explain } from "../lib/api.js";
import { button, iconButton } from "../lib/controls.js";
import { confirmDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatRelative, plural } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { sectionWithAction } from "../lib/section.js";
import { emptyState } from "../lib/states.js";
import { toast } from "../lib/toast.js";

/**
 * @typedef {{id: string, from: string, recipients: {address: string, error: string | null}[], size: number,
 *   queued: string, attempts: number, next_attempt: string | null, sending_on: string | null}} Queued
 */

export function queue() {
  /** @param {Queued} message */
  const row = (message) => {
    const route = `/admin/queue/${encodeURIComponent(message.id)}`;
    const retry = async () => {
      await api.post(`${route}/retry`);
      toast("Trying again");
      await list.refresh();
    };
    const drop = () =>
      confirmDialog({
        title: "Stop sending this message?",
        text: "Those who are still waiting for it will not get it, and its sender is not told.",
        action: "Stop sending",
        submit: () => api.delete(route).then(list.refresh),
      });
    const title = `To ${message.recipients.map(({ address }) => address).join(", ")}`;
    const actions = [button("Try now", retry), iconButton("trash-2", "Stop sending", drop)];
    return itemRow("send", title, describe(message), actions);
  };
  const empty = emptyState(
    "circle-check",
    "Nothing is waiting",
    "Mail that another server does not take at once waits here.",
  );
  /** @type {ReturnType<typeof pagedList>} */
  const list = pagedList({ route: "/admin/queue", field: "messages", row, empty });
  const text = "Each message is tried again at growing intervals, and returned to its sender in the end.";
  return sectionWithAction("Queue", text, button("Refresh", list.refresh, { icon: "refresh-cw" }), list.element);
}

/** @param {Queued} message */
function describe({ from, size, queued, attempts, next_attempt: next, sending_on: node, recipients }) {
  const facts = [
    from ? `From ${from}` : "A bounce",
    formatBytes(size),
    `queued ${formatRelative(queued)}`,
    attempts > 0 && plural(attempts, "attempt"),
    node ? `being sent by node ${node}` : next && `next try ${formatRelative(next)}`,
  ];
  const errors = new Set(recipients.flatMap(({ error }) => error ?? []));
  return [
    facts.filter(Boolean).join(" · "),
    ...[...errors].map((error) => h("span", { class: "delivery-error" }, explain(error))),
  ];
}
