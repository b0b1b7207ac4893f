// The list of nodes, and the orders that an admin gives them.

import { api } from "../lib/api.js";
import { badge, iconButton, notice } from "../lib/controls.js";
import { formDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes, formatDuration, plural } from "../lib/format.js";
import { openMenu } from "../lib/menu.js";
import { page } from "../lib/page.js";
import { toast } from "../lib/toast.js";
import { panel } from "./panel.js";
import { diskShare, STATES, troublesOf } from "./status.js";

/** @import { Look, NodeStatus, RingStatus } from "./status.js" */

const NEARLY_FULL = 0.9;

/** @param {(name: string | null) => void} point shows a node's successors in the drawing */
export function nodeList(point) {
  const element = h("div", { class: "node-list" });
  /** @type {ReturnType<typeof nodeRow>[]} */
  let rows = [];
  /** @param {RingStatus} status */
  const update = (status) => {
    const names = status.nodes.map(({ name }) => name);
    if (names.join() !== rows.map(({ name }) => name).join()) {
      rows = names.map((name) => nodeRow(name, point));
      fill(
        element,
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
      up && { label: "Suspend", icon: "circle-pause", run: () => suspend(latest.node, latest.status) },
      !up && { label: "Revive", icon: "circle-play", run: () => revive(name) },
      !leaving && {
        label: "Remove from the ring",
        icon: "trash-2",
        danger: true,
        run: () => remove(latest.node, latest.status),
      },
    ]);
  });
  const [enter, leave] = [() => point(name), () => point(null)];
  const pointing = { onpointerenter: enter, onpointerleave: leave, onfocusin: enter, onfocusout: leave };
  const element = h("div", { class: "node-row", "data-node": name, ...pointing }, facts.element, menu);
  /** @type {(node: NodeStatus, status: RingStatus) => void} */
  const update = (node, status) => {
    latest = { node, status };
    facts.update({ node, troubles: troublesOf(name, status) });
  };
  return { name, element, update };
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
 * @param {NodeStatus} node
 * @param {RingStatus} status
 */
function suspend({ name }, status) {
  const risky = status.can_stop === 0;
  const warning = "The ring has no node to spare. Some files and mail may be read-only until one is back.";
  return formDialog({
    title: `Suspend node ${name}?`,
    body: [
      h("p", {}, "It hands its work to the others and serves nothing until you revive it. Its data stays."),
      name === page.node && notice("info", "This page comes from that node. It will offer you another."),
      risky && notice("bad", warning),
    ],
    action: risky ? "Suspend anyway" : "Suspend",
    danger: risky,
    submit: () => order(name, "suspend"),
  });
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
    body: [h("p", {}, `${how} Afterwards, take it out of nodes.json.`), left < copies && notice("bad", warning)],
    action: "Remove",
    danger: true,
    submit: () => order(name, "remove"),
  });
}

/**
 * @param {string} name
 * @param {"suspend" | "revive" | "remove"} verb
 */
function order(name, verb) {
  return api.post(`/admin/nodes/${encodeURIComponent(name)}/${verb}`);
}
