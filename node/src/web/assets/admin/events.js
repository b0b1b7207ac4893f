// What has changed in the ring while this page has been watching it.

import { h } from "../lib/dom.js";
import { card, panel } from "./panel.js";
import { STATES } from "./status.js";

/** @import { RingStatus } from "./status.js" */
/** @typedef {{tone: string, text: string}} Change */

const MAX_EVENTS = 12;

export function eventsPanel() {
  /** @type {RingStatus | undefined} */
  let last;
  /** @type {(Change & {time: string})[]} */
  let events = [];
  const view = panel("lines", (/** @type {typeof events} */ shown) =>
    shown.map(({ tone, text, time }) =>
      h("div", { class: "line" }, h("span", { class: `event ${tone}` }, text), h("small", {}, time)),
    ),
  );
  /** @param {RingStatus} status */
  const update = (status) => {
    const time = new Date().toLocaleTimeString();
    const found = last ? changes(last, status) : [{ tone: "plain", text: "This page began to watch" }];
    events = [...found.map((change) => ({ ...change, time })).reverse(), ...events].slice(0, MAX_EVENTS);
    last = status;
    view.update(events);
  };
  return { element: card("events", "Recent events", view.element), update };
}

/**
 * @param {RingStatus} before
 * @param {RingStatus} after
 */
function changes(before, after) {
  /** @type {Change[]} */
  const found = [];
  for (const { name, state, leaving, replaced } of after.nodes) {
    const was = before.nodes.find((node) => node.name === name);
    const { tone } = STATES[state];
    if (!was) found.push({ tone: "info", text: `Node ${name} joined` });
    else if (was.state !== state)
      found.push({ tone, text: `Node ${name} ${state === "crashed" ? "has" : "is"} ${state}` });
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
