// The DNS records to publish for mail, and whether they are.

import { api, explain } from "../lib/api.js";
import { badge, button, copyable } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { section, sectionWithAction } from "../lib/section.js";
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
  /** @type {(check: boolean) => Promise<DnsRecord[]>} */
  const fetchRecords = async (check) => (await api.get("/admin/dns", { check }, signal)).records;
  const records = await fetchRecords(false);
  if (records.length === 0) return emptyState("globe", "No mail domain", "Add one under Addresses.");
  const needed = h("div", { class: "section" });
  const optional = h("div", { class: "section" });
  /** @param {DnsRecord[]} all */
  const show = (all) => {
    fill(needed, all.filter((record) => !isOptional(record)).map(recordCard));
    fill(optional, all.filter(isOptional).map(recordCard));
  };
  show(records);
  const check = button("Check them", async () => show(await fetchRecords(true)), { icon: "scan-search" });
  const text = "Publish these at your DNS provider, so that mail reaches you and yours is trusted.";
  const extra =
    "Mail flows without these. They ask other servers to use TLS with the ring, and to report when that fails.";
  return [
    sectionWithAction("Records for mail", text, h("div", { class: "button-row" }, zoneFileButton(), check), needed),
    records.some(isOptional) && section("Optional records", extra, optional),
  ];
}

/**
 * The records of MTA-STS and of TLS reports.
 * @param {DnsRecord} record
 */
function isOptional({ name, type, value }) {
  return type === "TXT" ? /^v=(STSv1|TLSRPTv1)/.test(value) : type === "CNAME" && name.startsWith("mta-sts.");
}

/** @param {DnsRecord} record */
function recordCard(record) {
  const { name, type, value, check } = record;
  const isSpared = isOptional(record) && check?.state === "missing";
  const verdict = isSpared
    ? badge("Not published")
    : check && badge(VERDICTS[check.state].label, VERDICTS[check.state].tone);
  return h(
    "div",
    { class: "dns-record" },
    h(
      "div",
      { class: "item-title" },
      badge(type, "info"),
      h("span", {}, name),
      isOptional(record) && h("small", {}, "optional"),
      verdict,
    ),
    copyable(value),
    check?.error && h("small", {}, explain(check.error)),
    check?.state === "different" && check.found.map((found) => h("small", {}, `Found: ${found}`)),
  );
}
