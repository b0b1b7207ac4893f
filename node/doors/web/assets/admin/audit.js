// The changes that admins have asked for.

import { avatar, badge } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { formatDateTime } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { section } from "../lib/section.js";

/**
 * @typedef {{time: string, admin: string, address: string, node: string, summary: string, request: string,
 *   status: number}} AuditEntry
 */

export function auditLog() {
  const empty = h("p", { class: "none-yet" }, "None yet");
  const list = pagedList({ route: "/admin/audit", field: "entries", row, empty });
  return section("Changes by admins", "From these pages, the client and the API, newest first.", list.element);
}

/** @param {AuditEntry} entry */
function row({ time, admin, address, node, summary, request, status }) {
  const what = h("bdi", { title: request }, summary.charAt(0).toUpperCase() + summary.slice(1));
  // After a 503 the change may have been made all the same.
  const outcome = status === 503 ? badge("Not confirmed", "warn") : status >= 400 && badge(`Failed (${status})`, "bad");
  return itemRow(avatar(admin), [what, outcome], `${admin} from ${address}, on node ${node} · ${formatDateTime(time)}`);
}
