// What can be typed into the search box, and what is shown when a search is not understood.

import { explain } from "../lib/api.js";
import { button } from "../lib/controls.js";
import { openDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { emptyState } from "../lib/states.js";

const EXAMPLES = [
  ["blue blank", "Both words, or words that begin so"],
  ['"blue blanket"', "The exact phrase"],
  ["tent OR stove", "Either word"],
  ["-invoice", "Without this word"],
  ["from:ann", "From this name or address"],
  ["to:bob", "To them, or with a copy to them"],
  ["subject:tax", "In the subject"],
  ["has:attachment", "With a file attached"],
  ["is:unread", "Also is:read and is:starred"],
  ["in:archive", "In this folder. Only in:junk, in:trash and in:anywhere look in Junk and Trash."],
  ["after:2024-03-01", "From that day on"],
  ["before:2025-01-01", "Before that day"],
  ["larger:5M", "Larger than 5 MiB"],
];

export function showSearchHelp() {
  const rows = EXAMPLES.flatMap(([typed, meaning]) => [h("dt", {}, h("code", {}, typed)), h("dd", {}, meaning)]);
  const hint = h("p", { class: "muted" }, "Combine any of these. Capitals and accents make no difference.");
  openDialog("Searching mail", [hint, h("dl", { class: "search-help" }, rows)], { wide: true });
}

export function searchHelpButton() {
  return button("How to search", showSearchHelp, { icon: "circle-help" });
}

/** @param {string} reason the node's */
export function notUnderstood(reason) {
  // An operator that was typed is not given a capital.
  const text = /^\S+:/.test(reason) ? `${reason}.` : explain(reason);
  const state = emptyState("search", "This search is not understood", text, searchHelpButton());
  state.role = "alert";
  return state;
}
