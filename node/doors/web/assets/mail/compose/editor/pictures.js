// Pictures that go into the text of a message.

import { h } from "../../../lib/dom.js";

/** A larger file is scaled down, since the text is stored again at each save. An attachment never is. */
const MAX_UNSCALED_BYTES = 1 << 20;
const MAX_SIDE_PX = 1600;
const JPEG_QUALITY = 0.85;

/**
 * Whether every mail program shows it.
 * @param {File} file
 */
export function isPicture({ type }) {
  return /^image\/(png|jpeg|gif|webp)$/.test(type);
}

/** @param {File} file */
export async function pictureOf(file) {
  const bitmap = await createImageBitmap(file).catch((cause) => {
    throw new Error(`${file.name} cannot be shown as a picture. Attach it instead.`, { cause });
  });
  const isScaled = file.size > MAX_UNSCALED_BYTES && file.type !== "image/gif";
  const src = isScaled ? scaled(bitmap) : await dataUrl(file);
  bitmap.close();
  return h("img", { src, alt: file.name });
}

/**
 * @param {File} file
 * @returns {Promise<string>}
 */
export function dataUrl(file) {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result));
    reader.onerror = () => reject(new Error(`${file.name} cannot be read. Remove it, and attach it again.`));
    reader.readAsDataURL(file);
  });
}

/** @param {ImageBitmap} bitmap */
function scaled(bitmap) {
  const scale = Math.min(1, MAX_SIDE_PX / Math.max(bitmap.width, bitmap.height));
  const [width, height] = [bitmap.width, bitmap.height].map((side) => Math.ceil(side * scale));
  const canvas = h("canvas", { width, height });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  // JPEG would make what is transparent black.
  context.fillStyle = "#fff";
  context.fillRect(0, 0, width, height);
  context.drawImage(bitmap, 0, 0, width, height);
  return canvas.toDataURL("image/jpeg", JPEG_QUALITY);
}
