// What can be done with files and folders: rename, move, copy and delete.

import { api, encodePath, explain, hasCode, request } from "../lib/api.js";
import { formDialog, promptDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatDuration, plural, quoted } from "../lib/format.js";
import { load } from "../lib/states.js";
import { toast } from "../lib/toast.js";
import { join, nameOf, numbered, parentOf, stemLength, typedPath } from "./paths.js";
import { newFolderDialog, pickFolder } from "./picker.js";
import { shareDialog } from "./share.js";
import { driveChanged, fetchUsage, myDrive } from "./source.js";
import { chooseFiles, chooseFolder } from "./uploads/choose.js";
import { versionsDialog } from "./versions.js";

/** @import { MenuItem } from "../lib/menu.js" */
/** @import { Action } from "./listing.js" */
/** @import { Entry } from "./source.js" */

/** How many numbered names are tried before giving up. */
const MAX_NUMBER = 100;

/**
 * @param {string} folder
 * @returns {MenuItem[]}
 */
export function newItems(folder) {
  return [
    { label: "New folder", icon: "folder-plus", run: () => newFolderDialog(folder) },
    "divider",
    { label: "Upload files", icon: "file-up", run: () => chooseFiles(folder) },
    { label: "Upload a folder", icon: "folder-up", run: () => chooseFolder(folder) },
  ];
}

/**
 * @param {Entry[]} entries
 * @param {() => void} showDetails
 * @returns {(Action | "divider" | false)[]}
 */
export function entryActions(entries, showDetails) {
  const [entry] = entries;
  const one = entries.length === 1;
  const together = entries.every(({ path }) => parentOf(path) === parentOf(entry.path));
  const versions = one && entry.kind === "file";
  return [
    one && { label: "Share", icon: "link", run: () => shareDialog(entry) },
    together && { label: "Download", icon: "download", run: () => myDrive.download(entries) },
    together && "divider",
    one && { label: "Rename", icon: "pencil", keys: ["F2"], menuOnly: true, run: () => rename(entry) },
    { label: "Move to", icon: "folder-input", run: () => pickDestination(entries, "Move", moveInto) },
    { label: "Copy to", icon: "copy", run: () => pickDestination(entries, "Copy", copyInto) },
    versions && { label: "Versions", icon: "history", menuOnly: true, run: () => versionsDialog(entry) },
    one && { label: "Details", icon: "info", menuOnly: true, run: showDetails },
    "divider",
    { label: "Delete", icon: "trash-2", danger: true, keys: ["Delete", "Backspace"], run: () => remove(entries) },
  ];
}

/**
 * One name in quotes, or a count.
 * @param {{name: string}[]} items
 */
export function named(items) {
  return items.length === 1 ? quoted(items[0].name) : plural(items.length, "item");
}

/**
 * Does `work` for each item, and stops at the first failure. Items leave `pending` as they are done,
 * so that another try goes on from there.
 * @template {{name: string}} Item
 * @param {Item[]} pending
 * @param {(item: Item) => Promise<unknown>} work
 */
export async function drain(pending, work) {
  const total = pending.length;
  try {
    for (; pending.length > 0; pending.shift()) await work(pending[0]);
  } catch (cause) {
    if (total === 1) throw cause;
    const where = `Stopped at ${quoted(pending[0].name)}, with ${total - pending.length} of ${total} done.`;
    throw new Error(`${where} ${explain(cause)}`, { cause });
  } finally {
    driveChanged();
  }
}

/**
 * Calls `create` with `path`, and then with numbered names for as long as they are taken.
 * @template T
 * @param {string} path
 * @param {(path: string) => Promise<T>} create
 */
export async function underFreeName(path, create) {
  for (let number = 1; ; number += 1) {
    try {
      return await create(number === 1 ? path : numbered(path, number));
    } catch (error) {
      if (!hasCode(error, "exists") || number === MAX_NUMBER) throw error;
    }
  }
}

/**
 * @param {Entry[]} pending
 * @param {string} folder
 */
