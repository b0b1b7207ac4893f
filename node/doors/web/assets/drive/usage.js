// The meter in the sidebar that shows how much of the quota is used.

import { api } from "../lib/api.js";
import { confirmDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes, formatTablesUsage } from "../lib/format.js";
import { driveChanged, fetchUsage, onDriveChange } from "./source.js";

const NEARLY_FULL = 0.9;

/** @param {AbortSignal} signal */
export function usageMeter(signal) {
  const element = h("div", { class: "usage" });
  const refresh = async () => {
    // The page beside the meter reports a failure, and the last figures are the best there are.
    const usage = await fetchUsage().catch(() => null);
    if (!usage) return;
    const { used, quota, versions } = usage;
    const tables = formatTablesUsage(usage.tables);
    const share = quota ? used / quota : 1;
    const onclick = () => offerToFree(versions);
    fill(
      element,
      h("h3", {}, "Storage"),
      quota !== null && h("progress", { value: share, class: share > NEARLY_FULL && "bad", "aria-label": "Storage" }),
      h(
        "small",
        {},
        quota === null ? `${formatBytes(used)} used` : `${formatBytes(used)} of ${formatBytes(quota)} used`,
      ),
      versions > 0 && h("button", { type: "button", onclick }, `${formatBytes(versions)} in earlier versions`),
      tables !== null && h("small", {}, tables),
    );
  };
  onDriveChange(refresh, signal);
  refresh();
  return element;
}

/** @param {number} bytes */
function offerToFree(bytes) {
  return confirmDialog({
    title: "Delete all earlier versions?",
    text: `This frees ${formatBytes(bytes)}. Your files stay as they are, but cannot be turned back.`,
    action: "Delete versions",
    submit: () => api.delete("/versions").then(driveChanged),
  });
}
