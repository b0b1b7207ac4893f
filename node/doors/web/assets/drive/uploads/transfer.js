// Sends one file: a small one in one request, any other by tus 1.0, which goes on from where it stopped.

import { api, hasStatus, request, send } from "../../lib/api.js";
import { myDrive } from "../source.js";

/** @typedef {{id: string, path: string, length: number, offset: number, modified: string | null}} Unfinished */
/**
 * @typedef {object} Transfer
 * @property {File} file
 * @property {string} path
 * @property {boolean} replace without it, a file at `path` gives a 412
 * @property {string} [id] of the tus upload, once there is one
 */
/** @typedef {{signal: AbortSignal, onProgress: (bytes: number) => void}} Watcher */

const MAX_SMALL_BYTES = 256 << 10;
const PIECE_BYTES = 32 << 20;
const TUS = { "Tus-Resumable": "1.0.0" };

/**
 * Returns once the file is stored. After a failure, call it again with the same `transfer` to go on.
 * @param {Transfer} transfer
 * @param {Watcher} watcher
 */
export async function sendFile(transfer, { signal, onProgress }) {
  const { file, path } = transfer;
  await checkReadable(file);
  if (file.size <= MAX_SMALL_BYTES) {
    const options = { query: { modified: modifiedOf(file) }, headers: condition(transfer), body: file };
    await send("PUT", myDrive.fileRoute(path), { ...options, signal, onProgress });
    return;
  }
  let offset = await resume(transfer, signal);
  while (offset < file.size) {
    const start = offset;
    const reply = await send("PATCH", `/uploads/${transfer.id}`, {
      headers: { ...TUS, "Upload-Offset": String(start), "Content-Type": "application/offset+octet-stream" },
      body: file.slice(start, start + PIECE_BYTES),
      signal,
      onProgress: (bytes) => onProgress(start + bytes),
    });
    offset = offsetIn(reply.getResponseHeader("Upload-Offset"));
  }
}

/**
 * The uploads that were begun, on any node, and not finished.
 * @returns {Promise<Unfinished[]>}
 */
export async function fetchUnfinished() {
  return (await api.get("/uploads", { limit: 1000 })).uploads;
}

/**
 * Whether `file` is the one that `upload` was sending.
 * @param {Unfinished} upload
 * @param {File} file
 */
export function isSameFile({ length, modified }, file) {
  return length === file.size && modified !== null && Date.parse(modified) === file.lastModified;
}

/** @param {string} id */
export function discard(id) {
  return request("DELETE", `/uploads/${id}`, { headers: TUS });
}

/**
 * Finds or makes the upload, and returns how much of it the ring has.
 * @param {Transfer} transfer
 * @param {AbortSignal} signal
 */
async function resume(transfer, signal) {
  const { file, path } = transfer;
  transfer.id ??= (await fetchUnfinished()).find((upload) => upload.path === path && isSameFile(upload, file))?.id;
  if (transfer.id) {
    try {
      const reply = await request("HEAD", `/uploads/${transfer.id}`, { headers: TUS, signal });
      return offsetIn(reply.headers.get("Upload-Offset"));
    } catch (error) {
      if (!hasStatus(error, 404, 410)) throw error;
    }
  }
  const headers = {
    ...TUS,
    ...condition(transfer),
    "Upload-Length": String(file.size),
    "Upload-Metadata": `path ${base64(path)},modified ${base64(modifiedOf(file))}`,
  };
  const reply = await request("POST", "/uploads", { headers, signal });
  transfer.id = reply.headers.get("Location")?.split("/").pop();
  return 0;
}

/**
 * A file that has changed since it was chosen would otherwise look like a failure of the network.
 * @param {File} file
 */
async function checkReadable(file) {
  await file
    .slice(0, 1)
    .arrayBuffer()
    .catch((cause) => {
      throw new Error("The file has changed or cannot be read. Choose it again.", { cause });
    });
}

/** @param {string | null} header */
function offsetIn(header) {
  if (!/^\d+$/.test(header ?? "")) throw new Error("The reply has no Upload-Offset. A proxy may have removed it.");
  return Number(header);
}

/**
 * @param {Transfer} transfer
 * @returns {Record<string, string>}
 */
function condition({ replace }) {
  return replace ? {} : { "If-None-Match": "*" };
}

/** @param {File} file */
function modifiedOf(file) {
  return new Date(file.lastModified).toISOString();
}

/** @param {string} text */
function base64(text) {
  return btoa(String.fromCodePoint(...new TextEncoder().encode(text)));
}