export async function moveInto(pending, folder) {
  /** @type {{name: string, from: string, to: string}[]} */
  const back = [];
  await drain(pending, async ({ name, path }) => {
    if (parentOf(path) === folder) return;
    const to = join(folder, name);
    await api.post("/move", { from: path, to });
    back.push({ name, from: to, to: path });
  });
  if (back.length === 0) return;
  const undo = () => drain(back, ({ from, to }) => api.post("/move", { from, to }));
  toast(`Moved ${named(back)} to ${quoted(nameOf(folder))}`, { label: "Undo", run: undo });
}

/**
 * What a folder holds, in words.
 * @param {string[]} folders
 */
export async function describeContents(folders) {
  const sum = { files: 0, folders: 0, size: 0, complete: true };
  for (const path of folders) {
    const part = await api.get(`/summary${encodePath(path)}`);
    for (const key of /** @type {const} */ (["files", "folders", "size"])) sum[key] += part[key];
    sum.complete &&= part.complete;
  }
  const counts = [sum.files && plural(sum.files, "file"), sum.folders && plural(sum.folders, "folder")].filter(Boolean);
  if (counts.length === 0) return "nothing";
  return `${sum.complete ? "" : "more than "}${counts.join(" and ")} (${formatBytes(sum.size)})`;
}

/**
 * @param {Entry[]} pending
 * @param {string} folder
 */
async function copyInto(pending, folder) {
  const what = named(pending);
  await drain(pending, ({ name, path }) =>
    underFreeName(join(folder, name), (to) => api.post("/copy", { from: path, to })),
  );
  toast(`Copied ${what} to ${quoted(nameOf(folder))}`);
}

/**
 * @param {Entry[]} entries
 * @param {string} verb
 * @param {(pending: Entry[], folder: string) => Promise<void>} transfer
 */
function pickDestination(entries, verb, transfer) {
  const pending = [...entries];
  return pickFolder({
    title: `${verb} ${named(entries)}`,
    action: `${verb} here`,
    start: parentOf(entries[0].path),
    barred: entries.map(({ path }) => path),
    submit: (folder) => transfer(pending, folder),
  });
}

/** @param {Entry} entry */
function rename({ name, path, kind }) {
  /** @param {string} typed */
  const submit = async (typed) => {
    const to = typedPath(parentOf(path), typed);
    if (to !== path) await api.post("/move", { from: path, to });
    driveChanged();
  };
  const selectUpTo = kind === "file" ? stemLength(name) : name.length;
  return promptDialog({ title: "Rename", label: "Name", action: "Rename", value: name, selectUpTo, submit });
}

/** @param {Entry[]} entries */
async function remove(entries) {
  const keep = (await fetchUsage()).keep_trash_seconds;
  const folders = entries.filter(({ kind }) => kind === "folder").map(({ path }) => path);
  const contents = h("div", { class: "inline-load" });
  const holder = folders.length === 1 ? `${quoted(nameOf(folders[0]))} holds` : `The ${folders.length} folders hold`;
  if (folders.length > 0) load(contents, async () => h("p", {}, `${holder} ${await describeContents(folders)}.`));
  const fate =
    keep > 0
      ? `You can restore from the trash for ${formatDuration(keep)}.`
      : "This ring keeps no trash, so this is final.";

  const pending = [...entries];
  /** @type {{name: string, id: string}[]} */
  const trashed = [];
  const submit = () =>
    drain(pending, async ({ name, path }) => {
      const reply = await request("DELETE", myDrive.fileRoute(path), { query: { recursive: true } });
      const id = reply.headers.get("Ringbox-Trash-Id");
      if (id) trashed.push({ name, id });
    });
  await formDialog({
    title: `Delete ${named(entries)}?`,
    body: [folders.length > 0 && contents, h("p", { class: "muted" }, fate)],
    action: keep > 0 ? "Move to trash" : "Delete for good",
    danger: keep === 0,
    submit,
  });
  const undo = () => drain(trashed, ({ id }) => api.post(`/trash/${id}/restore`));
  if (trashed.length > 0) toast(`Moved ${named(trashed)} to the trash`, { label: "Undo", run: undo });
}
