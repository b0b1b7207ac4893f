// One folder as a sortable listing, for the drive and for a share link alike.

import { explain, hasStatus } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatDate, formatDateTime } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { recall, remember } from "../lib/preferences.js";
import { navigate } from "../lib/router.js";
import { emptyState } from "../lib/states.js";
import { Listing } from "./listing.js";
import { nameOf, trail } from "./paths.js";
import { openPreview } from "./preview.js";

/** @import { ListingOptions } from "./listing.js" */
/** @import { Entry, Source } from "./source.js" */

const SORTS = ["name", "size", "modified"];

/**
 * @param {{source: Source, path: string, urlOf: (folder: string) => string, signal: AbortSignal}} place
 * @param {Pick<ListingOptions<Entry>, "actions" | "empty" | "mark" | "decorate" | "onSelect">} options
 */
export function folderListing({ source, path, urlOf, signal }, options) {
  const order = { sort: SORTS.find((sort) => sort === recall("sort")) ?? "name", descending: !!recall("descending") };
  /** @type {(sort: string, label: string) => () => HTMLElement} */
  const heading = (sort, label) => () => {
    const onclick = () => {
      Object.assign(order, { sort, descending: order.sort === sort ? !order.descending : sort !== "name" });
      remember("sort", sort);
      remember("descending", order.descending ? "yes" : null);
      listing.refresh();
    };
    const arrow = order.sort === sort && icon(order.descending ? "arrow-down" : "arrow-up");
    return h("button", { type: "button", class: "sort", title: `Sort by ${sort}`, onclick }, label, arrow);
  };
  const toTop = h("a", { class: "button", href: urlOf("/") }, "Go to the top folder");

  /** @type {Listing<Entry>} */
  const listing = new Listing({
    fetchPage: (query) => source.list(path, { ...order, ...query }, signal),
    key: (entry) => entry.path,
    nameHeading: () => [
      heading("name", "Name")(),
      h("span", { class: "phone-only" }, heading("modified", "Modified")(), heading("size", "Size")()),
    ],
    columns: [
      { heading: heading("modified", "Modified"), class: "date", cell: (entry) => dateCell(entry.modified) },
      { heading: heading("size", "Size"), class: "size", cell: sizeCell },
    ],
    subtitle: (entry) => formatDate(entry.modified) + (entry.kind === "file" ? ` · ${formatBytes(entry.size)}` : ""),
    open: (entry) =>
      entry.kind === "folder" ? navigate(urlOf(entry.path)) : openPreview(source, entry, listing.items),
    missing: (error) =>
      hasStatus(error, 400, 404, 409) && emptyState("folder-open", "There is no such folder", explain(error), toTop),
    ...options,
  });
  return listing;
}

/** @param {string} moment */
export function dateCell(moment) {
  return h("time", { datetime: moment, title: formatDateTime(moment) }, formatDate(moment));
}

/** @param {Pick<Entry, "kind" | "size">} entry */
export function sizeCell({ kind, size }) {
  return kind === "file" ? formatBytes(size) : "—";
}

/**
 * @param {string} path
 * @param {(folder: string, name: string) => HTMLElement} link makes the crumb of one folder
 * @param {string} [rootName]
 */
export function breadcrumbs(path, link, rootName = nameOf("/")) {
  const crumbs = trail(path).flatMap((folder) => {
    const crumb = link(folder, folder === "/" ? rootName : nameOf(folder));
    crumb.classList.add("crumb", "truncate");
    crumb.dir = "auto";
    return folder === "/" ? [crumb] : [icon("chevron-right"), crumb];
  });
  const element = h("nav", { class: "breadcrumbs", "aria-label": "Folders" }, crumbs);
  requestAnimationFrame(() => (element.scrollLeft = element.scrollWidth));
  return element;
}
