// What is selected in a list: some of its rows, or all that it holds, loaded or not, but for some.

import { isOutgoing } from "./views.js";
import { exactly } from "./undoable.js";

/** @import { Summary } from "./source.js" */
/** @import { Target } from "./undoable.js" */
/** @import { View } from "./views.js" */

export class Selection {
  /** @type {Map<string, Summary[]>} the list's rows, in order */
  #rows = new Map();
  /** @type {Set<string>} rows that are selected; with `isAll`, conversations that are not */
  #marked = new Set();
  /** @type {string | undefined} where a range starts */
  #anchor;
  isAll = false;

  /** @param {Map<string, Summary[]>} rows */
  setRows(rows) {
    this.#rows = rows;
    if (!this.isAll) this.#marked = new Set(this.keys());
  }

  /** @param {string} key */
  has(key) {
    return this.#marked.has(this.#markOf(key)) !== this.isAll;
  }

  /** The selected rows that are loaded. */
  keys() {
    return [...this.#rows.keys()].filter((key) => this.has(key));
  }

  /** How many conversations are left out of all. */
  get exceptions() {
    return this.isAll ? this.#marked.size : 0;
  }

  /** @param {"none" | "loaded" | "all"} what */
  choose(what) {
    this.isAll = what === "all";
    this.#marked = new Set(what === "loaded" ? this.#rows.keys() : []);
  }

  /**
   * @param {string} key
   * @param {boolean} asRange
   */
  toggle(key, asRange) {
    const keys = [...this.#rows.keys()];
    const from = asRange && this.#anchor && this.#rows.has(this.#anchor) ? this.#anchor : key;
    const ends = [keys.indexOf(key), keys.indexOf(from)];
    const wasMarked = this.#marked.has(this.#markOf(key));
    for (const one of keys.slice(Math.min(...ends), Math.max(...ends) + 1)) {
      this.#marked[wasMarked ? "delete" : "add"](this.#markOf(one));
    }
    this.#anchor = key;
    if (this.keys().length === 0) this.choose("none");
  }

  /**
   * @param {View} view
   * @param {string} asOf
   * @returns {Target}
   */
  target(view, asOf) {
    const loaded = this.keys().flatMap((key) => this.#rows.get(key) ?? []);
    return this.isAll ? everything(view, asOf, loaded, [...this.#marked]) : conversations(view, asOf, loaded);
  }

  /** @param {string} key */
  #markOf(key) {
    return this.isAll ? (this.#rows.get(key)?.[0].thread ?? key) : key;
  }
}

/**
 * All that a list held at `asOf`.
 * @param {View} view
 * @param {string} asOf
 * @param {Summary[]} loaded
 * @param {string[]} [except] conversations
 * @returns {Target}
 */
export function everything(view, asOf, loaded, except = []) {
  return { space: view.space, loaded, scope: { ...listFields(view, asOf), all: true, except_threads: except } };
}

/**
 * The conversations of `loaded`, as they were at `asOf`. In a search their sent messages and drafts stay,
 * unless nothing else was chosen. A draft has a row of its own, so it never takes another along.
 * @param {View} view
 * @param {string} asOf
 * @param {Summary[]} loaded
 * @returns {Target}
 */
export function conversations(view, asOf, loaded) {
  if (view.mailbox === "Drafts" || (!view.mailbox && loaded.every(isOutgoing))) return exactly(loaded);
  const threads = [...new Set(loaded.map(({ thread }) => thread))];
  return { space: view.space, loaded, scope: { ...listFields(view, asOf), threads } };
}

/**
 * @param {View} view
 * @param {string} asOf
 */
function listFields({ mailbox, query }, asOf) {
  return { ...query, mailbox, as_of: asOf };
}
