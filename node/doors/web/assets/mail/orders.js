// The orders that a list can have. This browser remembers the choice for each folder, and one for searches.

import { recall, remember } from "../lib/preferences.js";

/** @import { MenuAction } from "../lib/menu.js" */
/** @import { View } from "./views.js" */

const BY_DATE = "date";
const ORDERS = new Map([
  [BY_DATE, "Newest first"],
  ["oldest", "Oldest first"],
  ["sender", "By sender"],
  ["subject", "By subject"],
  ["size", "Largest first"],
]);

/** @param {View} view */
export function orderOf(view) {
  const order = recall(preference(view)) ?? BY_DATE;
  return ORDERS.has(order) ? order : BY_DATE;
}

/**
 * Names an order that is not the usual one, since new mail may then be out of sight.
 * @param {string} order
 */
export function orderLabel(order) {
  return order === BY_DATE ? undefined : ORDERS.get(order);
}

/**
 * @param {View} view
 * @param {string} current
 * @param {(order: string) => void} chosen
 * @returns {MenuAction[]}
 */
export function orderMenu(view, current, chosen) {
  return [...ORDERS].map(([order, label]) => ({
    label,
    checked: order === current,
    run: () => {
      remember(preference(view), order === BY_DATE ? null : order);
      chosen(order);
    },
  }));
}

/** @param {View} view */
function preference({ words, url }) {
  return `order.${words ? "search" : url}`;
}
