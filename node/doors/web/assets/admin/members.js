// Choosing some of the ring's accounts.

import { api } from "../lib/api.js";
import { check, exactInput } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";

/** With more accounts than this, there is a search box. */
const FEW = 8;

/** @param {string[]} members listed first, and ticked */
export async function memberPicker(members) {
  const names = [...new Set([...members, ...(await allAccounts())])];
  const boxes = names.map((value) => h("input", { type: "checkbox", value, checked: members.includes(value) }));
  const rows = boxes.map((box) => check(box, box.value));
  const chosen = () => boxes.filter((box) => box.checked).map((box) => box.value);
  const count = h("small");
  const drawCount = () => fill(count, `${chosen().length} of ${names.length} accounts chosen`);
  const filter = exactInput("filter", {
    type: "search",
    required: false,
    placeholder: "Find an account",
    "aria-label": "Find an account",
  });
  filter.addEventListener("input", () => {
    for (const [index, row] of rows.entries()) row.hidden = !names[index].includes(filter.value.trim().toLowerCase());
  });
  // Enter would save the group while the admin is still looking for its members.
  filter.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  const list = h("div", { class: "member-list", role: "group", "aria-label": "Members", onchange: drawCount }, rows);
  drawCount();
  const element = h("div", { class: "field" }, h("span", {}, "Members"), names.length > FEW && filter, list, count);
  return { element, chosen };
}

async function allAccounts() {
  /** @type {string[]} */
  const names = [];
  let after;
  do {
    /** @type {{accounts: {username: string}[], next: string | null}} */
    const page = await api.get("/admin/accounts", { after });
    names.push(...page.accounts.map(({ username }) => username));
    after = page.next;
  } while (after);
  return names;
}
