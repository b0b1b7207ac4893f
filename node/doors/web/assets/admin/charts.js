// Small charts of the whole ring's requests and bytes.

import { explain } from "../lib/api.js";
import { fill, h, svg } from "../lib/dom.js";
import { formatBytes, formatDuration } from "../lib/format.js";
import { follow } from "./follow.js";
import { card } from "./panel.js";

/** @typedef {{requests: number, errors: number, bytes_in: number, bytes_out: number}} Point */
/** @typedef {{step_seconds: number, points: Point[], silent: string[]}} Traffic */
/** @typedef {{tone: string, values: number[]}} Series */

const ASK_EVERY_MS = 2500;
const HEIGHT = 40;

/** @param {AbortSignal} signal */
export function charts(signal) {
  const element = h("div", { class: "charts" });
  /** @param {(title: string) => HTMLElement} make */
  const placeholders = (make) => fill(element, ["Requests", "Transferred"].map(make));
  placeholders((title) => card("chart", title, null));
  follow(
    { route: "/admin/traffic", everyMs: ASK_EVERY_MS, signal },
    (traffic) => fill(element, cards(traffic)),
    (error) => placeholders((title) => card("chart", title, h("small", {}, explain(error)))),
  );
  return element;
}

/** @param {Traffic} traffic */
function cards({ step_seconds: step, points, silent }) {
  const span = `in ${formatDuration(step * points.length)}${silent.length > 0 ? `, without ${silent.join(", ")}` : ""}`;
  /** @type {(key: keyof Point, tone: string) => Series & {sum: number}} */
  const series = (key, tone) => {
    const values = points.map((point) => point[key]);
    return { tone, values, sum: values.reduce((sum, value) => sum + value, 0) };
  };
  const [requests, errors] = [series("requests", "info"), series("errors", "bad")];
  const [received, sent] = [series("bytes_in", "info"), series("bytes_out", "good")];
  return [
    chart(`Requests ${span}`, requests.sum.toLocaleString(), [
      { ...requests, label: "" },
      ...(errors.sum > 0 ? [{ ...errors, label: `${errors.sum.toLocaleString()} failed` }] : []),
    ]),
    chart(`Transferred ${span}`, formatBytes(received.sum + sent.sum), [
      { ...received, label: `${formatBytes(received.sum)} in` },
      { ...sent, label: `${formatBytes(sent.sum)} out` },
    ]),
  ];
}

/**
 * @param {string} title
 * @param {string} figure
 * @param {(Series & {label: string})[]} lines
 */
function chart(title, figure, lines) {
  const labels = lines.map(({ tone, label }) => h("small", { class: tone }, label));
  const legend = h("div", { class: "legend" }, h("strong", {}, figure), labels);
  return card("chart", title, h("div", { class: "figure" }, legend, sparkline(lines)));
}

/** @param {Series[]} lines */
function sparkline(lines) {
  const top = Math.max(1, ...lines.flatMap(({ values }) => values));
  const right = lines[0].values.length - 1;
  const drawn = lines.map(({ tone, values }) => {
    const points = values.map((value, x) => `${x},${HEIGHT * (1 - value / top)}`).join(" ");
    const area = svg("polygon", { points: `0,${HEIGHT} ${points} ${right},${HEIGHT}` });
    return svg("g", { class: tone }, area, svg("polyline", { points }));
  });
  const viewBox = `0 0 ${right} ${HEIGHT}`;
  return svg("svg", { class: "sparkline", viewBox, preserveAspectRatio: "none", "aria-hidden": "true" }, drawn);
}
