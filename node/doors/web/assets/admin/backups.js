// The scheduled backup: how it stands, and restoring from it.

import { api, explain } from "../lib/api.js";
import { badge, button, linkButton, notice } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { formatDateTime, plural } from "../lib/format.js";
import { itemRow } from "../lib/items.js";
import { section, sectionWithAction } from "../lib/section.js";
import { emptyState } from "../lib/states.js";
import { toast } from "../lib/toast.js";
import { follow } from "./follow.js";
import { panel, withCode } from "./panel.js";
import { snapshotBrowser } from "./snapshots.js";
import { taskSection } from "./tasks.js";

/** @import { Snapshot } from "./snapshots.js" */
/**
 * @typedef {{place: string | null, encrypted: boolean, running_on: string | null, last_success: string | null,
 *   error: string | null, snapshots: Snapshot[]}} BackupStatus
 */

const ROUTE = "/admin/backup";
const SETTINGS = "/admin/settings/backup";
const ASK_EVERY_MS = 2000;

/** @param {AbortSignal} signal */
export async function backups(signal) {
  /** @type {BackupStatus} */
  const first = await api.get(ROUTE, {}, signal);
  if (first.place === null) {
    const text = "The copies on the nodes are no help after a fire, a theft or a file deleted for good.";
    return emptyState("archive", "No backup is set up", text, linkButton("Set one up", SETTINGS, "settings"));
  }
  const tasks = taskSection(signal);
  const browser = snapshotBrowser(tasks.add, signal);
  const restoring = section(
    "Restore",
    "It only adds. Nothing that is in the ring now is overwritten.",
    browser.element,
  );
  const facts = panel("section", describe);
  const trouble = panel(
    "inline-load",
    (/** @type {string} */ why) => why && notice("warn", `This is not up to date. ${why}`),
  );
  /** @param {BackupStatus} status */
  const update = (status) => {
    trouble.update("");
    facts.update(status);
    restoring.hidden = status.snapshots.length === 0;
    browser.update(status.snapshots);
  };
  update(first);
  follow({ route: ROUTE, everyMs: ASK_EVERY_MS, signal }, update, (error) => trouble.update(explain(error)));
  const start = async () => {
    await api.post(ROUTE);
    toast("The backup starts in a moment");
  };
  const actions = h(
    "div",
    { class: "button-row" },
    linkButton("Backup settings", SETTINGS, "settings"),
    button("Back up now", start, { icon: "archive" }),
  );
  return [
    sectionWithAction("Scheduled backup", null, actions, trouble.element, facts.element),
    restoring,
    tasks.element,
  ];
}

/** @param {BackupStatus} status */
function describe({ place, encrypted, running_on: node, last_success: last, error, snapshots }) {
  const title = [
    h("bdi", {}, place ?? "None is set up"),
    encrypted ? badge("Encrypted", "good") : badge("Not encrypted", "warn"),
    node !== null && badge(`Running on node ${node}`, "info"),
  ];
  const detail = last
    ? `Last made ${formatDateTime(last)} · ${plural(snapshots.length, "snapshot")}`
    : "None has finished yet";
  return [h("div", {}, itemRow("archive", title, detail)), error && notice("bad", withCode(explain(error)))];
}
