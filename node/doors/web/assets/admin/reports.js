// What other mail servers report about the ring's domains. Every name and detail here was written by a stranger.

import { api } from "../lib/api.js";
import { badge, button, check, iconButton, linkButton, notice, select } from "../lib/controls.js";
import { confirmDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatList, formatRelative, plural, quoted } from "../lib/format.js";
import { itemRow } from "../lib/items.js";
import { section } from "../lib/section.js";
import { emptyState, load } from "../lib/states.js";
import { withCode } from "./panel.js";

/** @typedef {{passed: number, failed: number, quarantined: number, rejected: number}} Counts */
/**
 * @typedef {{address: string | null, kind: string, meaning: string, messages: Counts, vouched_by: string[],
 *   reported_by: string[]}} Source
 */
/**
 * @typedef {{result: string, meaning: string, host: string | null, sessions: number, details: string[],
 *   reported_by: string[]}} Failure
 */
/** @typedef {{sender: string, verified: boolean, organisations: string[], reports: number, latest: string}} Sender */
/**
 * @typedef {object} DomainReports
 * @property {string} domain
 * @property {{reports: number, messages: Counts, sources: Source[]}} dmarc
 * @property {{reports: number, successful: number, failed: number, failures: Failure[]}} tls
 * @property {Sender[]} senders
 */

/** @type {Record<string, {label: string, tone: "plain" | "good" | "warn" | "bad"}>} */
const KINDS = {
  own: { label: "This ring", tone: "good" },
  own_failing: { label: "This ring, failing", tone: "bad" },
  allowed: { label: "Allowed by SPF", tone: "good" },
  forwarder: { label: "Forwarder", tone: "plain" },
  other_service: { label: "Another service", tone: "warn" },
  unknown: { label: "Unknown", tone: "warn" },
};
const SHOWN_AT_FIRST = 6;

/** @param {AbortSignal} signal */
export function reports(signal) {
  const days = select(
    [7, 30, 90].map((count) => [String(count), `The last ${count} days`]),
    { "aria-label": "Period" },
  );
  const verified = h("input", { type: "checkbox" });
  const host = h("div", { class: "plain-page" });
  let asking = new AbortController();
  const refresh = () => {
    asking.abort();
    asking = new AbortController();
    const query = { days: days.value, verified: verified.checked };
    const wanted = AbortSignal.any([signal, asking.signal]);
    return load(host, async () => {
      /** @type {{domains: DomainReports[]}} */
      const { domains } = await api.get("/admin/reports", query, wanted);
      if (domains.some(({ senders }) => senders.length > 0)) return domains.map((one) => domainSection(one, refresh));
      const text =
        "Large providers send one about once a day, after the DNS records are published and mail has passed between you.";
      return emptyState(
        "shield-check",
        "No reports in this time",
        text,
        linkButton("DNS records", "/admin/dns", "globe"),
      );
    });
  };
  days.value = "30";
  refresh();
  const text =
    "Other mail servers report who sends mail in your domains' names (DMARC), and whether they could deliver to you encrypted (TLS).";
  const filters = h(
    "div",
    { class: "report-filters", onchange: refresh },
    days,
    check(verified, "Only from proven senders"),
  );
  return [section("What other servers saw", text, filters), host];
}

/**
 * @param {DomainReports} reports
 * @param {() => unknown} refresh
 */
function domainSection({ domain, dmarc, tls, senders }, refresh) {
  if (senders.length === 0) return section(domain, "No reports in this time.");
  const from = formatList(senders.map(senderName));
  return section(
    domain,
    `${plural(dmarc.reports + tls.reports, "report")}, from ${from}.`,
    h("h3", {}, "Mail in its name"),
    dmarcVerdict(dmarc),
    shortened(dmarc.sources.map(sourceRow)),
    h("h3", {}, "Connections to the ring"),
    tlsVerdict(tls),
    shortened(tls.failures.map(failureRow)),
    h(
      "details",
      { class: "report-senders" },
      h("summary", {}, "Who reported"),
      h("p", {}, "Anybody can mail a report, and nothing proves its numbers. Act on one only if you know its sender."),
      h(
        "div",
        { class: "items" },
        senders.map((sender) => senderRow(sender, refresh)),
      ),
    ),
  );
}

