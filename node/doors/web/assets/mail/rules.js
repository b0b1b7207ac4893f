// The routes for what happens to arriving mail: rules, blocked senders, forwarding, the holiday reply and the script.

import { hasStatus } from "../lib/api.js";
import { mailApi } from "./spaces.js";

/** @typedef {{field: string, header: string | null, test: string, negate: boolean, value: string}} Condition */
/**
 * @typedef {{name: string, enabled: boolean, any: boolean, conditions: Condition[], move_to: string | null,
 *   mark_read: boolean, flag: boolean, forward_to: string | null, discard: boolean, stop: boolean}} Rule
 */
/** @typedef {{enabled: boolean, to: string[], keep_copy: boolean}} Forwarding */
/** @typedef {{revision: number, rules: Rule[], blocked: string[], forwarding: Forwarding}} Rules */
/** @typedef {{enabled: boolean, subject: string, text: string, from: string | null, until: string | null}} Vacation */
/**
 * @typedef {{scripts: {name: string, active: boolean}[],
 *   failure: {line: number, message: string, at: string} | null}} Scripts
 */

const TRIES = 3;

/**
 * @param {string} space
 * @returns {Promise<Rules>}
 */
export function fetchRules(space) {
  return mailApi(space).get("/mail/rules");
}

/**
 * Applies `edit` to the rules as they are now, so that what another tab has changed meanwhile stays.
 * @param {string} space
 * @param {(now: Rules) => Partial<Rules>} edit
 * @returns {Promise<Rules>}
 */
export function changeRules(space, edit) {
  return untilUnopposed(async () => {
    const now = await fetchRules(space);
    return mailApi(space).put("/mail/rules", { ...now, ...edit(now) });
  });
}

/**
 * Runs a read and a conditional write again if another write came between them.
 * @template T
 * @param {() => Promise<T>} readAndWrite
 */
export async function untilUnopposed(readAndWrite) {
  for (let tries = 1; ; tries += 1) {
    try {
      return await readAndWrite();
    } catch (error) {
      if (!hasStatus(error, 412) || tries === TRIES) throw error;
    }
  }
}

/**
 * @param {string} space
 * @param {string} sender an address or a domain
 * @param {boolean} isBlocked
 */
export function setBlocked(space, sender, isBlocked) {
  return mailApi(space)[isBlocked ? "put" : "delete"](`/mail/blocked/${encodeURIComponent(sender)}`);
}

/**
 * Where today stands in a holiday.
 * @param {Vacation} vacation
 */
export function holidayState({ enabled, from, until }) {
  /** A bare day is in UTC. @type {(text: string, time: string) => number} */
  const instant = (text, time) => Date.parse(text.includes("T") ? text : `${text}T${time}Z`);
  if (!enabled) return "off";
  if (until && instant(until, "23:59:59") < Date.now()) return "over";
  return from && instant(from, "00:00:00") > Date.now() ? "coming" : "on";
}

/**
 * The day of a holiday's first or last moment, as it was written.
 * @param {string | null} moment
 */
export function dayOf(moment) {
  return moment?.slice(0, "2027-07-01".length) ?? "";
}
