// Sizes, times and counts as people read them.

const BYTE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
/** @type {[string, number][]} */
const TIME_UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
];

const timeOnly = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
const dayOnly = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });
const dayAndYear = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });
const dayAndTime = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** @typedef {string | number | Date} Moment */

/** @param {number} bytes */
export function formatBytes(bytes) {
  let unit = 0;
  let amount = bytes;
  for (; amount >= 1000 && unit < BYTE_UNITS.length - 1; unit += 1) amount /= 1024;
  return `${amount.toLocaleString(undefined, { maximumFractionDigits: amount < 10 ? 1 : 0 })} ${BYTE_UNITS[unit]}`;
}

/**
 * For lists: the time if it is today, the day if it is this year, and else the whole date.
 * @param {Moment} moment
 */
export function formatDate(moment) {
  const date = new Date(moment);
  const now = new Date();
  if (date.toDateString() === now.toDateString()) return format(timeOnly, date);
  return format(date.getFullYear() === now.getFullYear() ? dayOnly : dayAndYear, date);
}

/** @param {Moment} moment */
export function formatDateTime(moment) {
  return format(dayAndTime, new Date(moment));
}

/** @param {number} seconds */
export function formatDuration(seconds) {
  const [unit, length] = TIME_UNITS.find(([, size]) => seconds >= size) ?? ["second", 1];
  return plural(Math.round(seconds / length), unit);
}

/** @param {Moment} moment */
export function formatDay(moment) {
  return format(dayAndYear, new Date(moment));
}

/**
 * "ada, bob and 12 more".
 * @param {string[]} names
 */
export function formatList(names, most = 5) {
  const shown = names.length > most ? [...names.slice(0, most - 1), `${names.length - most + 1} more`] : names;
  return shown.length > 1 ? `${shown.slice(0, -1).join(", ")} and ${shown.at(-1)}` : shown.join("");
}

/**
 * "3 hours ago" or "in 2 days".
 * @param {Moment} moment
 */
export function formatRelative(moment) {
  const seconds = (new Date(moment).getTime() - Date.now()) / 1000;
  if (Math.abs(seconds) < 60) return seconds > 5 ? "in a moment" : "just now";
  return seconds > 0 ? `in ${formatDuration(seconds)}` : `${formatDuration(-seconds)} ago`;
}

/**
 * "1 file" or "2,000 files".
 * @param {number} count
 * @param {string} one
 * @param {string} [many]
 */
export function plural(count, one, many = `${one}s`) {
  return `${count.toLocaleString()} ${count === 1 ? one : many}`;
}

/**
 * A name in quotes, isolated so that its direction marks cannot reorder the sentence round it.
 * @param {string} name
 */
export function quoted(name) {
  return `“\u2068${name}\u2069”`;
}

/**
 * @param {Intl.DateTimeFormat} style
 * @param {Date} date
 */
function format(style, date) {
  return Number.isNaN(date.getTime()) ? "—" : style.format(date);
}

/** @typedef {{used: number, quota: number | null, complete: boolean}} TablesUsage */

/**
 * What an account's tables take, or nothing if it has none.
 * @param {TablesUsage | undefined} tables
 */
export function formatTablesUsage(tables) {
  if (!tables?.used) return null;
  const { used, quota, complete } = tables;
  return `${formatBytes(used)}${complete ? "" : " or more"}${quota === null ? "" : ` of ${formatBytes(quota)}`} in tables`;
}
