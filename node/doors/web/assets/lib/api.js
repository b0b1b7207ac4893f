// Calls the JSON API. Every failure is an `ApiError` whose message can be shown as it is.

const BASE = "/api/v1";

/** Fires "unreachable", "suspended", "failing", "signed-out", "stale" and "fresh" for the frame's banners. */
export const apiEvents = new EventTarget();

export class ApiError extends Error {
  /**
   * @param {number} status 0 if the node did not answer
   * @param {string} code
   * @param {string} message
   */
  constructor(status, code, message) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

/** @typedef {Record<string, string | number | boolean | string[] | null | undefined>} Query */
/**
 * @typedef {object} Options
 * @property {Query} [query]
 * @property {unknown} [json]
 * @property {BodyInit} [body]
 * @property {Record<string, string>} [headers]
 * @property {AbortSignal} [signal]
 */

/**
 * Escapes each segment of a path for use in a URL.
 * @param {string} path
 */
export function encodePath(path) {
  return path.split("/").map(encodeURIComponent).join("/");
}

/**
 * The address of an API route, for `href` and `src`.
 * @param {string} route already escaped
 * @param {Query} [query]
 */
export function apiUrl(route, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === null || value === undefined ? [] : [value].flat().map((one) => [name, String(one)]),
  );
  return BASE + route + (pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : "");
}

/**
 * Sends a request and returns the reply if it is a success.
 * @param {string} method
 * @param {string} route
 * @param {Options} [options]
 */
export async function request(method, route, { query, json, body, headers = {}, signal } = {}) {
  const init =
    json === undefined
      ? { body, headers }
      : { body: JSON.stringify(json), headers: { "Content-Type": "application/json", ...headers } };
  const reply = await fetch(apiUrl(route, query), { method, signal, ...init }).catch((error) => {
    throw signal?.aborted ? error : unreachable();
  });
  if (!reply.ok) throw refusal(reply.status, await reply.text().catch(() => ""));
  if (method === "GET") apiEvents.dispatchEvent(new Event(reply.headers.has("Ringbox-Stale") ? "stale" : "fresh"));
  return reply;
}

/**
 * As `request`, but returns the reply's JSON, or null if it has none.
 * @param {string} method
 * @param {string} route
 * @param {Options} [options]
 * @returns {Promise<any>}
 */
export async function call(method, route, options) {
  return jsonOf(await request(method, route, options));
}

/**
 * @param {Response} reply
 * @returns {Promise<any> | null}
 */
export function jsonOf(reply) {
  return reply.headers.get("Content-Type")?.includes("json") ? reply.json() : null;
}

export const api = {
  /** @type {(route: string, query?: Query, signal?: AbortSignal) => Promise<any>} */
  get: (route, query, signal) => call("GET", route, { query, signal }),
  /** @type {(route: string, json?: unknown) => Promise<any>} */
  post: (route, json) => call("POST", route, { json }),
  /** @type {(route: string, json?: unknown) => Promise<any>} */
  put: (route, json) => call("PUT", route, { json }),
  /** @type {(route: string, json?: unknown) => Promise<any>} */
  patch: (route, json) => call("PATCH", route, { json }),
  /** @type {(route: string, query?: Query) => Promise<any>} */
  delete: (route, query) => call("DELETE", route, { query }),
};

/**
 * As `request`, with progress while `body` is sent, which `fetch` cannot report.
 * @param {string} method
 * @param {string} route
 * @param {Omit<Options, "json" | "body"> & {body: Blob, onProgress: (sent: number) => void}} options
 * @returns {Promise<XMLHttpRequest>}
 */
export function send(method, route, { query, body, headers = {}, signal, onProgress }) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const transfer = new XMLHttpRequest();
    const abort = () => transfer.abort();
    transfer.open(method, apiUrl(route, query));
    for (const [name, value] of Object.entries(headers)) transfer.setRequestHeader(name, value);
    transfer.upload.onprogress = (event) => onProgress(event.loaded);
    transfer.onload = () =>
      transfer.status < 400 ? resolve(transfer) : reject(refusal(transfer.status, transfer.responseText));
    transfer.onerror = () => reject(unreachable());
    transfer.onabort = () => reject(signal?.reason);
    transfer.onloadend = () => signal?.removeEventListener("abort", abort);
    signal?.addEventListener("abort", abort);
    transfer.send(body);
  });
}

/**
 * Whether `error` only means that the user went elsewhere or cancelled.
 * @param {unknown} error
 */
export function isAbort(error) {
  return error instanceof DOMException && error.name === "AbortError";
}

/**
 * @param {unknown} error
 * @param {...number} statuses
 */
export function hasStatus(error, ...statuses) {
  return error instanceof ApiError && statuses.includes(error.status);
}

/**
 * @param {unknown} error
 * @param {...string} codes
 */
export function hasCode(error, ...codes) {
  return error instanceof ApiError && codes.includes(error.code);
}

/**
 * The sentence to show for anything that was thrown.
 * @param {unknown} error
 */
export function explain(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.charAt(0).toUpperCase() + text.slice(1) + (/[.!?]$/.test(text) ? "" : ".");
}

function unreachable() {
  apiEvents.dispatchEvent(new Event("unreachable"));
  return new ApiError(0, "unreachable", "The node did not answer. Check your connection and try again.");
}

/**
 * @param {number} status
 * @param {string} body
 */
function refusal(status, body) {
  if (status === 401) apiEvents.dispatchEvent(new Event("signed-out"));
  try {
    const { error, message } = JSON.parse(body);
    if (error === "node_suspended") apiEvents.dispatchEvent(new Event("suspended"));
    if (error === "disk_failing") apiEvents.dispatchEvent(new Event("failing"));
    // The node's own advice is meant for programs.
    if (error === "not_signed_in") return new ApiError(status, error, "You are not signed in.");
    if (typeof message === "string") return new ApiError(status, error, message);
  } catch {
    // The reply to HEAD has no body, and a proxy's is not ours.
  }
  return new ApiError(status, "failed", `The node answered with status ${status}. Try again in a moment.`);
}
