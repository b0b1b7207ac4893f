// The addresses that a space can send from, each with its name and signature.

import { h } from "../../lib/dom.js";
import { mailApi } from "../spaces.js";
import { tidy } from "./editor/lines.js";
import { readText } from "./editor/plain-text.js";
import { readHtml } from "./editor/read-html.js";

/** @import { Person } from "../source.js" */
/** @typedef {Person & {signature: string, signature_html: string | null, default: boolean}} Identity */
/** @typedef {{identities: Identity[], undo_seconds: number}} Identities the default one is first */

export const IDENTITIES_ROUTE = "/mail/identities";

/** @type {Map<string, Identities>} */
const known = new Map();

/**
 * As they were last seen if the node does not answer, so that a message can still be begun.
 * @param {string} space
 * @returns {Promise<Identities>}
 */
export async function fetchIdentities(space) {
  const all = await mailApi(space)
    .get(IDENTITIES_ROUTE)
    .catch((error) => known.get(space) ?? Promise.reject(error));
  known.set(space, all);
  return all;
}

/**
 * The identity of the first of `people` that has one. `ann+shop` has that of `ann`, and keeps its tag.
 * @param {Identity[]} identities
 * @param {{address: string}[]} people
 * @returns {Identity | undefined}
 */
export function identityAmong(identities, people) {
  /** @param {string} wanted */
  const exact = (wanted) => identities.find(({ address }) => address === wanted);
  for (const address of people.map((person) => person.address.toLowerCase())) {
    const identity = exact(address) ?? exact(address.replace(/\+[^@]*@/, "@"));
    if (identity) return { ...identity, address };
  }
}

/**
 * The lines of a signature, as they are edited in the settings.
 * @param {Identity} identity
 */
export function signatureLines({ signature, signature_html }) {
  return tidy(signature_html ? readHtml(signature_html) : readText(signature));
}

/**
 * A signature as it goes into a message, under the line by which mail programs know one (RFC 3676, 4.3).
 * @param {Identity | undefined} identity
 */
export function signatureBlock(identity) {
  if (!identity?.signature && !identity?.signature_html) return null;
  const block = signatureLines(identity);
  if (block.firstChild?.textContent?.trim() !== "--") block.prepend(h("div", {}, "--\u00a0"));
  return block;
}
