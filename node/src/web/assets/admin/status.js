// The ring's status: its shape, and what its states look like.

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
 */

export const STATES = /** @type {const} */ ({
  running: { label: "Running", tone: "good", icon: "server" },
  recovering: { label: "Recovering", tone: "info", icon: "refresh-cw" },
  suspended: { label: "Suspended", tone: "warn", icon: "circle-pause" },
  crashed: { label: "Crashed", tone: "bad", icon: "cloud-off" },
});

/**
 * From 0 to 1.
 * @param {NodeStatus} node
 */
export function diskShare({ disk_total_bytes: total, disk_free_bytes: free }) {
  return total > 0 ? 1 - free / total : 0;
}
