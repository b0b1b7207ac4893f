// Long work that an admin has ordered, such as a restore, and how far it has come.

import { explain } from "../lib/api.js";
import { badge, notice } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { formatDateTime } from "../lib/format.js";
import { itemRow } from "../lib/items.js";
import { section } from "../lib/section.js";
import { follow } from "./follow.js";
import { panel } from "./panel.js";

/**
 * @typedef {{id: string, summary: string, ordered: string, state: string, error: string | null,
 *   progress: {added: number, beside: number, already_there: number, failed: number, failures: string[]}}} Task
 */

const ASK_EVERY_MS = 2000;
const FAILURE_SHOWN_MS = 7 * 86_400_000;

/**
 * It is hidden while there is no task.
 * @param {AbortSignal} signal
 * @param {{brief?: boolean}} [options] `brief` leaves out what ended well before the page was opened, and old failures
 */
export function taskSection(signal, { brief = false } = {}) {
  const list = panel("items tasks", (/** @type {Task[]} */ tasks) => tasks.map(taskRow));
  const trouble = h("div", { class: "inline-load" });
  const element = section("Tasks", "The ring finishes them even if you close this page.", trouble, list.element);
  element.hidden = true;
  /** @type {Task[]} */
  let known = [];
  /** @type {Set<string>} */
  const watched = new Set();
  /** @param {Task} task */
  const isNews = ({ state, ordered }) =>
    state === "running" || (state !== "done" && Date.now() - Date.parse(ordered) < FAILURE_SHOWN_MS);
  /** @param {Task[]} all */
  const show = (all) => {
    known = all.filter((task) => !brief || watched.has(task.id) || isNews(task));
    for (const { id } of known) watched.add(id);
    element.hidden = known.length === 0;
    fill(trouble);
    list.update(known);
  };
  follow(
    { route: "/admin/tasks", everyMs: ASK_EVERY_MS, signal },
    ({ tasks }) => show(tasks),
    (error) => fill(trouble, notice("warn", `This list is not up to date. ${explain(error)}`)),
  );
  /** @param {Task} task one that has just been ordered */
  const add = (task) => {
    show([task, ...known.filter(({ id }) => id !== task.id)]);
    element.scrollIntoView({ block: "nearest" });
  };
  return { element, add };
}

/** @param {Task} task */
function taskRow({ summary, ordered, state, error, progress }) {
  const { added, beside, already_there: there, failed, failures } = progress;
  const verdict =
    state === "running"
      ? badge(error ? "Waiting" : "Running", error ? "warn" : "info")
      : badge(state === "done" ? "Done" : error ? "Failed" : "Incomplete", state === "done" ? "good" : "bad");
  const counts = [
    formatDateTime(ordered),
    `${added.toLocaleString()} added`,
    beside > 0 && `${beside.toLocaleString()} added under another name`,
    there > 0 && `${there.toLocaleString()} already there`,
    failed > 0 && `${failed.toLocaleString()} left out`,
  ];
  const unnamed = failed > failures.length && `And ${(failed - failures.length).toLocaleString()} more.`;
  const causes = [error && explain(error), ...failures, unnamed];
  return itemRow(
    state === "running" ? "refresh-cw" : state === "done" ? "circle-check" : "circle-alert",
    [h("bdi", {}, summary), verdict],
    [
      counts.filter(Boolean).join(" · "),
      ...causes.map((cause) => cause && h("bdi", { class: "delivery-error" }, cause)),
    ],
  );
}
