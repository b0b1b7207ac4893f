// The trash.

import { api } from "../lib/api.js";
import { button } from "../lib/controls.js";
import { confirmDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatDate, formatRelative, quoted } from "../lib/format.js";
import { setTitle } from "../lib/page.js";
import { navigate } from "../lib/router.js";
import { emptyState } from "../lib/states.js";
import { toast } from "../lib/toast.js";
import { drain, named, underFreeName } from "./actions.js";
import { dateCell, sizeCell } from "./folder-listing.js";
import { Listing } from "./listing.js";
import { folderUrl, nameOf, parentOf } from "./paths.js";
import { driveChanged, onDriveChange } from "./source.js";

/**
 * @typedef {{id: string, path: string, name: string, kind: "file" | "folder", size: number, deleted: string,
 *   expires: string}} TrashItem
 */

/**
 * @param {HTMLElement} main
 * @param {AbortSignal} signal
 */
export function showTrash(main, signal) {
  const emptyButton = button("Empty trash", () => confirmFinal("Empty the trash?", "Everything in it", emptyTrash));
  emptyButton.hidden = true;
  /** @type {Listing<TrashItem>} */
  const listing = new Listing({
    fetchPage: async (query) => {
      const page = await api.get("/trash", query, signal);
      if (!query.after) emptyButton.hidden = page.items.length === 0;
      return page;
    },
    key: (item) => item.id,
    columns: [
      { heading: () => "Was in", class: "place", cell: (item) => nameOf(parentOf(item.path)) },
      { heading: () => "Deleted", class: "date", cell: (item) => dateCell(item.deleted) },
      { heading: () => "Removed", class: "date optional", cell: (item) => formatRelative(item.expires) },
      { heading: () => "Size", class: "size", cell: sizeCell },
    ],
    subtitle: (item) => `Deleted ${formatDate(item.deleted)} · removed ${formatRelative(item.expires)}`,
    actions: (items) => [
      { label: "Restore", icon: "rotate-ccw", run: () => restore(items) },
      { label: "Delete for good", icon: "trash-2", danger: true, keys: ["Delete"], run: () => purge(items) },
    ],
    empty: () => emptyState("trash-2", "The trash is empty", "What you delete waits here, and can be restored."),
  });
  onDriveChange(() => listing.refresh(), signal);
  setTitle("Trash");
  fill(
    main,
    h("header", { class: "page-header" }, h("h1", { class: "spacer" }, "Trash"), emptyButton),
    listing.element,
  );
}

/** @param {TrashItem[]} items */
async function restore(items) {
  let last = "/";
  await drain([...items], async ({ id, path }) => {
    last = (await underFreeName(path, (to) => api.post(`/trash/${id}/restore`, { to }))).path;
  });
  const renamed = items.length === 1 && last !== items[0].path ? ` as ${quoted(nameOf(last))}` : "";
  toast(`Restored ${named(items)}${renamed}`, { label: "Show", run: () => navigate(folderUrl(parentOf(last))) });
}

/** @param {TrashItem[]} items */
function purge(items) {
  const pending = [...items];
  const submit = () => drain(pending, ({ id }) => api.delete(`/trash/${id}`));
  return confirmFinal(`Delete ${named(items)} for good?`, items.length === 1 ? "It" : "They", submit);
}

async function emptyTrash() {
  await api.delete("/trash");
  driveChanged();
}

/**
 * @param {string} title
 * @param {string} subject
 * @param {() => unknown} submit
 */
function confirmFinal(title, subject, submit) {
  const text = `${subject} will be erased from every node. This cannot be undone.`;
  return confirmDialog({ title, text, action: "Delete for good", submit });
}
