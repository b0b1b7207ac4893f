// The picture of the ring. Pointing at a node shows the successors that keep its other copies.

import { fill, svg } from "../lib/dom.js";
import { panel } from "./panel.js";
import { STATES, troublesOf } from "./status.js";

/** @import { Look, NodeStatus, RingStatus } from "./status.js" */
/** @typedef {Pick<NodeStatus, "name" | "state" | "successors"> & {troubles: Look[]}} Seat */

const RADIUS = 118;
const MAX_NODE_RADIUS = 25;
const MAX_NAME_CHARS = 12;

export function ringDrawing() {
  const arrows = svg("g", { class: "ring-arrows" });
  /** @type {Seat[]} */
  let seats = [];
  /** @type {string | null} */
  let pointed = null;
  let level = 0;

  /** @param {string | null} name */
  const point = (name) => {
    pointed = name;
    const from = seats.find((seat) => seat.name === name);
    const lit = from ? seats.filter((seat) => from.successors.includes(seat.name)) : [];
    fill(arrows, from && lit.map((to) => arrow(seats, from, to)));
    view.element.classList.toggle("pointing", from !== undefined);
    view.element.querySelectorAll(".ring-node").forEach((mark, index) => {
      mark.classList.toggle("lit", seats[index] === from || lit.includes(seats[index]));
    });
  };

  const view = panel("ring-drawing", () => {
    const running = seats.filter((seat) => seat.state === "running" && lookOfSeat(seat).tone !== "bad").length;
    return svg(
      "svg",
      { viewBox: "-200 -172 400 344", role: "img", "aria-label": "The ring of nodes" },
      svg("circle", { class: "ring-track", r: RADIUS }),
      svg("text", { class: "ring-count", y: 2 }, `${running} of ${seats.length}`),
      svg("text", { class: "ring-caption", y: 24 }, "running"),
      svg("text", { class: "ring-caption ring-level", y: 44 }, `Feature level ${level}`),
      arrows,
      seats.map((seat) => nodeMark(seats, seat, point)),
    );
  });

  /** @param {RingStatus} status */
  const update = (status) => {
    seats = status.nodes.map(({ name, state, successors }) => ({
      name,
      state,
      successors,
      troubles: troublesOf(name, status),
    }));
    level = status.feature_level;
    view.update([seats, level]);
    point(pointed);
  };
  return { element: view.element, update, point };
}

/**
 * @param {Seat[]} seats
 * @param {Seat} seat
 * @param {(name: string | null) => void} point
 */
function nodeMark(seats, seat, point) {
  const { name, state, successors, troubles } = seat;
  const { tone, icon } = lookOfSeat(seat);
  const label = [STATES[state], ...troubles].map((look) => look.label).join(", ");
  const { x, y } = directionOf(seats, seat);
  const size = nodeRadius(seats);
  const reach = size + 15;
  const anchor = Math.abs(x) < 0.8 ? "middle" : x > 0 ? "start" : "end";
  const place =
    anchor === "middle" ? { x: x * reach, y: Math.sign(y) * reach } : { x: Math.sign(x) * (size + 9), y: 0 };
  const short = name.length > MAX_NAME_CHARS ? `${name.slice(0, MAX_NAME_CHARS - 1)}…` : name;
  const box = { x: -size * 0.44, y: -size * 0.44, width: size * 0.88, height: size * 0.88 };
  return svg(
    "g",
    {
      class: `ring-node ${tone}`,
      "data-node": name,
      transform: `translate(${x * RADIUS} ${y * RADIUS})`,
      onpointerenter: () => point(name),
      onpointerleave: () => point(null),
    },
    svg("title", {}, `${name}: ${label.toLowerCase()}. Its successors: ${successors.join(", ") || "none"}`),
    svg("circle", { r: size }),
    svg("use", { href: `#icon-${icon}`, ...box }),
    svg("text", { ...place, "text-anchor": anchor }, short),
  );
}

/**
 * A node is drawn as its gravest problem, unless its state is worse.
 * @param {Seat} seat
 * @returns {Look}
 */
function lookOfSeat({ state, troubles: [gravest] }) {
  return gravest && (gravest.tone === "bad" || state === "running") ? gravest : STATES[state];
}

/**
 * A curve through the inside of the ring, with its head at `to`.
 * @param {Seat[]} seats
 * @param {Seat} from
 * @param {Seat} to
 */
function arrow(seats, from, to) {
  const [start, end] = [directionOf(seats, from), directionOf(seats, to)];
  const rim = RADIUS - nodeRadius(seats) - 5;
  const at = (/** @type {{x: number, y: number}} */ { x, y }, /** @type {number} */ out) => `${x * out} ${y * out}`;
  const turn = (Math.atan2(end.y, end.x) * 180) / Math.PI;
  return svg(
    "g",
    {},
    svg("path", { d: `M ${at(start, rim)} C ${at(start, rim * 0.5)} ${at(end, rim * 0.5)} ${at(end, rim)}` }),
    svg("path", { d: "M -7 -5 L 0 0 L -7 5", transform: `translate(${at(end, rim)}) rotate(${turn})` }),
  );
}

/**
 * From the centre, clockwise from the top.
 * @param {Seat[]} seats
 * @param {Seat} seat
 */
function directionOf(seats, seat) {
  const angle = (2 * Math.PI * seats.indexOf(seat)) / seats.length;
  return { x: Math.sin(angle), y: -Math.cos(angle) };
}

/** @param {Seat[]} seats */
function nodeRadius(seats) {
  return Math.min(MAX_NODE_RADIUS, (0.8 * Math.PI * RADIUS) / seats.length);
}
