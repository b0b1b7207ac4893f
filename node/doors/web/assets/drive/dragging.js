// Dragging: rows onto folders to move them, and files from the desktop to upload them.

import { h } from "../lib/dom.js";
import { attempt } from "../lib/toast.js";
import { moveInto, named } from "./actions.js";
import { isWithin, parentOf } from "./paths.js";
import { uploadDropped } from "./uploads/choose.js";

/** @import { Entry } from "./source.js" */

/**
 * The rows being dragged. A browser reveals a drag's own data only at the drop.
 * @type {Entry[]}
 */
let dragged = [];

/**
 * @param {HTMLElement} row
 * @param {() => Entry[]} entries
 */
export function makeDraggable(row, entries) {
  row.draggable = true;
  row.addEventListener("dragstart", ({ dataTransfer }) => {
    if (!dataTransfer) return;
    dragged = entries();
    const image = h("div", { class: "drag-image truncate" }, named(dragged));
    document.body.append(image);
    dataTransfer.effectAllowed = "move";
    dataTransfer.setData("application/x-ringbox-entries", "");
    dataTransfer.setDragImage(image, -8, -8);
    requestAnimationFrame(() => image.remove());
  });
  row.addEventListener("dragend", () => (dragged = []));
}

/**
 * @template {HTMLElement} E
 * @param {E} element
 * @param {string} folder
 */
export function acceptDrops(element, folder) {
  /** @param {DragEvent} event */
  const claim = (event) => {
    const movable =
      dragged.length > 0 && dragged.every(({ path }) => !isWithin(folder, path) && parentOf(path) !== folder);
    if (event.defaultPrevented || !(movable || hasFiles(event))) return false;
    event.preventDefault();
    return true;
  };
  element.addEventListener("dragover", (event) => element.classList.toggle("drop-target", claim(event)));
  element.addEventListener("dragleave", () => element.classList.remove("drop-target"));
  element.addEventListener("drop", (event) => {
    element.classList.remove("drop-target");
    const { dataTransfer } = event;
    if (!dataTransfer || !claim(event)) return;
    attempt(() => (hasFiles(event) ? uploadDropped(dataTransfer, folder) : moveInto([...dragged], folder)));
  });
  return element;
}

/**
 * Keeps the browser from opening a file that is dropped beside a target.
 * @param {AbortSignal} signal
 */
export function ignoreStrayDrops(signal) {
  /** @param {DragEvent} event */
  const refuse = (event) => {
    if (event.defaultPrevented || !event.dataTransfer || !hasFiles(event)) return;
    event.preventDefault();
    event.dataTransfer.dropEffect = "none";
  };
  addEventListener("dragover", refuse, { signal });
}

/** @param {DragEvent} event */
function hasFiles(event) {
  return event.dataTransfer?.types.includes("Files") ?? false;
}
