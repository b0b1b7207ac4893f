// The pages that list files: a folder, and the results of a search.

import { api } from "../lib/api.js";
import { button, iconButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { quoted } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { openMenu } from "../lib/menu.js";
import { setTitle } from "../lib/page.js";
import { navigate } from "../lib/router.js";
import { emptyState } from "../lib/states.js";
import { entryActions, newItems } from "./actions.js";
import { acceptDrops, makeDraggable } from "./dragging.js";
import { breadcrumbs, dateCell, folderListing, sizeCell } from "./folder-listing.js";
import { Listing } from "./listing.js";
import { folderUrl, nameOf, parentOf } from "./paths.js";
import { openPreview } from "./preview.js";
import { myDrive, onDriveChange } from "./source.js";
import { chooseFiles } from "./uploads/choose.js";

/** @import { Child } from "../lib/dom.js" */
/** @import { Details } from "./details.js" */
/** @import { Entry } from "./source.js" */

/**
 * @param {HTMLElement} main
 * @param {string} path
 * @param {Details} details
 * @param {AbortSignal} signal
 */
export function showFolder(main, path, details, signal) {
  const upload = button("Upload files", () => chooseFiles(path), { icon: "upload" });
  const title = path === "/" ? "Your drive is empty" : "This folder is empty";
  /** @type {Listing<Entry>} */
  const listing = folderListing(
    { source: myDrive, path, urlOf: folderUrl, signal },
    {
      ...ownerOptions(details),
      empty: () => emptyState("cloud-upload", title, "Drop files or folders here, or choose them.", upload),
      decorate: (row, entry) => {
        makeDraggable(row, () => listing.include(entry));
        if (entry.kind === "folder") acceptDrops(row, entry.path);
      },
    },
  );
  acceptDrops(listing.element, path).addEventListener("contextmenu", (event) => openMenu(event, newItems(path)));
  const crumbs = breadcrumbs(path, (folder, name) => acceptDrops(h("a", { href: folderUrl(folder) }, name), folder));
  const zip = iconButton("download", "Download this folder", () => myDrive.download([{ path, kind: "folder" }]));
  setTitle(nameOf(path));
  layOut(main, [crumbs, zip], listing, details, signal);
}

/**
 * @param {HTMLElement} main
 * @param {string} words
 * @param {Details} details
 * @param {AbortSignal} signal
 */
export function showSearch(main, words, details, signal) {
  /** @param {Entry} entry */
  const place = ({ path }) =>
    h("a", { href: folderUrl(parentOf(path)), title: parentOf(path) }, nameOf(parentOf(path)));
  /** @type {Listing<Entry>} */
  const listing = new Listing({
    ...ownerOptions(details),
    fetchPage: async (query) => {
      const { entries, next } = await api.get("/search", { q: words, ...query }, signal);
      return { items: entries, next };
    },
    key: (entry) => entry.path,
    columns: [
      { heading: () => "Location", class: "place", cell: place },
      { heading: () => "Modified", class: "date", cell: (entry) => dateCell(entry.modified) },
      { heading: () => "Size", class: "size", cell: sizeCell },
    ],
    subtitle: (entry) => `In ${nameOf(parentOf(entry.path))}`,
    open: (entry) =>
      entry.kind === "folder" ? navigate(folderUrl(entry.path)) : openPreview(myDrive, entry, listing.items),
    empty: () => emptyState("search", "Nothing found", "No file or folder has all those words in its name."),
  });
  setTitle("Search");
  layOut(main, h("h1", { class: "spacer truncate" }, `Results for ${quoted(words)}`), listing, details, signal);
}

/** @param {Details} details */
function ownerOptions(details) {
  return {
    actions: (/** @type {Entry[]} */ entries) => entryActions(entries, () => details.toggle(true)),
    onSelect: (/** @type {Entry[]} */ entries) => details.show(entries),
    mark: (/** @type {Entry} */ entry) =>
      entry.shared && h("span", { class: "mark", title: "Shared by link" }, icon("link")),
  };
}

/**
 * @param {HTMLElement} main
 * @param {Child} heading
 * @param {Listing<Entry>} listing
 * @param {Details} details
 * @param {AbortSignal} signal
 */
function layOut(main, heading, listing, details, signal) {
  const header = h(
    "header",
    { class: "page-header" },
    heading,
    h("span", { class: "wide-only" }, details.toggleButton),
  );
  fill(main, h("div", { class: "split" }, h("div", { class: "column" }, header, listing.element), details.element));
  onDriveChange(() => listing.refresh(), signal);
}
