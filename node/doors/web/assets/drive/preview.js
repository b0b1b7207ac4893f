// Shows a file over the page: an image, a PDF, text, or a player.

import { apiUrl, request } from "../lib/api.js";
import { button, iconButton, notice } from "../lib/controls.js";
import { showModal } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { emptyState, load } from "../lib/states.js";
import { fileIcon } from "./file-icon.js";

/** @import { Entry, Source } from "./source.js" */

const MAX_TEXT_BYTES = 1 << 19;

/**
 * @param {Source} source
 * @param {Entry} first
 * @param {Entry[]} [neighbours] what the arrows step through
 */
export function openPreview(source, first, neighbours = [first]) {
  const files = neighbours.filter((entry) => entry.kind === "file");
  let index = files.findIndex((entry) => entry.path === first.path);
  const title = h("div", { class: "preview-title" });
  const stage = h("div", { class: "preview-stage" });
  const previous = iconButton("chevron-left", "Previous file", () => step(-1));
  const next = iconButton("chevron-right", "Next file", () => step(1));
  /** @param {number} by */
  const step = (by) => {
    if (!files[index + by]) return;
    index += by;
    const entry = files[index];
    fill(title, fileIcon(entry), h("bdi", { class: "truncate" }, entry.name), h("small", {}, formatBytes(entry.size)));
    fill(stage, previewOf(source, entry));
    previous.disabled = index === 0;
    next.disabled = index === files.length - 1;
    dialog.focus();
  };
  /** @type {HTMLDialogElement} */
  const dialog = h(
    "dialog",
    { class: "preview", "aria-label": "Preview", tabindex: -1 },
    h(
      "header",
      {},
      iconButton("x", "Close", () => dialog.close()),
      title,
      files.length > 1 && [previous, next],
      iconButton("download", "Download", () => source.download([files[index]])),
    ),
    stage,
  );
  dialog.addEventListener("keydown", (event) => {
    const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (by && !(event.target instanceof HTMLMediaElement)) step(by);
  });
  showModal(dialog);
  step(0);
}

/**
 * @param {Source} source
 * @param {Entry} entry
 */
export function previewOf(source, entry) {
  const host = h("div", { class: "preview-content" });
  const src = apiUrl(source.fileRoute(entry.path), { inline: true });
  /** @param {string} reason */
  const offerDownload = (reason) => {
    const save = button("Download", () => source.download([entry]), { kind: "primary", icon: "download" });
    fill(host, emptyState("eye-off", "No preview", reason, save));
  };
  const onerror = () => offerDownload("This browser could not show the file.");
  const player = { src, controls: true, preload: "metadata", onerror };

  if (entry.preview === "image") fill(host, h("img", { src, alt: entry.name, onerror }));
  else if (entry.preview === "video") fill(host, h("video", player));
  else if (entry.preview === "audio") fill(host, h("div", { class: "player" }, icon("music"), h("audio", player)));
  else if (entry.preview === "text") load(host, () => textOf(source, entry));
  else if (entry.preview === "pdf" && navigator.pdfViewerEnabled) fill(host, h("iframe", { src, title: entry.name }));
  else offerDownload("Download the file to open it.");
  return host;
}

/**
 * @param {Source} source
 * @param {Entry} entry
 */
async function textOf(source, entry) {
  const cut = entry.size > MAX_TEXT_BYTES;
  const headers = cut ? { Range: `bytes=0-${MAX_TEXT_BYTES - 1}` } : undefined;
  const reply = await request("GET", source.fileRoute(entry.path), { headers });
  return h(
    "div",
    { class: "paper", tabindex: 0 },
    cut && notice("info", `This is the first ${formatBytes(MAX_TEXT_BYTES)}. Download the file to read the rest.`),
    h("pre", {}, decode(new Uint8Array(await reply.arrayBuffer()))),
  );
}

/**
 * UTF-16 by its byte order mark, else UTF-8 if it is valid, else what Windows used to write.
 * @param {Uint8Array} bytes
 */
function decode(bytes) {
  const marked = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.subarray(0, 2).join()];
  try {
    // As a stream, so that a character cut off at the end is no error.
    return new TextDecoder(marked ?? "utf-8", { fatal: !marked }).decode(bytes, { stream: true });
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}
