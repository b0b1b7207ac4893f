// The holiday reply.

import { check, field, notice } from "../../lib/controls.js";
import { fill, h } from "../../lib/dom.js";
import { section } from "../../lib/section.js";
import { dayOf, holidayState, untilUnopposed } from "../../mail/rules.js";
import { mailApi } from "../../mail/spaces.js";
import { ifUnchanged, savingForm } from "./saving.js";

/** @import { Vacation } from "../../mail/rules.js" */

const ROUTE = "/mail/vacation";

/** @param {string} space */
export async function holidaySection(space) {
  const api = mailApi(space);
  const enabled = h("input", { type: "checkbox", name: "enabled" });
  const from = dayField("from", "00:00:00");
  const until = dayField("until", "23:59:59");
  const subject = h("input", { name: "subject", autocomplete: "off", dir: "auto" });
  const text = h("textarea", { name: "text", rows: 5, dir: "auto" });
  const remark = h("div", { class: "form-problem" });

  /** @returns {Vacation} */
  const read = () => ({
    enabled: enabled.checked,
    subject: subject.value,
    text: text.value,
    from: from.read(),
    until: until.read(),
  });
  const drawRemark = () =>
    fill(remark, holidayState(read()) === "over" && notice("warn", "The last day has passed, so no reply is sent."));
  const editor = savingForm({
    key: `${space} holiday`,
    stored: /** @type {Vacation} */ (await api.get(ROUTE)),
    fields: [
      check(enabled, "Send a holiday reply"),
      h(
        "div",
        { class: "field-row" },
        field("First day", from.input, "If empty, at once."),
        field("Last day", until.input, "If empty, until it is turned off."),
      ),
      field("Subject", subject, "If empty, that of the message which it answers."),
      field("Reply", text),
      remark,
    ],
    read,
    write: (value) => {
      enabled.checked = value.enabled;
      subject.value = value.subject;
      text.value = value.text;
      from.write(value.from);
      until.write(value.until);
      drawRemark();
    },
    describe,
    store: (json, expect) =>
      untilUnopposed(async () => {
        const now = await api.request("GET", ROUTE);
        expect(await now.json());
        return (await api.request("PUT", ROUTE, { json, headers: ifUnchanged(now) })).json();
      }),
    action: "Save holiday reply",
  });
  editor.addEventListener("input", drawRemark);
  // Whoever writes a first reply means to send it.
  text.addEventListener("beforeinput", () => (enabled.checked ||= text.value === ""));
  return section("Holiday reply", "Each sender is answered once. Mailing lists and spam get no reply.", editor);
}

/** @param {Vacation} vacation */
function describe({ enabled, subject, text, from, until }) {
  const when = `${enabled ? "On" : "Off"}${from ? `, from ${dayOf(from)}` : ""}${until ? `, until ${dayOf(until)}` : ""}`;
  return [when, subject && `Subject: ${subject}`, text.replace(/\r\n?/g, "\n")].filter(Boolean).join("\n");
}

/**
 * A day in this browser's time zone. One that is not touched keeps the time and the zone that it was given.
 * @param {string} name
 * @param {string} time
 */
function dayField(name, time) {
  const input = h("input", { type: "date", name, min: "2000-01-01", max: "2999-12-31" });
  /** @type {string | null} */
  let given = null;
  const read = () => {
    if (input.value === dayOf(given)) return given;
    if (!input.value) return null;
    const east = -Math.round(new Date(`${input.value}T${time}`).getTimezoneOffset());
    const [hours, minutes] = [Math.floor(Math.abs(east) / 60), Math.abs(east) % 60].map((part) =>
      String(part).padStart(2, "0"),
    );
    return `${input.value}T${time}${east < 0 ? "-" : "+"}${hours}:${minutes}`;
  };
  /** @param {string | null} moment */
  const write = (moment) => {
    given = moment;
    input.value = dayOf(moment);
  };
  return { input, read, write };
}
