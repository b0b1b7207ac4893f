// The panel beside a listing that describes the selection, and says which nodes hold a file.

import { api, encodePath } from "../lib/api.js";
import { button, iconButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes, formatDateTime, plural } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { emptyState, load } from "../lib/states.js";
import { describeContents } from "./actions.js";
import { fileIcon } from "./file-icon.js";
import { folderUrl, nameOf, parentOf } from "./paths.js";
import { shareDialog } from "./share.js";
import { versionsDialog } from "./versions.js";

/** @import { Child } from "../lib/dom.js" */
/** @import { Entry } from "./source.js" */

export class Details {
  element = h("aside", { class: "details", "aria-label": "Details", hidden: true });
  toggleButton = iconButton("info", "Show or hide details", () => this.toggle());
  /** @type {Entry[]} */
  #selection = [];

  toggle(open = this.element.hidden) {
    this.element.hidden = !open;
    this.show(this.#selection);
  }

  /** Closes the panel where it would hide the page that is about to be shown. */
  makeWay() {
    if (getComputedStyle(this.element).position === "absolute") this.toggle(false);
  }

  /** @param {Entry[]} selection */
  show(selection) {
    this.#selection = selection;
    if (this.element.hidden) return;
    const entry = selection.length === 1 ? selection[0] : undefined;
    const title = entry ? [fileIcon(entry), h("h2", { dir: "auto" }, entry.name)] : h("h2", {}, "Details");
    fill(
      this.element,
      h(
        "header",
        {},
        title,
        iconButton("x", "Close details", () => this.toggle(false)),
      ),
      entry
        ? facts(entry)
        : emptyState(
            "info",
            selection.length > 1 ? plural(selection.length, "item") : "Nothing selected",
            "Select one item to see its details.",
          ),
    );
  }
}

/** @param {Entry} entry */
function facts(entry) {
  const folder = parentOf(entry.path);
  const isFile = entry.kind === "file";
  const exact = entry.size >= 1000 && h("small", {}, ` (${plural(entry.size, "byte")})`);
  return [
    h(
      "dl",
      {},
      isFile
        ? fact("Size", [formatBytes(entry.size), exact])
        : fact(
            "Holds",
            later(() => describeContents([entry.path])),
          ),
      fact("Location", h("a", { href: folderUrl(folder) }, nameOf(folder))),
      fact("Modified", formatDateTime(entry.modified)),
      fact(isFile ? "Uploaded" : "Created", formatDateTime(entry.written)),
      fact("Access", entry.shared ? "You, and anyone with a link" : "Only you"),
      isFile &&
        fact(
          "Stored on",
          later(() => holders(entry)),
        ),
    ),
    h(
      "div",
      { class: "form-actions" },
      button("Share", () => shareDialog(entry), { icon: "link" }),
      isFile && button("Versions", () => versionsDialog(entry), { icon: "history" }),
    ),
  ];
}

/**
 * @param {string} term
 * @param {Child} value
 */
function fact(term, value) {
  return h("div", {}, h("dt", {}, term), h("dd", {}, value));
}

/** @param {() => Promise<Child>} render */
function later(render) {
  const host = h("div", { class: "inline-load" });
  load(host, render);
  return host;
}

/** @param {Entry} entry */
async function holders({ path }) {
  /** @type {{holders: string[]}} */
  const { holders } = await api.get(`/holders${encodePath(path)}`);
  if (holders.length === 0) return "No node that answered has all of it.";
  const chips = holders.map((name) => h("li", { class: "holder" }, icon("server"), name));
  return [
    h("ul", { class: "holders" }, chips),
    h("small", {}, `${plural(holders.length, "full copy", "full copies")} on running nodes`),
  ];
}
