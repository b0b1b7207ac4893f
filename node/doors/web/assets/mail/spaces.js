// Whose mail a request works on. A space is the account's own mail, or a shared mailbox of one of its groups.
//
// Every view, message and draft names its space, since a draft or an Undo outlives a switch to another.

import { ApiError, api, apiUrl, hasCode, hasStatus, jsonOf, request } from "../lib/api.js";

/** @import { Options, Query } from "../lib/api.js" */
/** @typedef {{id: string, name: string, address: string, unseen: number}} SharedMailbox */

export const HOME = "home";
export const CLOSED_TITLE = "This shared mailbox is not open to you";
export const CLOSED_REASON = "You are not in its group any more, or it has been deleted. An admin can tell you which.";

/** @type {SharedMailbox[]} */
let shared = [];

/** As they were last seen. */
export function sharedMailboxes() {
  return shared;
}

/** @param {AbortSignal} [signal] */
export async function fetchSharedMailboxes(signal) {
  shared = (await api.get("/mail/spaces", {}, signal)).spaces;
  return shared;
}

/** @param {string} space */
export function spaceName(space) {
  return space === HOME ? "My mail" : (shared.find(({ id }) => id === space)?.address ?? "Shared mailbox");
}

/** @param {URL} url */
export function spaceAt(url) {
  return url.searchParams.get("space") || HOME;
}

/**
 * The address of a page, in a space.
 * @param {string} space
 * @param {string} path
 * @param {Record<string, string>} [query]
 */
export function pageUrl(space, path, query = {}) {
  const search = String(new URLSearchParams({ ...(space !== HOME && { space }), ...query }));
  return search ? `${path}?${search}` : path;
}

/**
 * Whether `error` means that the space is not, or no longer, the account's to use.
 * @param {unknown} error
 */
export function isClosed(error) {
  return hasCode(error, "space_closed");
}

/**
 * As `api`, for the routes of one space.
 * @param {string} space
 */
export function mailApi(space) {
  /** @param {Query} [query] */
  const within = (query) => ({ ...query, space: space === HOME ? null : space });
  /** @type {(method: string, route: string, options?: Options) => Promise<Response>} */
  const send = (method, route, options) =>
    request(method, route, { ...options, query: within(options?.query) }).catch(async (error) => {
      throw (await hasClosed(space, error)) ? new ApiError(410, "space_closed", `${CLOSED_TITLE}.`) : error;
    });
  /** @type {(method: string, route: string, options?: Options) => Promise<any>} */
  const call = (method, route, options) => send(method, route, options).then(jsonOf);
  return {
    request: send,
    /** @type {(route: string, query?: Query) => string} */
    url: (route, query) => apiUrl(route, within(query)),
    /** @type {(route: string, query?: Query, signal?: AbortSignal) => Promise<any>} */
    get: (route, query, signal) => call("GET", route, { query, signal }),
    /** @type {(route: string, json?: unknown, query?: Query) => Promise<any>} */
    post: (route, json, query) => call("POST", route, { json, query }),
    /** @type {(route: string, json?: unknown) => Promise<any>} */
    put: (route, json) => call("PUT", route, { json }),
    /** @type {(route: string, json?: unknown) => Promise<any>} */
    patch: (route, json) => call("PATCH", route, { json }),
    /** @type {(route: string) => Promise<any>} */
    delete: (route) => call("DELETE", route),
  };
}

/**
 * A former member gets the same 404 as for a missing folder, so the list of spaces decides.
 * @param {string} space
 * @param {unknown} error
 */
async function hasClosed(space, error) {
  if (space === HOME || !hasStatus(error, 404)) return false;
  const all = await fetchSharedMailboxes().catch(() => null);
  return all !== null && !all.some(({ id }) => id === space);
}
