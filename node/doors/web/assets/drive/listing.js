// A paged table of files that can be selected with the mouse, a finger or the keyboard.

import { iconButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { openMenu } from "../lib/menu.js";
import { load, morePages } from "../lib/states.js";
import { attempt, toast } from "../lib/toast.js";
import { fileIcon } from "./file-icon.js";

/** @import { Child } from "../lib/dom.js" */
/** @import { IconName } from "../lib/icons.js" */
/** @import { MenuAction } from "../lib/menu.js" */
/**
 * `keys` run it from the keyboard. Unless `menuOnly`, it is also on the bar above a selection.
 * @typedef {MenuAction & {icon: IconName, keys?: string[], menuOnly?: boolean}} Action
 */
/**
 * @template Item
 * @typedef {object} ListingOptions
 * @property {(query: {limit: number, after?: string}) => Promise<{items: Item[], next: string | null}>} fetchPage
 * @property {(item: Item) => string} key
 * @property {() => Child} [nameHeading]
 * @property {{heading: () => Child, class: string, cell: (item: Item) => Child}[]} columns
 * @property {(item: Item) => string} subtitle what a phone shows in place of the columns
 * @property {(item: Item) => Child} [mark] shown after the name
 * @property {(items: Item[]) => (Action | "divider" | false)[]} actions
 * @property {(item: Item) => unknown} [open]
 * @property {(row: HTMLElement, item: Item) => void} [decorate]
 * @property {(items: Item[]) => void} [onSelect]
 * @property {() => Child} empty
 * @property {(error: unknown) => Child} [missing] what to show for a failure that trying again cannot mend
 */

const PAGE_ITEMS = 100;
const MAX_PAGE_ITEMS = 1000;
/** "Select all" reads no further than this. */
const MAX_SELECTION = 4000;

/** @template {{name: string, kind: "file" | "folder"}} Item */
export class Listing {
  element = h("div", { class: "listing scroll" });
  /** @type {Item[]} */
  items = [];
  #options;
  #body = h("tbody");
  #head = h("thead");
  /** @type {Set<string>} */
  #selected = new Set();
  /** The row from which Shift extends the selection. */
  #anchor = 0;
  #more = h("div");
  /** @type {string | null} */
  #next = null;
  /** Opening a folder by keyboard takes the focus into it. */
  #wantsFocus = document.activeElement?.matches(".listing tr:focus-visible") ?? false;
  #reading = Promise.resolve();
  #readAgain = false;

  /** @param {ListingOptions<Item>} options */
  constructor(options) {
    this.#options = options;
    this.element.addEventListener("keydown", (event) => this.#onKey(event));
    this.element.addEventListener("click", (event) => event.target === this.element && this.#select([]));
    this.refresh();
  }

  get selection() {
    return this.items.filter((item) => this.#selected.has(this.#options.key(item)));
  }

  /** Reads the list again, keeping the selection, the focus and the place. Calls that overlap share a read. */
  refresh() {
    if (this.#readAgain) return;
    this.#readAgain = true;
    this.#reading = this.#reading.then(async () => {
      this.#readAgain = false;
      let focused = -1;
      await load(this.element, async () => {
        const page = await this.#fetchShown();
        focused = [...this.#body.rows].findIndex((row) => row.contains(document.activeElement));
        return this.#render(page);
      });
      if (focused >= 0 || this.#wantsFocus) this.#focus(focused);
      this.#wantsFocus = false;
    });
  }

  /**
   * Makes `item` the selection, unless it is a part of it.
   * @param {Item} item
   */
  include(item) {
    if (!this.#selected.has(this.#options.key(item))) this.#select([item]);
    return this.selection;
  }

  /** @returns {Promise<{items: Item[], next: string | null, instead?: Child}>} */
  async #fetchShown() {
    const limit = Math.min(MAX_PAGE_ITEMS, Math.max(PAGE_ITEMS, this.items.length));
    try {
      return await this.#options.fetchPage({ limit });
    } catch (error) {
      const instead = this.#options.missing?.(error);
      if (!instead) throw error;
      return { items: [], next: null, instead };
    }
  }

  /** @param {{items: Item[], next: string | null, instead?: Child}} first */
  #render(first) {
    this.#body = h("tbody");
    this.items = [];
    this.#append(first);
    if (first.items.length === 0 && !first.next) return first.instead ?? this.#options.empty();
    this.#makeTabStop(0);
    const classes = ["pick", "name", ...this.#options.columns.map((column) => column.class), "row-menu"];
    const widths = h(
      "colgroup",
      {},
      classes.map((name) => h("col", { class: name })),
    );
    return [h("table", { role: "grid", "aria-multiselectable": "true" }, widths, this.#head, this.#body), this.#more];
  }

  /** @param {{items: Item[], next: string | null}} page */
  #append({ items, next }) {
    this.items.push(...items);
    this.#body.append(...items.map((item) => this.#row(item)));
    this.#select(this.selection);
    this.#next = next;
    fill(
      this.#more,
      morePages(next, () => this.#readMore(PAGE_ITEMS).then(() => null)),
    );
  }

  /** @param {number} limit */
  async #readMore(limit) {
    const [body, after] = [this.#body, this.#next];
    if (!after) return;
    const page = await this.#options.fetchPage({ limit, after });
    // A refresh, or another call, may have got there first.
    if (body === this.#body && after === this.#next) this.#append(page);
  }

  /** Also what has not been scrolled to yet. */
  async #selectAll() {
    this.#select(this.items);
    while (this.#next && this.items.length < MAX_SELECTION) await this.#readMore(MAX_PAGE_ITEMS);
    this.#select(this.items.slice(0, MAX_SELECTION));
    if (this.#next || this.items.length > MAX_SELECTION) {
      toast(`Only the first ${MAX_SELECTION.toLocaleString()} are selected`);
    }
  }

  /** @param {Item} item */
  #row(item) {
    const { columns, subtitle, mark, open, actions, decorate } = this.#options;
    /** @param {MouseEvent} event */
    const showMenu = (event) => {
      event.stopPropagation();
      openMenu(event, actions(this.include(item)));
    };
    const more = iconButton("ellipsis-vertical", "More actions", showMenu);
    more.tabIndex = -1;
    const name = h("bdi", { class: open ? "truncate opens" : "truncate", title: item.name }, item.name);
    const row = h(
      "tr",
      { tabindex: -1, oncontextmenu: showMenu, onclick: (event) => this.#onClick(event, item, name) },
      h(
        "td",
        { class: "pick" },
        fileIcon(item),
        h("input", { type: "checkbox", tabindex: -1, "aria-label": "Select" }),
      ),
      h("td", { class: "name" }, h("div", {}, name, mark?.(item)), h("small", { class: "phone-only" }, subtitle(item))),
      columns.map((column) => h("td", { class: column.class }, column.cell(item))),
      h("td", { class: "row-menu" }, more),
    );
    row.addEventListener("focus", () => this.#makeTabStop(row.sectionRowIndex));
    decorate?.(row, item);
    return row;
  }

  /**
   * @param {MouseEvent} event
   * @param {Item} item
   * @param {HTMLElement} name
   */
  #onClick(event, item, name) {
    const target = /** @type {Element} */ (event.target);
    const { open } = this.#options;
    const index = this.items.indexOf(item);
    const touch = event instanceof PointerEvent && event.pointerType === "touch";
    if (target.closest("a")) return;
    if (event.shiftKey) return this.#extendTo(index);
    this.#anchor = index;
    if (event.ctrlKey || event.metaKey || target.closest(".pick") || (touch && this.#selected.size > 0)) {
      this.#toggle(item);
    } else if (open && (touch || (target === name ? event.detail < 2 : event.detail === 2))) {
      attempt(() => open(item));
    } else {
      this.#select([item]);
    }
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (!(event.target instanceof HTMLTableRowElement) || event.altKey) return;
    const at = event.target.sectionRowIndex;
    const item = this.items[at];
    const to = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: Infinity }[event.key];
    if (to !== undefined) {
      const index = this.#focus(to);
      if (!event.shiftKey) this.#anchor = index;
      if (!event.ctrlKey && !event.metaKey) this.#extendTo(index);
    } else if (event.key === "Enter") attempt(() => this.#options.open?.(item));
    else if (event.key === " ") this.#toggle(item);
    else if (event.key === "Escape") this.#select([]);
    else if (event.key === "a" && (event.ctrlKey || event.metaKey)) attempt(() => this.#selectAll());
    else {
      const action = this.#actions(this.selection).find(({ keys }) => keys?.includes(event.key));
      if (!action) return;
      attempt(action.run);
    }
    event.preventDefault();
  }

  /**
   * Focuses the row nearest to `wanted`, and returns its index.
   * @param {number} wanted
   */
  #focus(wanted) {
    const index = Math.max(0, Math.min(wanted, this.items.length - 1));
    this.#body.rows[index]?.focus();
    return index;
  }

  /**
   * Tab stops at one row and its menu, and the arrows reach the others.
   * @param {number} index
   */
  #makeTabStop(index) {
    for (const stop of this.#body.querySelectorAll("[tabindex='0']")) stop.setAttribute("tabindex", "-1");
    const row = this.#body.rows[index];
    for (const stop of [row, row?.querySelector("button")]) stop?.setAttribute("tabindex", "0");
  }

  /** @param {number} index */
  #extendTo(index) {
    this.#select(this.items.slice(Math.min(index, this.#anchor), Math.max(index, this.#anchor) + 1));
  }

  /** @param {Item} item */
  #toggle(item) {
    const others = this.selection.filter((other) => other !== item);
    this.#select(others.length < this.#selected.size ? others : [...others, item]);
  }

  /** @param {Item[]} items */
  #select(items) {
    const { key, onSelect } = this.#options;
    this.#selected = new Set(items.map(key));
    [...this.#body.rows].forEach((row, index) => {
      const selected = this.#selected.has(key(this.items[index]));
      row.ariaSelected = String(selected);
      /** @type {HTMLInputElement} */ (row.querySelector("input")).checked = selected;
    });
    this.#drawHead(items);
    onSelect?.(items);
  }

  /** @param {Item[]} items */
  #actions(items) {
    return items.length === 0 ? [] : this.#options.actions(items).filter((action) => typeof action === "object");
  }

  /** @param {Item[]} selection */
  #drawHead(selection) {
    const { columns, nameHeading } = this.#options;
    const onchange = () => (selection.length > 0 ? this.#select([]) : attempt(() => this.#selectAll()));
    const all = h("input", { type: "checkbox", "aria-label": "Select all", checked: selection.length > 0, onchange });
    all.indeterminate = selection.length > 0 && selection.length < this.items.length;
    const bar = h(
      "div",
      { class: "selection-bar", role: "toolbar" },
      h("strong", {}, `${selection.length.toLocaleString()} selected`),
      this.#actions(selection).map((action) => !action.menuOnly && iconButton(action.icon, action.label, action.run)),
    );
    const hadFocus = this.#head.querySelector("input") === document.activeElement;
    const cells = [
      h("th", { class: "pick" }, all),
      h("th", { class: "name" }, selection.length > 0 ? bar : (nameHeading?.() ?? "Name")),
      ...columns.map((column) => h("th", { class: column.class }, selection.length === 0 && column.heading())),
      h("th", { class: "row-menu" }),
    ];
    fill(this.#head, h("tr", {}, cells));
    if (hadFocus) all.focus();
  }
}
