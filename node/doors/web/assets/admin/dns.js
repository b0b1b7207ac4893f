// The DNS records to publish for mail, and whether they are.

import { api, explain } from "../lib/api.js";
import { badge, button, copyable } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { sectionWithAction } from "../lib/section.js";
import { emptyState } from "../lib/states.js";
import { zoneFileButton } from "./checklist.js";

/**
 * @typedef {{name: string, type: string, value: string,
 *   check?: {state: keyof typeof VERDICTS, found: string[], error: string | null}}} DnsRecord
 */

const VERDICTS = /** @type {const} */ ({
  ok: { label: "Published", tone: "good" },
  missing: { label: "Missing", tone: "bad" },
  different: { label: "Different", tone: "warn" },
  unknown: { label: "Could not check", tone: "plain" },
});

/** @param {AbortSignal} signal */
export async function dnsRecords(signal) {
  const fetchCards = async (check = false) => (await api.get("/admin/dns", { check }, signal)).records.map(recordCard);
  const cards = await fetchCards();
  if (cards.length === 0) return emptyState("globe", "No mail domain", "Add one under Addresses.");
  const list = h("div", { class: "section" }, cards);
  const check = button("Check them", async () => fill(list, await fetchCards(true)), { icon: "scan-search" });
  const text = "Publish these at your DNS provider, so that mail reaches you and yours is trusted.";
  return sectionWithAction("Records for mail", text, h("div", { class: "button-row" }, zoneFileButton(), check), list);
}

/** @param {DnsRecord} record */
function recordCard({ name, type, value, check }) {
  const verdict = check && badge(VERDICTS[check.state].label, VERDICTS[check.state].tone);
  return h(
    "div",
    { class: "dns-record" },
    h("div", { class: "item-title" }, badge(type, "info"), h("span", {}, name), verdict),
    copyable(value),
    check?.error && h("small", {}, explain(check.error)),
    check?.state === "different" && check.found.map((found) => h("small", {}, `Found: ${found}`)),
  );
}
