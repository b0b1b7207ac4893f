// The list of what needs a person, the gravest first.

import { badge, button } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { icon } from "../lib/icons.js";
import { panel, withCode } from "./panel.js";
import { gravestFirst, lookOf } from "./status.js";

/** @import { Problem, RingStatus } from "./status.js" */

/** More would push the ring itself off a phone's screen. */
const SHOWN_AT_FIRST = 4;

export function problemsPanel() {
  const facts = { problems: /** @type {Problem[]} */ ([]), open: false };
  const toggle = () => {
    facts.open = !facts.open;
    view.update(facts);
    view.element.querySelector("button")?.focus();
  };
  /** @type {{element: HTMLElement, update: (shown: typeof facts) => void}} */
  const view = panel("problems", (/** @type {typeof facts} */ { problems, open }) => {
    if (problems.length === 0) return null;
    const shown = open ? problems : problems.slice(0, SHOWN_AT_FIRST);
    return [
      h("ul", { "aria-label": "Problems" }, shown.map(problemLine)),
      problems.length > SHOWN_AT_FIRST && button(open ? "Show fewer" : `Show all ${problems.length} problems`, toggle),
    ];
  });
  /** @param {RingStatus} status */
  const update = ({ problems }) => {
    facts.problems = gravestFirst(problems);
    view.update(facts);
  };
  return { element: view.element, update };
}

/** @param {Problem} problem */
function problemLine(problem) {
  const look = lookOf(problem);
  return h(
    "li",
    { class: `problem ${look.tone}`, "data-code": problem.code },
    icon(look.icon),
    h(
      "div",
      {},
      h("div", { class: "item-title" }, h("strong", {}, look.label), problem.node !== null && badge(problem.node)),
      h("p", {}, withCode(problem.message)),
      problem.code === "send_limit" && sendLimitLinks(),
    ),
  );
}

function sendLimitLinks() {
  const accounts = h("a", { href: "/admin/accounts" }, "Reset a password");
  const limit = h("a", { href: "/admin/settings/mail" }, "Change the limit");
  return h("p", {}, accounts, " · ", h("a", { href: "/admin/queue" }, "See the queue"), " · ", limit);
}
