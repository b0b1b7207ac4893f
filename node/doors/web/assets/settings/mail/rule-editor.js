// The dialog in which one rule is written.

import { parseAddresses } from "../../lib/addresses.js";
import { ApiError, explain } from "../../lib/api.js";
import { button, check, exactInput, field, iconButton, select } from "../../lib/controls.js";
import { formDialog } from "../../lib/dialog.js";
import { fill, h } from "../../lib/dom.js";
import { exactSize, parseSize } from "../../lib/sizes.js";
import { mailApi } from "../../mail/spaces.js";
import { mailboxTitle } from "../../mail/views.js";
import { FIELDS, SIZE_TESTS, TEXT_TESTS, testOf } from "./rule-words.js";

/** @import { Condition, Rule } from "../../mail/rules.js" */
/** @import { Overview } from "../../mail/source.js" */

/** @type {Condition} */
const NEW_CONDITION = { field: "from", header: null, test: "contains", negate: false, value: "" };
/** The choices that name no folder. No folder's name begins with a slash. */
const [STAY, NEW_FOLDER, DISCARD] = ["/stay", "/new", "/discard"];

/**
 * @param {string} space
 * @param {Rule | undefined} old
 * @param {(rule: Rule) => Promise<unknown>} save
 */
export async function editRule(space, old, save) {
  /** @type {Overview} */
  const { mailboxes } = await mailApi(space).get("/mailboxes");
  const name = h("input", { name: "name", value: old?.name, autocomplete: "off", placeholder: "Optional" });
  const conditions = conditionList(old?.conditions ?? [NEW_CONDITION], old?.any ?? false);
  const place = placeChoice(
    mailboxes.map((mailbox) => mailbox.name),
    old,
  );
  const [read, star, stop] = [old?.mark_read, old?.flag, old?.stop ?? true].map((checked) =>
    h("input", { type: "checkbox", checked }),
  );
  const forward = exactInput("forward", {
    required: false,
    value: old?.forward_to,
    inputmode: "email",
    placeholder: "Nobody",
  });

  const submit = async () => {
    const [forwardTo = null, another] = parseAddresses(forward.value);
    if (another) throw new Error("A rule forwards to one address.");
    const actions = {
      ...place.read(),
      mark_read: read.checked,
      flag: star.checked,
      forward_to: forwardTo,
      stop: stop.checked,
    };
    const rule = { name: name.value.trim(), enabled: old?.enabled ?? true, ...conditions.read(), ...actions };
    if (rule.discard && !forwardTo && rule.conditions.length === 0) {
      throw new Error("This would discard all mail. Add a condition.");
    }
    try {
      await save(rule);
    } catch (error) {
      // The dialog shows one rule, and no number.
      throw error instanceof ApiError ? new Error(error.message.replace(/^rule \d+: /, "")) : error;
    }
  };
  const body = [
    field("Name", name),
    conditions.element,
    h("h3", {}, "Then"),
    place.element,
    h("div", { class: "check-row" }, check(read, "Mark it as read"), check(star, "Star it")),
    field("Forward a copy to", forward),
    check(stop, "Run no later rule on it, nor the Sieve script"),
  ];
  await formDialog({ title: old ? "Change a rule" : "New rule", body, action: "Save rule", wide: true, submit });
}

/**
 * @param {Condition[]} given
 * @param {boolean} any
 */
function conditionList(given, any) {
  const how = select(
    [
      ["all", "all of these hold"],
      ["any", "any of these holds"],
    ],
    { "aria-label": "How many must hold" },
  );
  how.value = any ? "any" : "all";
  const rows = h("div", { class: "conditions" });
  const heading = h("h3");
  /** @type {Set<() => Condition>} */
  const readers = new Set();
  const drawHeading = () => {
    how.hidden = readers.size < 2;
    fill(heading, readers.size > 0 ? "If" : "For every message");
  };
  /** @param {Condition} condition */
  const add = (condition) => {
    const { element, read } = conditionRow(condition, () => {
      readers.delete(read);
      element.remove();
      drawHeading();
      more.focus();
    });
    readers.add(read);
    rows.append(element);
    drawHeading();
    return element;
  };
  const more = button("Add condition", () => add(NEW_CONDITION).querySelector("select")?.focus(), {
    kind: "quiet",
    icon: "plus",
  });
  given.forEach(add);
  drawHeading();
  return {
    element: h("div", { class: "condition-list" }, h("div", { class: "condition-heading" }, heading, how), rows, more),
    read: () => ({ any: how.value === "any", conditions: [...readers].map((read) => read()) }),
  };
}

