// Where files are read from: the account's own drive, or a share link.

import { api, apiUrl, encodePath } from "../lib/api.js";
import { download } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { join, nameOf, parentOf } from "./paths.js";

/** @import { Query } from "../lib/api.js" */
/**
 * @typedef {object} Entry
 * @property {string} path
 * @property {string} name
 * @property {"file" | "folder"} kind
 * @property {number} size
 * @property {string} modified
 * @property {string} written
 * @property {string} etag
 * @property {"image" | "pdf" | "text" | "audio" | "video" | null} preview
 * @property {boolean} shared
 */
/**
 * @typedef {object} Usage
 * @property {number} used
 * @property {number} versions
 * @property {number | null} quota
 * @property {import("../lib/format.js").TablesUsage} [tables]
 * @property {number} keep_trash_seconds
 * @property {number} keep_versions_seconds
 */

/** A longer selection is posted as a form, to keep within what proxies accept. */
const MAX_URL_LENGTH = 2000;

export class Source {
  /** @param {string} prefix what comes before `/list`, `/files` and `/zip` */
  constructor(prefix) {
    this.prefix = prefix;
  }

  /**
   * @param {string} folder
   * @param {Query} query
   * @param {AbortSignal} [signal]
   * @returns {Promise<{items: Entry[], next: string | null}>}
   */
  async list(folder, query, signal) {
    /** @type {{entries: Entry[], next: string | null}} */
    const page = await api.get(`${this.prefix}/list${encodePath(folder)}`, { folders_first: true, ...query }, signal);
    return { items: page.entries.map((entry) => ({ ...entry, path: join(folder, entry.name) })), next: page.next };
  }

  /** @param {string} path */
  fileRoute(path) {
    return `${this.prefix}/files${encodePath(path)}`;
  }

  /**
   * Saves one file as it is, and anything else as a zip.
   * @param {Pick<Entry, "path" | "kind">[]} entries all in one folder
   */
  download(entries) {
    const [{ path, kind }] = entries;
    if (entries.length === 1) {
      return download(apiUrl(kind === "file" ? this.fileRoute(path) : `${this.prefix}/zip${encodePath(path)}`));
    }
    const route = `${this.prefix}/zip${encodePath(parentOf(path))}`;
    const names = entries.map((entry) => nameOf(entry.path));
    const url = apiUrl(route, { name: names });
    if (url.length <= MAX_URL_LENGTH) return download(url);
    const fields = names.map((value) => h("input", { type: "hidden", name: "name", value }));
    const form = h("form", { method: "post", action: apiUrl(route), target: "_blank" }, fields);
    document.body.append(form);
    form.submit();
    form.remove();
  }
}

export const myDrive = new Source("");

const changes = new EventTarget();

/** Tells whatever shows the drive to read it again. */
export function driveChanged() {
  changes.dispatchEvent(new Event("change"));
}

/**
 * Calls `run` after each change made here, and on return to the tab, as one may have been made elsewhere.
 * @param {() => unknown} run
 * @param {AbortSignal} signal
 */
export function onDriveChange(run, signal) {
  changes.addEventListener("change", run, { signal });
  document.addEventListener("visibilitychange", () => document.hidden || run(), { signal });
}

/** @returns {Promise<Usage>} */
export function fetchUsage() {
  return api.get("/usage");
}
