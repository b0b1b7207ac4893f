// Recent events: the nodes' own logs, and the changes to the ring as a whole that this page sees.

import { explain } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { formatDate, formatDateTime } from "../lib/format.js";
import { follow } from "./follow.js";
import { card, panel } from "./panel.js";

/** @import { RingStatus } from "./status.js" */
/** @typedef {{tone: string, text: string}} Change */
/** @typedef {Change & {time: number, nodes: string[], request?: string | null}} RingEvent */
/**
 * @typedef {{time: string, node: string, level: keyof typeof TONES, message: string, repeats: number,
 *   correlation_id: string | null}} LogLine
 */

const MAX_EVENTS = 50;
const ASK_EVERY_MS = 3000;
/** Nodes that log the same words within this time mean the same event. */
const SAME_EVENT_MS = 5000;
const TONES = { info: "plain", warning: "warn", error: "bad" };

/** @param {AbortSignal} signal */
export function eventsPanel(signal) {
  /** @type {RingStatus | undefined} */
  let last;
  /** @type {{seen: RingEvent[], logged: RingEvent[]}} */
  const events = { seen: [], logged: [] };
  const view = panel("lines scroll", (/** @type {RingEvent[]} */ shown) => shown.map(eventLine));
  const gap = h("small");
  const draw = () =>
    view.update([...events.seen, ...events.logged].sort((a, b) => b.time - a.time).slice(0, MAX_EVENTS));

  follow(
    { route: "/admin/events", everyMs: ASK_EVERY_MS, signal },
    (/** @type {{events: LogLine[], silent: string[]}} */ { events: lines, silent }) => {
      events.logged = gather(lines);
      gap.textContent = silent.length > 0 ? `Without the log of ${silent.join(", ")}` : "";
      draw();
    },
    (error) => (gap.textContent = explain(error)),
  );
  /** @param {RingStatus} status */
  const update = (status) => {
    const found = changes(last ?? status, status).map((change) => ({ ...change, time: Date.now(), nodes: [] }));
    events.seen = [...found.reverse(), ...events.seen].slice(0, MAX_EVENTS);
    last = status;
    draw();
  };
  return { element: card("events", "Recent events", [gap, view.element]), update };
}

/**
 * Makes one event of what several nodes said at about the same time.
 * @param {LogLine[]} lines
 */
function gather(lines) {
  /** @type {RingEvent[]} */
  const events = [];
  for (const { time, node, level, message, repeats, correlation_id: request } of lines) {
    const text = message.charAt(0).toUpperCase() + message.slice(1) + (repeats > 1 ? ` (${repeats} times)` : "");
    const same = events.findLast((event) => event.text === text && event.time - Date.parse(time) < SAME_EVENT_MS);
    if (same && !same.nodes.includes(node)) same.nodes.push(node);
    else events.push({ tone: TONES[level], text, time: Date.parse(time), nodes: [node], request });
  }
  return events;
}

/** @param {RingEvent} event */
function eventLine({ tone, text, time, nodes, request }) {
  const where = nodes.length > 0 ? `${nodes.toSorted().join(", ")} · ` : "";
  const route = request && h("a", { href: `/admin/requests?${new URLSearchParams({ id: request })}` }, "Route");
  return h(
    "div",
    { class: `event ${tone}` },
    h("span", {}, text, " ", route),
    h("small", { title: formatDateTime(time) }, where + formatDate(time)),
  );
}

/**
 * @param {RingStatus} before
 * @param {RingStatus} after
 */
function changes(before, after) {
  /** @type {Change[]} */
  const found = [];
  for (const { name, leaving, replaced } of after.nodes) {
    const was = before.nodes.find((node) => node.name === name);
    if (!was) found.push({ tone: "info", text: `Node ${name} joined` });
    if (was && leaving && !was.leaving) found.push({ tone: "warn", text: `Node ${name} is leaving` });
    if (was && replaced && !was.replaced) found.push({ tone: "warn", text: `Others took the place of node ${name}` });
  }
  for (const { name } of before.nodes) {
    if (!after.nodes.some((node) => node.name === name)) found.push({ tone: "info", text: `Node ${name} left` });
  }
  const [wasStuck, isStuck] = [before, after].map((status) => status.partitions_without_quorum > 0);
  if (isStuck && !wasStuck) found.push({ tone: "bad", text: "Part of the ring takes no writes" });
  if (wasStuck && !isStuck) found.push({ tone: "good", text: "The whole ring takes writes again" });
  if (after.settled && !before.settled) found.push({ tone: "good", text: "All copies are in place" });
  return found;
}
