// Says above the mail when it is being forwarded or answered. Whoever steals a password sets these, so
// they cannot be dismissed.

import { notice } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { formatDay, formatList } from "../lib/format.js";
import { dayOf, fetchRules, holidayState } from "./rules.js";
import { poll } from "./source.js";
import { mailApi, pageUrl } from "./spaces.js";

/** @import { Rules, Scripts, Vacation } from "./rules.js" */
/** @typedef {{tone: "info" | "warn", text: string, part: string}} Reminder */

const POLL_MS = 60_000;

/**
 * @param {string} space
 * @param {AbortSignal} signal
 */
export function reminders(space, signal) {
  const element = h("div", { class: "mail-notices" });
  const api = mailApi(space);
  let shown = "";
  /** @param {Reminder} reminder */
  const line = ({ tone, text, part }) =>
    notice(tone, text, " ", h("a", { href: pageUrl(space, `/settings/mail/${part}`) }, "Review"));
  poll(POLL_MS, signal, async () => {
    const [rules, vacation, script] = await Promise.all([
      fetchRules(space),
      api.get("/mail/vacation", {}, signal),
      api.request("GET", "/mail/sieve", { signal }).then((reply) => reply.text()),
    ]);
    const scripts = script ? await api.get("/mail/scripts", {}, signal) : null;
    const all = [...ofRules(rules), ...ofHoliday(vacation), ...ofScript(script, scripts)];
    if (JSON.stringify(all) !== shown) fill(element, all.map(line));
    shown = JSON.stringify(all);
  });
  return element;
}

/**
 * @param {Rules} rules
 * @returns {Generator<Reminder>}
 */
function* ofRules({ rules, forwarding: { enabled, to, keep_copy } }) {
  if (enabled && to.length > 0) {
    const text = `New mail is forwarded to ${formatList(to)}${keep_copy ? "" : ", and no copy stays here"}.`;
    yield { tone: "warn", text, part: "forwarding" };
  }
  const byRules = [...new Set(rules.flatMap((rule) => (rule.enabled && rule.forward_to) || []))];
  if (byRules.length > 0)
    yield { tone: "warn", text: `Rules forward some mail to ${formatList(byRules)}.`, part: "rules" };
}

/**
 * @param {Vacation} vacation
 * @returns {Generator<Reminder>}
 */
function* ofHoliday(vacation) {
  /** @param {string | null} moment */
  const day = (moment) => formatDay(`${dayOf(moment)}T12:00`);
  const state = holidayState(vacation);
  const until = vacation.until ? ` until ${day(vacation.until)}` : "";
  if (state === "on") yield { tone: "info", text: `The holiday reply is on${until}.`, part: "holiday" };
  if (state === "coming")
    yield { tone: "info", text: `The holiday reply starts on ${day(vacation.from)}.`, part: "holiday" };
}

/**
 * A word in a comment counts too: to skip comments without parsing the script would let a command hide as one.
 * @param {string} script
 * @param {Scripts | null} scripts
 * @returns {Generator<Reminder>}
 */
function* ofScript(script, scripts) {
  const part = "script";
  if (/\bredirect\b/i.test(script)) yield { tone: "warn", text: "The Sieve script may forward mail.", part };
  if (/\bvacation\b/i.test(script)) yield { tone: "info", text: "The Sieve script may send holiday replies.", part };
  if (scripts?.failure)
    yield { tone: "warn", text: "The Sieve script failed on a message, which was kept in Inbox.", part };
}
