// Small charts of what this page has seen in the last two minutes.

import { h, svg } from "../lib/dom.js";
import { formatBytes } from "../lib/format.js";
import { card, panel } from "./panel.js";

/** @import { NodeStatus, RingStatus } from "./status.js" */

const SAMPLES = 120;
const HEIGHT = 40;

export function chartsPanel() {
  const charts = [
    chart("Requests in flight", (node) => node.load, String),
    chart("On disk, all copies", (node) => node.chunk_bytes, formatBytes),
  ];
  const cards = charts.map(({ element }) => element);
  return {
    element: h("div", { class: "charts" }, cards),
    update: (/** @type {RingStatus} */ status) => charts.forEach(({ update }) => update(status)),
  };
}

/**
 * @param {string} title
 * @param {(node: NodeStatus) => number} measure summed over the nodes that answered
 * @param {(value: number) => string} format
 */
function chart(title, measure, format) {
  /** @type {number[]} */
  let samples = [];
  const view = panel("figure", (/** @type {number[]} */ values) => [
    h("strong", {}, format(values[values.length - 1])),
    sparkline(values),
  ]);
  /** @param {RingStatus} status */
  const update = ({ nodes }) => {
    samples = [...samples.slice(1 - SAMPLES), nodes.reduce((sum, node) => sum + measure(node), 0)];
    view.update(samples);
  };
  return { element: card("chart", title, view.element), update };
}

/** @param {number[]} values */
function sparkline(values) {
  const top = Math.max(1, ...values) * 1.5;
  const shown = values.length > 1 ? values : [values[0], values[0]];
  const right = shown.length - 1;
  const points = shown.map((value, x) => `${x},${HEIGHT * (1 - value / top)}`).join(" ");
  return svg(
    "svg",
    { class: "sparkline", viewBox: `0 0 ${right} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("polygon", { points: `0,${HEIGHT} ${points} ${right},${HEIGHT}` }),
    svg("polyline", { points }),
  );
}
