// The plain rules, in the order in which they run.
//
// A rule has no id, so each change finds its rule by content among the rules as they are now. One that
// was changed elsewhere is then not found, and is never overwritten.

import { badge, button, iconButton } from "../../lib/controls.js";
import { confirmDialog } from "../../lib/dialog.js";
import { fill, h } from "../../lib/dom.js";
import { itemRow } from "../../lib/items.js";
import { openMenu } from "../../lib/menu.js";
import { sectionWithAction } from "../../lib/section.js";
import { changeRules, fetchRules } from "../../mail/rules.js";
import { editRule } from "./rule-editor.js";
import { describeRule } from "./rule-words.js";

/** @import { Rule, Rules } from "../../mail/rules.js" */

/**
 * @param {string} space
 * @param {Rules} first
 */
export function rulesSection(space, first) {
  const list = h("div", { class: "items" });
  /** @param {Rules} now */
  const show = ({ rules }) =>
    fill(list, rules.length > 0 ? rules.map(row) : h("p", { class: "none-yet" }, "No rules yet"));
  /** @param {(rules: Rule[]) => Rule[]} edit */
  const change = async (edit) => {
    try {
      show(await changeRules(space, (now) => ({ rules: edit(now.rules) })));
    } catch (error) {
      // Only the reply may have been lost, or the list was out of date.
      fetchRules(space).then(show, () => {});
      throw error;
    }
  };

  /** @param {Rule} [old] */
  const edit = (old) =>
    editRule(space, old, (rule) =>
      change((rules) => {
        const at = old ? indexOf(rules, old) : -1;
        if (at >= 0) return rules.with(at, rule);
        // It is there already if an earlier reply was lost.
        if (rules.some((other) => identity(other).toLowerCase() === identity(rule).toLowerCase())) return rules;
        if (!old) return [...rules, rule];
        old = undefined;
        throw new Error(
          "This rule was changed or deleted elsewhere, so nothing was saved. Save again to add yours as a new rule.",
        );
      }),
    );

  /** @type {(rule: Rule, index: number, all: Rule[]) => HTMLElement} */
  const row = (rule, index, all) => {
    /** @param {(rules: Rule[], at: number) => Rule[]} alter */
    const changeThis = (alter) =>
      change((rules) => {
        const at = indexOf(rules, rule);
        if (at < 0) throw new Error("This rule was changed or deleted elsewhere. Look at it again.");
        return alter(rules, at);
      });
    /** @param {number} step */
    const shift = (step) =>
      changeThis((rules, at) => rules.toSpliced(at, 1).toSpliced(Math.max(at + step, 0), 0, rule));
    const toggle = () => changeThis((rules, at) => rules.with(at, { ...rule, enabled: !rule.enabled }));
    const name = rule.name || `Rule ${index + 1}`;
    const remove = () =>
      confirmDialog({
        title: "Delete this rule?",
        text: describeRule(rule),
        action: "Delete rule",
        submit: () => change((rules) => rules.filter((_, at) => at !== indexOf(rules, rule))),
      });
    const menu = iconButton("ellipsis-vertical", `Actions for ${name}`, (event) =>
      openMenu(event, [
        { label: "Change", icon: "pencil", run: () => edit(rule) },
        {
          label: rule.enabled ? "Turn off" : "Turn on",
          icon: rule.enabled ? "circle-pause" : "circle-play",
          run: toggle,
        },
        index > 0 && { label: "Move up", icon: "arrow-up", run: () => shift(-1) },
        index < all.length - 1 && { label: "Move down", icon: "arrow-down", run: () => shift(1) },
        "divider",
        { label: "Delete", icon: "trash-2", danger: true, run: remove },
      ]),
    );
    const title = [
      h("bdi", {}, name),
      !rule.enabled && badge("Off"),
      rule.enabled && rule.forward_to && badge("Forwards", "warn"),
    ];
    return itemRow(h("span", { class: "item-icon" }, index + 1), title, describeRule(rule), menu);
  };

  show(first);
  const text = "They sort mail as it arrives, from the top down. Mail that is here already stays where it is.";
  return sectionWithAction(
    "Rules",
    text,
    button("New rule", () => edit(), { icon: "plus" }),
    list,
  );
}

/** @param {Rule} rule */
function identity(rule) {
  return JSON.stringify([rule.name, rule.enabled, rule.stop, describeRule(rule)]);
}

/**
 * @param {Rule[]} rules
 * @param {Rule} rule
 */
function indexOf(rules, rule) {
  return rules.findIndex((other) => identity(other) === identity(rule));
}
