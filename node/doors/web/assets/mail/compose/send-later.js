// The dialog that asks when a message is to go.

import { button, field } from "../../lib/controls.js";
import { formDialog } from "../../lib/dialog.js";
import { h } from "../../lib/dom.js";

const MORNING = 8;
const AFTERNOON = 13;

/**
 * @param {(at: Date) => unknown} [submit] the dialog stays open for as long as this fails
 * @returns {Promise<Date | null>} null if it was cancelled
 */
export async function askWhen(submit) {
  const toMonday = 7 - ((new Date().getDay() + 6) % 7);
  const input = h("input", { type: "datetime-local", name: "at", required: true, value: localTime(1, MORNING) });
  /** @type {(label: string, days: number, hour: number) => HTMLElement} */
  const preset = (label, days, hour) => button(label, () => (input.value = localTime(days, hour)));
  const presets = [
    preset("Tomorrow morning", 1, MORNING),
    preset("Tomorrow afternoon", 1, AFTERNOON),
    preset("Monday morning", toMonday, MORNING),
  ];
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone.replaceAll("_", " ");
  const isAccepted = await formDialog({
    title: "Send later",
    body: [
      field("Date and time", input, `In the time of ${zone}. The message goes even if this browser is closed.`),
      h("div", { class: "button-row" }, presets),
    ],
    action: "Schedule",
    submit: () => {
      if (!(Date.parse(input.value) > Date.now())) throw new Error("Choose a time that is still to come.");
      return submit?.(new Date(input.value));
    },
  });
  return isAccepted ? new Date(input.value) : null;
}

/**
 * As a field of date and time holds it.
 * @param {number} daysAhead
 * @param {number} hour
 */
function localTime(daysAhead, hour) {
  const now = new Date();
  return new Date(Date.UTC(now.getFullYear(), now.getMonth(), now.getDate() + daysAhead, hour))
    .toISOString()
    .slice(0, 16);
}
