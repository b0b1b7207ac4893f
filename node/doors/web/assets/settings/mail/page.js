// How mail goes out and what happens to arriving mail, for the account's own or for a shared mailbox.

import { button, field, linkButton, notice, select } from "../../lib/controls.js";
import { h } from "../../lib/dom.js";
import { navigate, segments } from "../../lib/router.js";
import { emptyState } from "../../lib/states.js";
import { fetchRules } from "../../mail/rules.js";
import {
  CLOSED_REASON,
  CLOSED_TITLE,
  HOME,
  fetchSharedMailboxes,
  pageUrl,
  spaceAt,
  spaceName,
} from "../../mail/spaces.js";
import { blockedSection } from "./blocked.js";
import { forwardingSection } from "./forwarding.js";
import { holidaySection } from "./holiday.js";
import { writingSections } from "./identities.js";
import { rulesSection } from "./rule-list.js";
import { scriptSection } from "./script.js";

/** @param {AbortSignal} signal */
export async function mailSettings(signal) {
  const url = new URL(location.href);
  const space = spaceAt(url);
  const spaces = [HOME, ...(await fetchSharedMailboxes(signal)).map(({ id }) => id)];
  if (!spaces.includes(space)) {
    return emptyState(
      "lock",
      CLOSED_TITLE,
      CLOSED_REASON,
      linkButton("Your own mail settings", "/settings/mail", "mail"),
    );
  }
  const [writing, rules, holiday, script] = await Promise.all([
    writingSections(space),
    fetchRules(space),
    holidaySection(space),
    scriptSection(space),
  ]);
  const parts = Object.entries({
    ...writing,
    holiday,
    forwarding: forwardingSection(space, rules),
    rules: rulesSection(space, rules),
    blocked: blockedSection(space, rules),
    script,
  });
  for (const [name, element] of parts) {
    element.dataset.part = name;
    if (name === segments(url)[2]) requestAnimationFrame(() => element.scrollIntoView());
  }
  const sections = parts.map(([, element]) => element);
  /** @param {HTMLElement} element */
  const jump = (element) => button(element.querySelector("h2")?.textContent ?? "", () => element.scrollIntoView());
  const contents = h("nav", { class: "button-row", "aria-label": "On this page" }, sections.map(jump));
  return [
    h("div", { class: "mail-settings-top" }, spaces.length > 1 && spaceChoice(spaces, space), contents),
    ...sections,
  ];
}

/**
 * @param {string[]} spaces
 * @param {string} open
 */
function spaceChoice(spaces, open) {
  const choice = select(spaces.map((space) => [space, spaceName(space)]));
  choice.value = open;
  choice.addEventListener("change", () => navigate(pageUrl(choice.value, "/settings/mail")));
  const shared =
    open !== HOME && notice("info", "This mailbox is shared. What you change here holds for all its members.");
  return [field("Settings for", choice), shared];
}
