// The status page: whether the data is safe, the ring, and the work that is going on.

import { api, explain, hasCode } from "../lib/api.js";
import { button, notice } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { icon } from "../lib/icons.js";
import { page } from "../lib/page.js";
import { loadingState } from "../lib/states.js";
import { toast } from "../lib/toast.js";
import { charts } from "./charts.js";
import { checklistHint } from "./checklist.js";
import { ringDrawing } from "./drawing.js";
import { eventsPanel } from "./events.js";
import { follow } from "./follow.js";
import { nodeList, revive } from "./nodes.js";
import { panel, withCode } from "./panel.js";
import { problemsPanel } from "./problems.js";
import { copiesPanel, jobsPanel } from "./work.js";

/** @import { RingStatus } from "./status.js" */

const ASK_EVERY_MS = 1000;

/** @param {AbortSignal} signal */
export function overview(signal) {
  const drawing = ringDrawing();
  const panels = [
    verdict(),
    problemsPanel(),
    drawing,
    nodeList(drawing.point),
    copiesPanel(),
    { element: charts(signal), update: () => {} },
    jobsPanel(),
    eventsPanel(signal),
  ];
  const elements = panels.map(({ element }) => element);
  const board = h("div", { class: "board" }, loadingState());
  const trouble = panel("trouble", failure);
  trouble.update(null);
  follow(
    { route: "/admin/status", everyMs: ASK_EVERY_MS, signal },
    (/** @type {RingStatus} */ status) => {
      if (!elements[0].isConnected) fill(board, elements);
      board.classList.remove("outdated");
      trouble.update(null);
      for (const { update } of panels) update(status);
    },
    (error) => {
      board.classList.add("outdated");
      trouble.update({ message: explain(error), suspended: hasCode(error, "node_suspended") });
    },
  );
  return [trouble.element, checklistHint(), board];
}

/** @param {{message: string, suspended: boolean} | null} problem */
function failure(problem) {
  if (!problem) return null;
  if (!problem.suspended) return notice("bad", h("strong", {}, "The status is not up to date. "), problem.message);
  const text = notice("warn", `Node ${page.node} serves this page, and shows no status while it is suspended.`);
  return [text, button("Revive", () => revive(page.node), { icon: "circle-play" })];
}

function verdict() {
  const scrub = async () => {
    await api.post("/admin/scrub");
    toast("Every node is checking its data");
  };
  const view = panel("verdict", (/** @type {{tone: "good" | "warn" | "bad", summary: string}} */ { tone, summary }) => {
    const picture = /** @type {const} */ ({ good: "shield-check", warn: "shield-alert", bad: "octagon-alert" })[tone];
    return [
      h("span", { class: `verdict-icon ${tone}` }, icon(picture)),
      h("p", { role: "status" }, withCode(summary)),
      button("Check all data", scrub, { icon: "scan-search" }),
    ];
  });
  return {
    element: view.element,
    update: (/** @type {RingStatus} */ status) => view.update({ tone: toneOf(status), summary: status.summary }),
  };
}

/** @param {RingStatus} status */
function toneOf({ partitions_without_quorum: stuck, can_stop: spare, settled, nodes, problems }) {
  if (stuck > 0) return "bad";
  return spare > 0 && settled && problems.length === 0 && nodes.every(({ state }) => state === "running")
    ? "good"
    : "warn";
}
