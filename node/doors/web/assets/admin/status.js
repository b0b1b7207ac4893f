// The ring's status: its shape, and what its states look like.

/** @import { IconName } from "../lib/icons.js" */
/** @typedef {{code: string, node: string | null, message: string}} Problem */
/** @typedef {{label: string, tone: "good" | "info" | "warn" | "bad", icon: IconName}} Look */
/**
 * @typedef {{name: string, running: boolean, done: number, total: number | null, failures: number,
 *   last_error: string | null, last_error_seconds_ago: number | null}} Job
 */
/**
 * @typedef {object} NodeStatus
 * @property {string} name
 * @property {keyof typeof STATES} state
 * @property {string} http
 * @property {boolean} leaving
 * @property {boolean} replaced
 * @property {string[]} successors
 * @property {string} version
 * @property {number} uptime_seconds
 * @property {number} load
 * @property {number} disk_total_bytes
 * @property {number} disk_free_bytes
 * @property {number} chunk_bytes
 * @property {number} damaged_chunks
 * @property {Job[]} jobs
 */
/**
 * @typedef {object} RingStatus
 * @property {string} ring
 * @property {boolean} settled
 * @property {NodeStatus[]} nodes
 * @property {string} summary
 * @property {number} can_stop
 * @property {number} can_lose
 * @property {number} copies
 * @property {number} partitions
 * @property {number} partitions_without_quorum
 * @property {number} partitions_moving
 * @property {number} under_replicated
 * @property {number} owed_copies
 * @property {number} owed_bytes
 * @property {number} feature_level
 * @property {Problem[]} problems
 * @property {{node: string, starts_in_seconds: number}[]} [healing]
 */

export const STATES = /** @type {const} */ ({
  running: { label: "Running", tone: "good", icon: "server" },
  recovering: { label: "Recovering", tone: "info", icon: "refresh-cw" },
  suspended: { label: "Suspended", tone: "warn", icon: "circle-pause" },
  crashed: { label: "Crashed", tone: "bad", icon: "cloud-off" },
});

/**
 * "bad" is for what keeps a node or the ring from its work now.
 * @type {Record<string, Look | undefined>}
 */
const PROBLEMS = {
  no_quorum: { label: "No quorum", tone: "bad", icon: "octagon-alert" },
  node_down: { label: "Node down", tone: "bad", icon: "cloud-off" },
  disk_failing: { label: "Disk failing", tone: "bad", icon: "hard-drive" },
  disk_full: { label: "Disk full", tone: "bad", icon: "hard-drive" },
  database_damaged: { label: "Database damaged", tone: "bad", icon: "hard-drive" },
  rolled_back: { label: "Rolled back", tone: "bad", icon: "history" },
  cloned: { label: "Running twice", tone: "bad", icon: "copy" },
  replica_stopped: { label: "Replica stopped", tone: "bad", icon: "ban" },
  replicas_differ: { label: "Replicas differ", tone: "bad", icon: "copy" },
  port_closed: { label: "Port closed", tone: "bad", icon: "plug" },
  backup_damaged: { label: "Backup damaged", tone: "bad", icon: "archive" },
  node_suspended: { label: "Suspended", tone: "warn", icon: "circle-pause" },
  node_unresponsive: { label: "Unresponsive", tone: "warn", icon: "clock" },
  disk_slow: { label: "Disk slow", tone: "warn", icon: "hard-drive" },
  link_slow: { label: "Link slow", tone: "warn", icon: "clock" },
  clock_wrong: { label: "Clock wrong", tone: "warn", icon: "clock" },
  too_few_nodes: { label: "Too few nodes", tone: "warn", icon: "server" },
  upgrade_unfinished: { label: "Upgrade unfinished", tone: "warn", icon: "arrow-up" },
  certificate_expiring: { label: "Certificate expiring", tone: "warn", icon: "lock" },
  certificate_failing: { label: "No certificate", tone: "warn", icon: "lock" },
  backup_late: { label: "Backup late", tone: "warn", icon: "archive" },
  secret_outdated: { label: "Secret outdated", tone: "warn", icon: "key-round" },
  settings_unusable: { label: "Settings clash", tone: "warn", icon: "settings" },
  queue_stuck: { label: "Mail stuck", tone: "warn", icon: "send" },
  send_limit: { label: "Sending limit reached", tone: "warn", icon: "shield-alert" },
  work_stuck: { label: "Work stuck", tone: "warn", icon: "clock" },
  port_full: { label: "Port full", tone: "warn", icon: "plug" },
  sign_out_pending: { label: "Sign-out pending", tone: "warn", icon: "log-out" },
};
/** A node's state says these already. */
const SAID_BY_STATE = ["node_down", "node_suspended"];

/**
 * A newer node may name a problem that this page does not know.
 * @param {Problem} problem
 * @returns {Look}
 */
export function lookOf({ code }) {
  const label = code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
  return PROBLEMS[code] ?? { label, tone: "warn", icon: "triangle-alert" };
}

/** @param {Problem[]} problems */
export function gravestFirst(problems) {
  const rank = (/** @type {Problem} */ problem) => Number(lookOf(problem).tone !== "bad");
  return [...problems].sort((a, b) => rank(a) - rank(b));
}

/**
 * The kinds of problem that a node has, the gravest first.
 * @param {string} name
 * @param {RingStatus} status
 */
export function troublesOf(name, { problems }) {
  const own = problems.filter(({ node, code }) => node === name && !SAID_BY_STATE.includes(code));
  return [...new Map(gravestFirst(own).map((problem) => [problem.code, lookOf(problem)])).values()];
}

/**
 * From 0 to 1.
 * @param {NodeStatus} node
 */
export function diskShare({ disk_total_bytes: total, disk_free_bytes: free }) {
  return total > 0 ? 1 - free / total : 0;
}
