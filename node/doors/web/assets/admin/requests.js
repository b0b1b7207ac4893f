// The route that a request took, by its correlation id.

import { api } from "../lib/api.js";
import { badge, exactInput, field, form, notice, submitButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { formatDateTime } from "../lib/format.js";
import { itemRow } from "../lib/items.js";
import { section } from "../lib/section.js";
import { emptyState } from "../lib/states.js";

/**
 * @typedef {{node: string, from: string | null, what: string, at: string}} Step
 * @typedef {{route: string[], steps: Step[], silent: string[]}} Route
 */

export function requests() {
  const id = exactInput("id", { value: new URLSearchParams(location.search).get("id") });
  const result = h("div", { class: "section" });
  const trace = async () => {
    const wanted = encodeURIComponent(id.value.trim());
    fill(result);
    fill(result, describe(await api.get(`/admin/requests/${wanted}`)));
    history.replaceState(null, "", `?id=${wanted}`);
  };
  const question = form(trace, field("Correlation id", id), submitButton("Show the route"));
  if (id.value) requestAnimationFrame(() => question.requestSubmit());
  const text = "Every reply names its id in X-Correlation-Id, and so do the lines that it leaves in the logs.";
  return section("The route of a request", text, question, result);
}

/** @param {Route} found */
function describe({ route, steps, silent }) {
  const missing =
    silent.length > 0 && notice("warn", `Steps on nodes that are down are missing: ${silent.join(", ")}.`);
  if (steps.length === 0) {
    return [
      missing,
      emptyState("search", "No node remembers it", "Nodes keep only their latest steps, until they restart."),
    ];
  }
  const start = Date.parse(steps[0].at);
  const rows = steps.map(({ node, from, what, at }) =>
    itemRow(
      from ? "server" : "globe",
      [badge(`Node ${node}`, "info"), what],
      from && `Asked by node ${from}`,
      h("small", {}, `+${Date.parse(at) - start} ms`),
    ),
  );
  const heading = h("p", {}, h("strong", {}, route.join(" → ")), ` · ${formatDateTime(steps[0].at)}`);
  return [missing, heading, h("div", {}, rows)];
}
