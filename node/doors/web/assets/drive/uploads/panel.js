// The panel in the corner that shows how the uploads are going.

import { iconButton } from "../../lib/controls.js";
import { fill, h } from "../../lib/dom.js";
import { formatBytes, plural } from "../../lib/format.js";
import { icon } from "../../lib/icons.js";
import { fileIcon } from "../file-icon.js";
import { nameOf } from "../paths.js";

/** @import { State, Upload } from "./queue.js" */

const MAX_ROWS = 50;
const DRAW_EVERY_MS = 100;
/**
 * The order of the rows when there are too many for all.
 * @type {State[]}
 */
const URGENCY = ["failed", "paused", "waiting", "sending", "queued", "stored", "cancelled"];

export class Panel {
  /** @type {Set<Upload>} */
  #uploads = new Set();
  /** @type {Map<string, Upload>} */
  #paused = new Map();
  /** @type {WeakMap<Upload, {state: State, row: HTMLElement, status: HTMLElement}>} */
  #rows = new WeakMap();
  #title = h("h3", { class: "spacer", role: "status" });
  #progress = h("progress", { "aria-label": "All uploads" });
  #list = h("div", { class: "scroll" });
  #close = iconButton("x", "Close uploads", () => this.#clear());
  #cancel = iconButton("ban", "Cancel all", () =>
    [...this.#uploads].filter(isActive).forEach(({ cancel }) => cancel()),
  );
  #fold = iconButton("chevron-down", "Show or hide the list", () => this.#element.classList.toggle("folded"));
  /** @type {HTMLElement} */
  #element = h(
    "section",
    { class: "uploads", "aria-label": "Uploads" },
    h("header", {}, this.#title, this.#fold, this.#cancel, this.#close),
    this.#progress,
    this.#list,
  );
  #timer = 0;

  /**
   * Adds an upload, in place of a paused one to the same path.
   * @param {Upload} upload
   */
  add(upload) {
    const paused = this.#paused.get(upload.path);
    if (paused) this.remove(paused);
    if (upload.state === "paused") this.#paused.set(upload.path, upload);
    this.#uploads.add(upload);
    this.update();
  }

  /** @param {Upload} upload */
  remove(upload) {
    this.#uploads.delete(upload);
    this.update();
  }

  update() {
    if (!this.#timer) this.#timer = setTimeout(() => this.#draw(), DRAW_EVERY_MS);
  }

  #clear() {
    this.#uploads.clear();
    this.#draw();
  }

  #draw() {
    this.#timer = 0;
    const uploads = [...this.#uploads];
    if (uploads.length === 0) return this.#element.remove();
    if (!this.#element.isConnected) document.body.append(this.#element);

    const active = uploads.filter(isActive);
    const counted = uploads.filter((upload) => isActive(upload) || upload.state === "stored");
    this.#title.textContent = title(uploads, active.length);
    this.#close.hidden = active.length > 0;
    this.#cancel.hidden = this.#progress.hidden = active.length === 0;
    this.#progress.max = counted.reduce((sum, { size }) => sum + size, 1);
    this.#progress.value = counted.reduce((sum, { sent }) => sum + sent, 0);

    if (uploads.length > MAX_ROWS) uploads.sort((a, b) => URGENCY.indexOf(a.state) - URGENCY.indexOf(b.state));
    const rows = uploads.slice(0, MAX_ROWS).map((upload) => this.#row(upload));
    // Rows that are put back lose a click that is half done.
    if (rows.length === this.#list.childElementCount && rows.every((row, at) => row === this.#list.children[at]))
      return;
    fill(this.#list, rows);
  }

  /** @param {Upload} upload */
  #row(upload) {
    let parts = this.#rows.get(upload);
    if (parts?.state !== upload.state) {
      const name = nameOf(upload.path);
      const status = h("small");
      const text = h("div", {}, h("bdi", { class: "truncate", title: upload.path }, name), status);
      const row = h("div", { class: `upload ${upload.state}` }, fileIcon({ name }), text, buttons(upload));
      this.#rows.set(upload, (parts = { state: upload.state, row, status }));
    }
    parts.status.textContent = describe(upload);
    return parts.row;
  }
}

/** @param {Upload} upload */
function isActive({ state }) {
  return state === "queued" || state === "sending" || state === "waiting";
}

/**
 * @param {Upload[]} uploads
 * @param {number} active
 */
function title(uploads, active) {
  /** @param {State} wanted */
  const count = (wanted) => uploads.filter(({ state }) => state === wanted).length;
  if (active > 0) return `Uploading ${plural(active, "file")}`;
  if (count("failed") > 0) return `${plural(count("failed"), "upload")} failed`;
  if (count("paused") > 0) return plural(count("paused"), "unfinished upload");
  return count("stored") > 0 ? `${plural(count("stored"), "file")} stored` : "Nothing was uploaded";
}

/** @param {Upload} upload */
function describe({ state, sent, size, problem }) {
  const amount = `${formatBytes(sent)} of ${formatBytes(size)}`;
  return {
    queued: "In the queue",
    sending: sent < size ? amount : "Storing the copies…",
    waiting: "Waiting for the ring. It will go on by itself.",
    stored: formatBytes(size),
    failed: problem ?? "",
    cancelled: "Not uploaded",
    paused: `${amount}. Choose the file again to go on.`,
  }[state];
}

/** @param {Upload} upload */
function buttons({ state, resume, cancel }) {
  if (state === "stored") return icon("circle-check");
  return [
    state === "failed" && iconButton("refresh-cw", "Try again", resume),
    state === "paused" && iconButton("circle-play", "Resume", resume),
    state !== "cancelled" && iconButton("x", "Cancel", cancel),
  ];
}