/**
 * @param {Condition} condition
 * @param {() => void} remove
 */
function conditionRow(condition, remove) {
  const part = select(Object.entries(FIELDS), { "aria-label": "Part of the message" });
  const header = exactInput("header", {
    value: condition.header,
    placeholder: "List-Id",
    "aria-label": "Name of the field",
  });
  const test = select([], { "aria-label": "Test" });
  const value = h("input", { name: "value", autocomplete: "off", autocapitalize: "none", "aria-label": "Value" });
  const isSize = () => part.value === "size";
  /** @param {string} wanted */
  const adapt = (wanted) => {
    const tests = isSize() ? SIZE_TESTS : TEXT_TESTS;
    fill(
      test,
      Object.entries(tests).map(([name, words]) => h("option", { value: name, selected: name === wanted }, words)),
    );
    header.hidden = header.disabled = part.value !== "header";
    value.placeholder = isSize() ? "5 MB" : "";
  };
  part.value = condition.field;
  value.value = isSize() ? exactSize(Number(condition.value)) : condition.value;
  part.addEventListener("change", () => adapt(test.value));
  adapt(testOf(condition));
  /** @returns {Condition} */
  const read = () => ({
    field: part.value,
    header: header.hidden ? null : header.value.trim().replace(/:$/, ""),
    test: test.value.replace("not ", ""),
    negate: test.value.startsWith("not "),
    value: isSize() ? String(sizeIn(value.value)) : value.value === condition.value ? value.value : value.value.trim(),
  });
  const fields = h("div", {}, part, header, test, value);
  return { element: h("div", { class: "condition" }, fields, iconButton("x", "Remove condition", remove)), read };
}

/** @param {string} text */
function sizeIn(text) {
  try {
    // A bare number would count as GiB, which no message is.
    if (!/\p{L}/u.test(text)) throw new Error("Write a number and a unit, as in 5 MB");
    return parseSize(text);
  } catch (error) {
    throw new Error(`Size: ${explain(error)}`);
  }
}

/**
 * @param {string[]} mailboxes
 * @param {Rule | undefined} old
 */
function placeChoice(mailboxes, old) {
  const usual = mailboxes.filter((name) => !["INBOX", "Drafts", "Sent"].includes(name));
  const folders = [...new Set([...usual, ...(old?.move_to ? [old.move_to] : [])])];
  /** @type {[string, string][]} */
  const moves = folders.map((name) => [name, `Move it to ${mailboxTitle(name)}`]);
  const choice = select([
    [STAY, "Leave it in Inbox"],
    ...moves,
    [NEW_FOLDER, "Move it to a new folder…"],
    [DISCARD, "Discard it for good"],
  ]);
  const folder = h("input", { name: "folder", required: true, autocomplete: "off" });
  const folderField = field("New folder", folder);
  const adapt = () => (folderField.hidden = folder.disabled = choice.value !== NEW_FOLDER);
  choice.value = old?.discard ? DISCARD : (old?.move_to ?? STAY);
  choice.addEventListener("change", adapt);
  adapt();
  const read = () => {
    const chosen = folders.includes(choice.value) ? choice.value : null;
    const typed = folder.value.trim().replace(/\/$/, "").normalize();
    return { move_to: choice.value === NEW_FOLDER ? typed : chosen, discard: choice.value === DISCARD };
  };
  return { element: h("div", { class: "field-row" }, field("Where it goes", choice), folderField), read };
}