/** @param {DomainReports["dmarc"]} dmarc */
function dmarcVerdict({ messages: { passed, failed }, sources }) {
  if (passed + failed === 0) return h("p", { class: "muted" }, "No message was reported.");
  const counts = `${passed.toLocaleString()} of ${plural(passed + failed, "message")} passed DMARC.`;
  if (sources.some(({ kind }) => kind === "own_failing")) {
    return notice(
      "bad",
      `${counts} Some of the ring's own mail fails a check. `,
      h("a", { href: "/admin/dns" }, "Check the DNS records."),
    );
  }
  if (failed === 0) return notice("good", counts);
  return notice(
    "info",
    `${counts} Those that failed came from other servers. That needs nothing from you, unless one of them is yours.`,
  );
}

/** @param {DomainReports["tls"]} tls */
function tlsVerdict({ successful, failed }) {
  if (successful + failed === 0) return h("p", { class: "muted" }, "No connection was reported.");
  const counts = `${successful.toLocaleString()} of ${plural(successful + failed, "connection")} met the TLS policy.`;
  return notice(failed > 0 ? "warn" : "good", counts);
}

/** @param {Source} source */
function sourceRow({ address, kind, meaning, messages, vouched_by, reported_by }) {
  const { label, tone } = KINDS[kind] ?? KINDS.unknown;
  /** @type {[number, string][]} */
  const counts = [
    [messages.passed, "passed"],
    [messages.failed, "failed"],
    [messages.quarantined, "filed as spam"],
    [messages.rejected, "refused"],
  ];
  const facts = [
    counts.flatMap(([count, what]) => (count > 0 ? `${count.toLocaleString()} ${what}` : [])).join(", "),
    vouched_by.length > 0 && `vouched for by ${formatList(vouched_by)}`,
    reportedBy(reported_by),
  ];
  return itemRow("server", [address ?? "Other servers", badge(label, tone)], detail(meaning, facts));
}

/** @param {Failure} failure */
function failureRow({ result, meaning, host, sessions, details, reported_by }) {
  const facts = [plural(sessions, "connection"), reportedBy(reported_by), ...details.map(quoted)];
  return itemRow("lock", [h("bdi", {}, host ?? "Any host"), h("code", {}, result)], detail(meaning, facts));
}

/**
 * @param {Sender} entry
 * @param {() => unknown} refresh
 */
function senderRow(entry, refresh) {
  const { sender, verified, organisations, reports, latest } = entry;
  const remove = () =>
    confirmDialog({
      title: `Delete the reports from ${senderName(entry)}?`,
      text: "This deletes all of them, about every domain. Use it for reports that are forged.",
      action: "Delete reports",
      submit: () => api.delete(`/admin/reports/senders/${encodeURIComponent(sender)}`).finally(refresh),
    });
  const names = organisations.length > 0 ? ` · under the name ${formatList(organisations.map(quoted))}` : "";
  return itemRow(
    verified ? "shield-check" : "shield-alert",
    verified ? sender : "Unproven senders",
    `${plural(reports, "report")}, the latest ${formatRelative(latest)}${names}`,
    iconButton("trash-2", `Delete the reports from ${senderName(entry)}`, remove),
  );
}

/** @param {{sender: string}} entry */
function senderName({ sender }) {
  return sender === "unverified" ? "unproven senders" : sender;
}

/** @param {string[]} senders */
function reportedBy(senders) {
  return `reported by ${formatList(senders.map((sender) => senderName({ sender })))}`;
}

/**
 * @param {string} meaning
 * @param {(string | false)[]} facts
 */
function detail(meaning, facts) {
  return [h("div", { class: "report-meaning" }, withCode(meaning)), facts.filter(Boolean).join(" · ")];
}

/** @param {HTMLElement[]} rows */
function shortened(rows) {
  const list = h("div", { class: "items" }, rows.slice(0, SHOWN_AT_FIRST));
  const showAll = () => {
    fill(list, rows);
    more.remove();
  };
  /** @type {HTMLElement} */
  const more = h("div", { class: "button-row" }, button(`Show all ${rows.length}`, showAll));
  return [rows.length > 0 && list, rows.length > SHOWN_AT_FIRST && more];
}
