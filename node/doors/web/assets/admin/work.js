// What the ring is doing in the background: the copies it owes, and its jobs.

import { badge } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatDuration, plural } from "../lib/format.js";
import { card, panel } from "./panel.js";

/** @import { RingStatus } from "./status.js" */
/** @typedef {{name: string, busy: string[], errors: string[]}} JobSummary */

/** A rate from a shorter time would only mislead. */
const MIN_RATE_MS = 3000;

export function copiesPanel() {
  /** The most that has been owed since nothing was, and when it last was so much. */
  let peak = { owed: 0, at: 0 };
  const view = panel("figure", (/** @type {{figure: string, note: string, done: number | null}} */ facts) => [
    h("strong", {}, facts.figure),
    facts.done !== null && h("progress", { value: facts.done, "aria-label": "Copies made" }),
    h("small", {}, facts.note),
  ]);
  /** @param {RingStatus} status */
  const update = (status) => {
    const { owed_copies: chunks, owed_bytes: bytes, partitions_moving: moving } = status;
    const owed = Math.max(status.under_replicated, chunks + moving);
    const now = performance.now();
    if (owed === 0 || owed >= peak.owed) peak = { owed, at: now };
    if (owed === 0) return view.update({ figure: "None", note: "Nothing is waiting for a copy.", done: null });
    const [made, elapsed] = [peak.owed - owed, now - peak.at];
    const timeLeft = elapsed >= MIN_RATE_MS && `about ${formatDuration(((owed / made) * elapsed) / 1000)} left`;
    const away = status.nodes.some(({ state }) => state === "crashed" || state === "suspended");
    const parts = [
      bytes > 0 && `${formatBytes(bytes)} to copy`,
      moving > 0 && `${plural(moving, "partition")} moving`,
      timeLeft || (away ? "waiting for a node" : "copying"),
    ];
    const note = parts.filter(Boolean).join(" · ");
    view.update({ figure: owed.toLocaleString(), note: note[0].toUpperCase() + note.slice(1), done: made / peak.owed });
  };
  return { element: card("copies", "Copies owed", view.element), update };
}

export function jobsPanel() {
  const view = panel("lines", (/** @type {JobSummary[]} */ jobs) => jobs.map(jobLine));
  /** @param {RingStatus} status */
  const update = ({ nodes }) => {
    /** @type {Map<string, JobSummary>} */
    const jobs = new Map();
    for (const { name: node, jobs: own } of nodes) {
      for (const { name, running, done, total, failures, last_error: error, last_error_seconds_ago: age } of own) {
        const job = jobs.get(name) ?? { name, busy: [], errors: [] };
        jobs.set(name, job);
        if (running) job.busy.push(total ? `${node} (${Math.min(100, Math.floor((100 * done) / total))}%)` : node);
        if (failures > 0) job.errors.push(`On ${node}, ${formatDuration(age ?? 0)} ago: ${error}`);
      }
    }
    view.update([...jobs.values()].sort((a, b) => b.errors.length - a.errors.length || a.name.localeCompare(b.name)));
  };
  return { element: card("jobs", "Background jobs", view.element), update };
}

/** @param {JobSummary} job */
function jobLine({ name, busy, errors }) {
  const state = h("small", { class: "truncate" }, busy.length > 0 ? `Working on ${busy.join(", ")}` : "Idle");
  return h(
    "div",
    { class: "line" },
    h("span", { class: "job-name" }, name.replace(/[-_]/g, " ")),
    errors.length > 0 ? badge("Failing", "bad") : state,
    errors.map((error) => h("small", { class: "job-error" }, error)),
  );
}
