// The list of nodes, and the orders that an admin gives them.

import { api } from "../lib/api.js";
import { badge, button, iconButton, notice } from "../lib/controls.js";
import { formDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes, formatDuration, plural } from "../lib/format.js";
import { openMenu } from "../lib/menu.js";
import { page } from "../lib/page.js";
import { toast } from "../lib/toast.js";
import { addMachineButton, lockOut } from "./machines.js";
import { panel, withCode } from "./panel.js";
import { diskShare, STATES, troublesOf } from "./status.js";

/** @import { Look, NodeStatus, RingStatus } from "./status.js" */

const NEARLY_FULL = 0.9;
const HOUR_SECONDS = 3600;

/** @param {(name: string | null) => void} point shows a node's successors in the drawing */
export function nodeList(point) {
  /** @type {RingStatus} */
  let latest;
  const list = h("div");
  const changeKeys = button("Change the ring's keys", () => lockOut(null, latest), { kind: "quiet" });
  const element = h(
    "div",
    { class: "node-list" },
    list,
    h("div", { class: "button-row" }, addMachineButton(), changeKeys),
  );
  /** @type {ReturnType<typeof nodeRow>[]} */
  let rows = [];
  /** @param {RingStatus} status */
  const update = (status) => {
    latest = status;
    const names = status.nodes.map(({ name }) => name);
    if (names.join() !== rows.map(({ name }) => name).join()) {
      rows = names.map((name) => nodeRow(name, point));
      fill(
        list,
        rows.map((row) => row.element),
      );
    }
    rows.forEach((row, index) => row.update(status.nodes[index], status));
  };
  return { element, update };
}

/** @param {string} name */
export async function revive(name) {
  await order(name, "revive");
  toast(`Reviving node ${name}`);
}

/**
 * @param {string} name
 * @param {(name: string | null) => void} point
 */
function nodeRow(name, point) {
  /** @type {{node: NodeStatus, status: RingStatus}} */
  let latest;
  const facts = panel("node-facts", describe);
  const menu = iconButton("ellipsis-vertical", `Actions for node ${name}`, (event) => {
    const { state, leaving } = latest.node;
    const up = state === "running" || state === "recovering";
    openMenu(event, [
      up && { label: "Suspend", icon: "circle-pause", run: () => suspend(name, () => latest.status) },
      !up && { label: "Revive", icon: "circle-play", run: () => revive(name) },
      !leaving && {
        label: "Remove from the ring",
        icon: "trash-2",
        danger: true,
        run: () => remove(latest.node, latest.status),
      },
      { label: "Lock out as stolen", icon: "lock", danger: true, run: () => lockOut(name, latest.status) },
    ]);
  });
  const healing = healingLine(name);
  const [enter, leave] = [() => point(name), () => point(null)];
  const pointing = { onpointerenter: enter, onpointerleave: leave, onfocusin: enter, onfocusout: leave };
  const element = h("div", { class: "node-row", "data-node": name, ...pointing }, facts.element, menu, healing.element);
  /** @type {(node: NodeStatus, status: RingStatus) => void} */
  const update = (node, status) => {
    latest = { node, status };
    facts.update({ node, troubles: troublesOf(name, status) });
    healing.update(node, status);
  };
  return { name, element, update };
}

/**
 * For a dead node: when the others start to make its copies anew.
 * @param {string} name
 */
function healingLine(name) {
  const text = h("span");
  const now = button("Replace now", () => replace(name));
  const element = h("div", { class: "node-healing" }, text, now);
  /** @type {(node: NodeStatus, status: RingStatus) => void} */
  const update = ({ state, replaced, leaving }, { healing = [], nodes, copies }) => {
    const due = healing.find(({ node }) => node === name);
    const holders = nodes.filter((node) => !node.replaced && !node.leaving).length - healing.length;
    element.hidden = state !== "crashed" || replaced || leaving || (!due && holders > copies);
    now.hidden = !due;
    fill(
      text,
      due
        ? `Healing starts ${countdown(due.starts_in_seconds)}`
        : "Healing needs a spare machine. Bring this one back, or add one.",
    );
  };
  return { element, update };
}

