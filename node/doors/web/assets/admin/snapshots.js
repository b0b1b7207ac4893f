// Looks into a snapshot of the backup, and restores what the admin picks.
//
// A snapshot is shown as one tree: `/ACCOUNT/Files/…` and `/ACCOUNT/Mail`.

import { fileIcon } from "../drive/file-icon.js";
import { breadcrumbs } from "../drive/folder-listing.js";
import { join } from "../drive/paths.js";
import { api } from "../lib/api.js";
import { avatar, button, field } from "../lib/controls.js";
import { formDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes, formatDateTime, quoted } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { emptyState, load, morePages } from "../lib/states.js";

/** @import { Task } from "./tasks.js" */
/** @typedef {{id: string, time: string}} Snapshot */
/** @typedef {{account: string, path?: string, mailbox?: string}} Part */
/**
 * @typedef {object} Row
 * @property {string} name
 * @property {Element} picture
 * @property {boolean} [opens]
 * @property {number} [size]
 * @property {Part} [part] what its button restores
 */

const FILES = "Files";
const MAIL = "Mail";

const toTheSecond = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

/**
 * @param {(task: Task) => void} onOrdered
 * @param {AbortSignal} signal
 */
export function snapshotBrowser(onOrdered, signal) {
  const picker = h("div", { class: "picker snapshot" });
  const choice = h("select", { name: "snapshot", onchange: () => enter(current) });
  /** @type {Snapshot[]} */
  let known = [];
  let current = "/";

  /** @param {string} place */
  const enter = (place) => {
    const snapshot = known.find(({ id }) => id === choice.value);
    if (!snapshot) return;
    current = place;
    const list = h("div", { class: "scroll", tabindex: -1 });
    const crumb = (/** @type {string} */ to, /** @type {string} */ name) =>
      h("button", { type: "button", onclick: () => enter(to) }, name);
    const hadFocus = picker.contains(document.activeElement);
    fill(picker, h("header", {}, breadcrumbs(place, crumb, "All accounts")), list);
    if (hadFocus) list.focus();
    /** @param {Row} row */
    const draw = (row) =>
      drawRow(
        row,
        () => enter(join(place, row.name)),
        (part) => restore(snapshot, part, onOrdered),
      );
    load(list, async () => {
      const rows = h("div");
      /** @param {string} [after] */
      const addPage = async (after) => {
        const page = await contents(snapshot, place, after, signal);
        rows.append(...page.rows.map(draw));
        return page.next;
      };
      const next = await addPage();
      return rows.hasChildNodes() ? [rows, morePages(next, addPage)] : emptyState("folder-open", "Nothing was in here");
    });
  };

  /**
   * The snapshot that is shown stays for as long as it is kept.
   * @param {Snapshot[]} snapshots oldest first
   */
  const update = (snapshots) => {
    if (JSON.stringify(snapshots) === JSON.stringify(known)) return;
    const shown = choice.value;
    known = snapshots;
    const options = snapshots.map(({ id, time }) =>
      h("option", { value: id, selected: id === shown }, toTheSecond.format(new Date(time))),
    );
    fill(choice, options.reverse());
    if (choice.value !== shown) enter(current);
  };
  return { element: [field("Snapshot", choice), picker], update };
}

/**
 * @param {Snapshot} snapshot
 * @param {string} place
 * @param {string | undefined} after
 * @param {AbortSignal} signal
 * @returns {Promise<{rows: Row[], next?: string | null}>}
 */
async function contents({ id }, place, after, signal) {
  const [account, branch, ...folders] = place.split("/").filter(Boolean);
  const path = branch === FILES ? `/${folders.join("/")}` : undefined;
  /** @type {{accounts: string[], mailboxes: string[], entries: {name: string, kind: "file" | "folder", size: number}[], next: string | null}} */
  const found = await api.get("/admin/backup/contents", { snapshot: id, account, path, after }, signal);
  if (account === undefined) {
    return {
      rows: found.accounts
        .sort()
        .map((name) => ({ name, picture: avatar(name), opens: true, part: { account: name } })),
    };
  }
  if (branch === MAIL) {
    return {
      rows: found.mailboxes.map((name) => ({ name, picture: icon("inbox"), part: { account, mailbox: name } })),
    };
  }
  if (path === undefined) {
    const files = { name: FILES, picture: icon("hard-drive"), opens: true, part: { account, path: "/" } };
    return { rows: [files, { name: MAIL, picture: icon("mail"), opens: true }] };
  }
  const rows = found.entries.map((entry) => ({
    name: entry.name,
    picture: fileIcon(entry),
    opens: entry.kind === "folder",
    size: entry.kind === "file" ? entry.size : undefined,
    part: { account, path: join(path, entry.name) },
  }));
  return { rows, next: found.next };
}

/**
 * @param {Row} row
 * @param {() => void} open
 * @param {(part: Part) => unknown} pick
 */
function drawRow({ name, picture, opens, size, part }, open, pick) {
  const label = [picture, h("bdi", { class: "truncate", title: name }, name)];
  // The second click of a double click would land on a row of the folder that the first has opened.
  const onclick = (/** @type {MouseEvent} */ event) => event.detail > 1 || open();
  const action = part && button("Restore", () => pick(part), { kind: "quiet" });
  if (action) action.ariaLabel = `Restore ${name}`;
  return h(
    "div",
    { class: "snapshot-row" },
    opens
      ? h(
          "button",
          { type: "button", class: "picker-row", "aria-label": `Open ${name}`, onclick },
          label,
          icon("chevron-right"),
        )
      : h("div", { class: "picker-row" }, label, size !== undefined && h("small", {}, formatBytes(size))),
    action,
  );
}

/**
 * @param {Snapshot} snapshot
 * @param {Part} part
 * @param {(task: Task) => void} onOrdered
 */
async function restore({ id, time }, part, onOrdered) {
  const { account, path, mailbox } = part;
  const whole = path === undefined && mailbox === undefined;
  const what = mailbox
    ? `the mailbox ${quoted(mailbox)}`
    : whole
      ? "everything"
      : path === "/"
        ? "all files"
        : quoted(path ?? "");
  const clash = mailbox
    ? "Messages that it still has are not added again."
    : "A file that has changed since then stays, and the old one is put beside it with the date in its name.";
  /** @type {Task | undefined} */
  let task;
  await formDialog({
    title: `Restore ${what} of ${account}?`,
    body: [
      h("p", {}, `What is missing comes back where it was on ${formatDateTime(time)}. ${clash}`),
      h("small", {}, "If the account has been deleted, it is made again, with its password of that time."),
    ],
    action: "Restore",
    // The ring takes an order that is under way only once, so a second try after a lost reply is safe.
    submit: async () => (task = await api.post("/admin/backup/restore", { snapshot: id, ...part })),
  });
  if (task) onOrdered(task);
}
