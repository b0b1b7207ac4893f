// One node's own partitions, rows, cells and chunks. All that is chosen is in the address.

import { api } from "../lib/api.js";
import { badge, field, select } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { formatBytes } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { page } from "../lib/page.js";
import { navigate } from "../lib/router.js";
import { section } from "../lib/section.js";
import { emptyState, morePages } from "../lib/states.js";

/** @import { Child } from "../lib/dom.js" */
/**
 * @typedef {{partition: number, coordinator: string | null, voters: string[], term: number, applied: number}} Partition
 * @typedef {{column: string, value: string, size: number, version: number, masked: boolean}} Cell
 * @typedef {{number: number, row: string, index: number, size: number, hash: string}} Chunk
 * @typedef {{node: string, format: string, show: string, partition?: string, row?: string, chunk?: string}} Place
 */

const SHOWN_BYTES = 4096;
const LINE_BYTES = 16;

/** @param {AbortSignal} signal */
export async function rawData(signal) {
  /** @type {Place} */
  const place = { node: page.node, format: "text", show: "partitions" };
  Object.assign(place, Object.fromEntries(new URLSearchParams(location.search)));
  /** @type {{nodes: {name: string, state: string}[]}} */
  const { nodes } = await api.get("/admin/status", {}, signal);
  const { node, format } = place;
  const choices = h(
    "div",
    { class: "field-row raw-choices" },
    choice(
      "Node",
      node,
      nodes.map(({ name, state }) => [name, state === "running" ? name : `${name} (${state})`]),
      (name) => ({ ...place, node: name, chunk: undefined }),
    ),
    choice("Show", place.show, Object.entries({ partitions: "Partitions", chunks: "Chunks" }), (show) => ({
      node,
      format,
      show,
    })),
    choice("Bytes as", format, Object.entries({ text: "Text", hex: "Hex" }), (format) => ({ ...place, format })),
  );
  const text = "What one node has on its own disk. Password hashes, tokens and keys are masked; users’ files are not.";
  return section("One node’s data", text, choices, trail(place), contents(place));
}

/**
 * @param {string} label
 * @param {string} chosen
 * @param {[string, string][]} options
 * @param {(value: string) => Place} leadsTo
 */
function choice(label, chosen, options, leadsTo) {
  const control = select(options, { onchange: () => navigate(address(leadsTo(control.value))) });
  control.value = chosen;
  return field(label, control);
}

/** @param {Place} place */
function address(place) {
  return `/admin/raw?${new URLSearchParams(Object.entries(place).filter(([, value]) => value !== undefined))}`;
}

/**
 * @param {Place} place
 * @param {Child} text
 */
function link(place, text) {
  return h("a", { href: address(place) }, text);
}

/** @param {Place} place */
function trail({ node, format, show, partition, row, chunk }) {
  const top = { node, format, show };
  const steps = [
    link(top, show === "chunks" ? "Chunks" : "Partitions"),
    partition && link({ ...top, partition }, `Partition ${partition}`),
    row && h("span", {}, row),
    chunk && h("span", {}, `Chunk ${chunk}`),
  ];
  return h("nav", { class: "raw-trail", "aria-label": "Place" }, steps);
}

/** @param {Place} place */
function contents(place) {
  const { node, format, partition, row, chunk } = place;
  const base = `/admin/nodes/${encodeURIComponent(node)}`;
  /** @type {(route: string, field: string, row: (item: any) => Node, query?: Record<string, string>) => Node} */
  const list = (route, field, row, query) =>
    pagedList({ route: base + route, query, field, row, empty: emptyState("server", `No ${field} here`) }).element;
  if (chunk) return chunkParts(`${base}/chunks/${encodeURIComponent(chunk)}`, format);
  if (row) return list("/cells", "cells", (cell) => cellCard(cell, format), { row, format });
  if (place.show === "chunks") return list("/chunks", "chunks", (chunk) => chunkRow(place, chunk));
  if (!partition) return list("/partitions", "partitions", (held) => partitionRow(place, held));
  return list(`/partitions/${encodeURIComponent(partition)}`, "rows", (row) =>
    itemRow("list", link({ ...place, row }, row), null),
  );
}

/**
 * @param {Place} place
 * @param {Partition} held
 */
function partitionRow(place, { partition, coordinator, voters, term, applied }) {
  const title = [
    link({ ...place, partition: String(partition) }, `Partition ${partition}`),
    coordinator ? badge(`Coordinated by ${coordinator}`) : badge("No coordinator", "bad"),
  ];
  return itemRow("server", title, `Held by ${voters.join(", ")} · term ${term} · applied ${applied.toLocaleString()}`);
}

/**
 * @param {Place} place
 * @param {Chunk} chunk
 */
function chunkRow(place, { number, row, index, size, hash }) {
  const detail = `${formatBytes(size)} · part ${index + 1} of a blob of ${row} · BLAKE3 ${hash.slice(0, 12)}…`;
  return itemRow("file", link({ ...place, chunk: String(number) }, `Chunk ${number}`), detail);
}

/**
 * @param {Cell} cell
 * @param {string} format
 */
function cellCard({ column, value, size, version, masked }, format) {
  const cut = size > SHOWN_BYTES ? `, the first ${formatBytes(SHOWN_BYTES)} shown` : "";
  return h(
    "div",
    { class: "raw-cell" },
    h("div", { class: "item-title" }, h("code", {}, column), masked && badge("Masked", "warn")),
    h("small", {}, `Version ${version} · ${formatBytes(size)}${cut}`),
    value && h("pre", { class: "raw-bytes", "data-format": format, tabindex: 0 }, shown(value, format, 0)),
  );
}

/**
 * @param {string} route
 * @param {string} format
 */
function chunkParts(route, format) {
  const bytes = h("pre", { class: "raw-bytes", "data-format": format, tabindex: 0 });
  /** @param {string} offset */
  const addPart = async (offset) => {
    const { data, next } = await api.get(route, { format, offset });
    bytes.append(shown(data, format, Number(offset)));
    return next?.toString();
  };
  return h("div", {}, bytes, morePages("0", addPart));
}

/**
 * Text as it is; hex in lines with their offsets and their ASCII.
 * @param {string} data
 * @param {string} format
 * @param {number} offset
 */
function shown(data, format, offset) {
  if (format !== "hex") return data;
  const pairs = data.match(/../g) ?? [];
  let text = "";
  for (let at = 0; at < pairs.length; at += LINE_BYTES) {
    const line = pairs.slice(at, at + LINE_BYTES);
    const ascii = String.fromCharCode(...line.map((pair) => parseInt(pair, 16))).replace(/[^ -~]/g, ".");
    text += `${(offset + at).toString(16).padStart(6, "0")}  ${line.join(" ").padEnd(3 * LINE_BYTES)} ${ascii}\n`;
  }
  return text;
}
