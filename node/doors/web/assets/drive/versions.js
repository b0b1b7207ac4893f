// The dialog that lists what a file held before, and restores it.

import { api, apiUrl, encodePath } from "../lib/api.js";
import { badge, button, download, iconButton } from "../lib/controls.js";
import { confirmDialog, openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatDateTime, formatRelative, quoted } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { toast } from "../lib/toast.js";
import { driveChanged, myDrive } from "./source.js";

/** @import { Entry } from "./source.js" */
/** @typedef {{id: string, size: number, modified: string, expires: string}} Version */

/** @param {Entry} entry */
export function versionsDialog(entry) {
  const route = `/versions${encodePath(entry.path)}`;
  /** @param {Version} version */
  const row = ({ id: version, size, modified, expires }) => {
    const restore = async () => {
      await api.post(route, { version });
      dialog.close();
      driveChanged();
      toast(`Restored the version of ${formatDateTime(modified)}`);
    };
    const discard = () =>
      confirmDialog({
        title: "Delete this version?",
        text: `The version of ${formatDateTime(modified)} cannot be restored afterwards.`,
        action: "Delete for good",
        submit: () => api.delete(route, { version }).then(list.refresh).then(driveChanged),
      });
    return itemRow("history", formatDateTime(modified), `${formatBytes(size)} · removed ${formatRelative(expires)}`, [
      iconButton("download", "Download", () => download(apiUrl(myDrive.fileRoute(entry.path), { version }))),
      iconButton("trash-2", "Delete this version", discard),
      button("Restore", restore),
    ]);
  };
  const empty = h("p", { class: "muted" }, "No earlier versions. One is kept each time the file is replaced.");
  /** @type {ReturnType<typeof pagedList>} */
  const list = pagedList({ route, field: "versions", row, empty });
  const current = itemRow("file", formatDateTime(entry.modified), formatBytes(entry.size), badge("Current", "good"));
  const dialog = openDialog(`Versions of ${quoted(entry.name)}`, h("div", {}, current, list.element), { wide: true });
}
