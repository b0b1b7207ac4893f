// The plain rules in words.

import { formatList, quoted } from "../../lib/format.js";
import { exactSize } from "../../lib/sizes.js";
import { mailboxTitle } from "../../mail/views.js";

/** @import { Condition, Rule } from "../../mail/rules.js" */

/** @type {Record<string, string>} */
export const FIELDS = {
  from: "From",
  to: "To or Cc",
  subject: "Subject",
  body: "Text",
  header: "Header field",
  size: "Size",
};
/** By the names that `testOf` gives. @type {Record<string, string>} */
export const TEXT_TESTS = {
  contains: "contains",
  "not contains": "does not contain",
  is: "is",
  "not is": "is not",
  begins_with: "begins with",
  "not begins_with": "does not begin with",
  ends_with: "ends with",
  "not ends_with": "does not end with",
};
/** @type {Record<string, string>} */
export const SIZE_TESTS = { larger_than: "is more than", "not larger_than": "is at most" };

/** @param {Condition} condition */
export function testOf({ test, negate }) {
  return negate ? `not ${test}` : test;
}

/** @param {Rule} rule */
export function describeRule(rule) {
  const conditions = rule.conditions.map(describeCondition).join(rule.any ? " or " : " and ");
  const actions = [
    rule.move_to && `move it to ${quoted(mailboxTitle(rule.move_to))}`,
    rule.discard && "discard it",
    rule.mark_read && "mark it as read",
    rule.flag && "star it",
    rule.forward_to && `forward it to ${rule.forward_to}`,
  ].flatMap((action) => action || []);
  const then = actions.length > 0 ? formatList(actions) : "keep it";
  return `${conditions ? `If ${conditions}` : "For every message"}, ${then}${rule.stop ? "" : ", then go on to the next rule"}.`;
}

/** @param {Condition} condition */
function describeCondition(condition) {
  const { field, header, value } = condition;
  if (field === "size") return `Size ${SIZE_TESTS[testOf(condition)]} ${exactSize(Number(value))}`;
  return `${header ?? FIELDS[field]} ${TEXT_TESTS[testOf(condition)]} ${quoted(value)}`;
}
