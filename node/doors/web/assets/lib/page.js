// What the node wrote into the page.

/**
 * @typedef {object} Page
 * @property {string} ring
 * @property {string} node the one that served the page
 * @property {string | null} publicOrigin where the ring is reached under its public name
 * @property {{name: string, url: string}[]} others where to go if it dies, best first
 * @property {"open" | "invite" | "closed"} signup
 * @property {number} keepJunkSeconds how long a message stays in Junk
 * @property {{username: string, admin: boolean} | null} account
 * @property {{status: number, message: string} | null} refusal why the page that was asked for is not shown
 */

/** @type {Page} */
export const page = JSON.parse(document.body.dataset.page ?? "{}");

/**
 * An address to give to other people and to programs. Under the ring's public name it outlives this node.
 * @param {string} path
 */
export function publicUrl(path) {
  return new URL(path, page.publicOrigin ?? location.origin).href;
}

/** @param {string} title */
export function setTitle(title) {
  document.title = `${title} · Ringbox`;
}
