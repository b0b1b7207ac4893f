// Dialogs for choosing a folder, or some files, in the drive.

import { api } from "../lib/api.js";
import { iconButton } from "../lib/controls.js";
import { formDialog, promptDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { emptyState, load, morePages } from "../lib/states.js";
import { fileIcon } from "./file-icon.js";
import { breadcrumbs } from "./folder-listing.js";
import { typedPath } from "./paths.js";
import { driveChanged, myDrive } from "./source.js";

/** @import { Entry } from "./source.js" */

/**
 * @param {{title: string, action: string, start?: string, barred?: string[], submit: (folder: string) => unknown}} options
 *   `barred` folders cannot be entered
 * @returns {Promise<boolean>} false if it was cancelled
 */
export function pickFolder({ title, action, start = "/", barred = [], submit }) {
  const browser = folderBrowser(start, barred);
  return formDialog({ title, action, wide: true, body: browser.element, submit: () => submit(browser.folder()) });
}

/**
 * @param {{title: string, action: string}} options
 * @returns {Promise<Entry[]>} empty if it was cancelled
 */
export async function pickFiles({ title, action }) {
  /** @type {Map<string, Entry>} */
  const chosen = new Map();
  const browser = folderBrowser("/", [], (file) => {
    const onchange = () => chosen.delete(file.path) || chosen.set(file.path, file);
    const box = h("input", { type: "checkbox", checked: chosen.has(file.path), onchange });
    return h("label", { class: "picker-row" }, label(file), h("small", {}, formatBytes(file.size)), box);
  });
  const submit = () => {
    if (chosen.size === 0) throw new Error("Choose at least one file.");
  };
  return (await formDialog({ title, action, wide: true, body: browser.element, submit })) ? [...chosen.values()] : [];
}

/**
 * @param {string} parent
 * @param {(path: string) => void} [then]
 */
export function newFolderDialog(parent, then) {
  /** @param {string} name */
  const submit = async (name) => {
    const path = typedPath(parent, name);
    await api.post("/folders", { path });
    driveChanged();
    then?.(path);
  };
  return promptDialog({ title: "New folder", label: "Name", action: "Create", value: "Untitled folder", submit });
}

/**
 * @param {string} start
 * @param {string[]} barred
 * @param {(file: Entry) => HTMLElement} [fileRow] without it, only folders are listed
 */
function folderBrowser(start, barred, fileRow) {
  const element = h("div", { class: "picker" });
  let current = start;
  /** @param {Entry} entry */
  const row = (entry) => {
    if (fileRow && entry.kind === "file") return fileRow(entry);
    const attributes = { type: "button", class: "picker-row", disabled: barred.includes(entry.path) };
    return h("button", { ...attributes, onclick: () => enter(entry.path) }, label(entry), icon("chevron-right"));
  };
  /** @param {string} folder */
  const enter = (folder) => {
    current = folder;
    const list = h("div", { class: "scroll", tabindex: -1 });
    const crumbs = breadcrumbs(folder, (path, name) =>
      h("button", { type: "button", onclick: () => enter(path) }, name),
    );
    const create = !fileRow && iconButton("folder-plus", "New folder", () => newFolderDialog(folder, enter));
    fill(element, h("header", {}, crumbs, create), list);
    list.focus();
    const rows = h("div");
    /** @param {string} [after] */
    const addPage = async (after) => {
      const page = await myDrive.list(folder, { kind: fileRow ? null : "folder", after });
      rows.append(...page.items.map(row));
      return page.next;
    };
    load(list, async () => {
      const next = await addPage();
      if (rows.hasChildNodes() || next) return [rows, morePages(next, addPage)];
      return emptyState("folder-open", fileRow ? "This folder is empty" : "No folders in here");
    });
  };
  enter(start);
  return { element, folder: () => current };
}

/** @param {Entry} entry */
function label(entry) {
  return [fileIcon(entry), h("bdi", { class: "truncate" }, entry.name)];
}
