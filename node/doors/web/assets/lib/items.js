// Lists of things that have an icon, a title, a line of detail and some buttons.

import { api } from "./api.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";
import { load, morePages } from "./states.js";

/** @import { Query } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { IconName } from "./icons.js" */

/**
 * @param {IconName | HTMLElement} picture
 * @param {Child} title
 * @param {Child} detail
 * @param {Child} [actions]
 */
export function itemRow(picture, title, detail, actions) {
  return h(
    "div",
    { class: "item" },
    typeof picture === "string" ? h("span", { class: "item-icon" }, icon(picture)) : picture,
    h("div", { class: "item-text" }, h("div", { class: "item-title" }, title), h("small", {}, detail)),
    h("div", { class: "item-actions" }, actions),
  );
}

/**
 * Shows the array `field` of a paged route.
 * @template Item
 * @param {{route: string, query?: Query, field: string, row: (item: Item) => Node | false, empty: Child}} options
 *   `row` gives false for an item to leave out
 * @returns {{element: HTMLElement, refresh: () => Promise<void>}}
 */
export function pagedList({ route, query, field, row, empty }) {
  const element = h("div", { class: "items" });
  const refresh = () =>
    load(element, async () => {
      const rows = h("div");
      /** @param {string} [after] */
      const addPage = async (after) => {
        const page = await api.get(route, { ...query, after });
        rows.append(...page[field].map(row).filter(Boolean));
        return page.next;
      };
      const next = await addPage();
      return rows.hasChildNodes() || next ? [rows, morePages(next, addPage)] : empty;
    });
  refresh();
  return { element, refresh };
}