/** @param {number} seconds */
function countdown(seconds) {
  if (seconds === 0) return "now";
  if (seconds >= HOUR_SECONDS) return `in ${formatDuration(seconds)}`;
  return `in ${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

/** @param {string} name */
function replace(name) {
  return formDialog({
    title: `Replace node ${name} now?`,
    body: h(
      "p",
      {},
      "The others start to make new copies of all that it held. If it is only restarting, waiting saves that work.",
    ),
    action: "Replace",
    submit: () => order(name, "replace"),
  });
}

/** @param {{node: NodeStatus, troubles: Look[]}} facts */
function describe({ node, troubles }) {
  const { label, tone } = STATES[node.state];
  const title = h(
    "div",
    { class: "item-title" },
    h("strong", { class: "truncate" }, node.name),
    // Green beside a grave problem would say that all is well.
    badge(label, tone === "good" && troubles[0]?.tone === "bad" ? "plain" : tone),
    ...troubles.map((trouble) => badge(trouble.label, trouble.tone)),
    node.name === page.node && badge("This node"),
    node.leaving && badge("Leaving", "warn"),
    node.replaced && badge("Replaced"),
    node.damaged_chunks > 0 && badge(plural(node.damaged_chunks, "damaged chunk"), "bad"),
  );
  if (node.disk_total_bytes === 0) return h("div", {}, title, h("small", {}, `No answer from ${node.http}`));
  const detail = `Up ${formatDuration(node.uptime_seconds)} · ${plural(node.load, "request")} · v${node.version}`;
  const share = diskShare(node);
  return [
    h("div", {}, title, h("small", {}, detail)),
    h(
      "div",
      { class: "node-disk", title: `Ringbox holds ${formatBytes(node.chunk_bytes)} here` },
      h("progress", { value: share, class: share > NEARLY_FULL && "bad", "aria-label": "Disk" }),
      h("small", {}, `${formatBytes(node.disk_free_bytes)} free of ${formatBytes(node.disk_total_bytes)}`),
    ),
  ];
}

/**
 * @param {string} name
 * @param {() => RingStatus} status the latest
 */
function suspend(name, status) {
  const risky = status().can_stop === 0;
  const warning = h("div", { class: "inline-load" }, risky && outageWarning(name, status()));
  const submit = () => {
    if (status().can_stop > 0 || warning.hasChildNodes()) return order(name, "suspend");
    fill(warning, outageWarning(name, status()));
    throw new Error("The ring has changed since this was opened. Read the warning, and confirm again.");
  };
  return formDialog({
    title: `Suspend node ${name}?`,
    body: [
      h("p", {}, "It hands its work to the others and serves nothing until you revive it. Its data stays."),
      name === page.node && notice("info", "This page comes from that node. It will offer you another."),
      warning,
    ],
    action: risky ? "Suspend anyway" : "Suspend",
    danger: risky,
    submit,
  });
}

/**
 * What stops if `name` does, in a ring that has no node to spare.
 * @param {string} name
 * @param {RingStatus} status
 */
function outageWarning(name, { nodes, copies }) {
  const holders = nodes.filter((node) => !node.replaced && !node.leaving);
  const away = holders.filter((node) => node.name !== name && node.state !== "running");
  const left = holders.filter((node) => node.name !== name && ["running", "recovering"].includes(node.state));
  // With no majority of the copies left anywhere, every partition stops. Otherwise it depends on the layout.
  const isTotal = left.length <= Math.min(copies, holders.length) / 2;
  const causes = away.map((node) => ` Node ${node.name} is ${node.state === "crashed" ? "down" : node.state}.`);
  const stops = [
    "Saving, changing and deleting files and mail",
    "Receiving and sending mail",
    "Signing in, for admins too",
    "Up-to-date reading: pages may show old data or none, and network folders stop",
  ];
  const wayBack = `If you cannot revive it from this page then, run \`ringbox-node revive ${name}\` on a node.`;
  return notice(
    "bad",
    h("strong", {}, "The ring has no node to spare."),
    causes.join(""),
    isTotal
      ? " Until a node is back, this stops for everyone:"
      : " Until a node is back, this may stop for many accounts:",
    h(
      "ul",
      { class: "stops" },
      stops.map((stop) => h("li", {}, stop)),
    ),
    withCode(wayBack),
  );
}

/**
 * @param {NodeStatus} node
 * @param {RingStatus} status
 */
function remove({ name, state }, { nodes, copies }) {
  const left = nodes.filter((node) => node.name !== name && !node.leaving).length;
  const how = state === "crashed" ? "The others make new copies of what it held." : "It first hands its data on.";
  const warning = `That leaves ${plural(left, "node")}, too few for ${copies} copies of your data.`;
  return formDialog({
    title: `Remove node ${name} from the ring?`,
    body: [
      h(
        "p",
        {},
        `${how} If a nodes.json lists it, take it out afterwards. It keeps the ring's secret, so lock a stolen one out instead.`,
      ),
      left < copies && notice("bad", warning),
    ],
    action: "Remove",
    danger: true,
    submit: () => order(name, "remove"),
  });
}

/**
 * @param {string} name
 * @param {"suspend" | "revive" | "remove" | "replace"} verb
 */
function order(name, verb) {
  return api.post(`/admin/nodes/${encodeURIComponent(name)}/${verb}`);
}
