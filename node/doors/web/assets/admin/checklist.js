// The first-run checklist: what the ring needs round it, and what to do about each thing that it lacks.

import { api, apiUrl } from "../lib/api.js";
import { badge, button, download, exactInput, field, linkButton, notice } from "../lib/controls.js";
import { formDialog, openDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { plural } from "../lib/format.js";
import { icon } from "../lib/icons.js";
import { recall, remember } from "../lib/preferences.js";
import { sectionWithAction } from "../lib/section.js";
import { addMachineButton } from "./machines.js";
import { withCode } from "./panel.js";

/** @import { Child } from "../lib/dom.js" */
/** @typedef {{area: string, state: string, finding: string, advice: string | null}} Check */

/** @type {Record<string, string | undefined>} */
const TITLES = {
  machines: "Machines",
  dns: "DNS",
  ports: "Ports",
  certificates: "Certificates",
  backup: "Backup",
  alerts: "Alerts",
};
const LOOKS = /** @type {const} */ ({
  ok: { label: "Passed", tone: "good", icon: "circle-check" },
  warning: { label: "Warning", tone: "warn", icon: "triangle-alert" },
  failed: { label: "Failed", tone: "bad", icon: "circle-alert" },
});
/** More checks that have passed are folded away. */
const PASSED_SHOWN = 3;
const SEEN = "checklist-seen";

/** Leads to the checklist until it has been opened in this browser. */
export function checklistHint() {
  const link = h("a", { href: "/admin/checklist" }, h("strong", {}, "The checklist"));
  return recall(SEEN) === null && notice("info", h("p", {}, link, " shows what is left to set up, and how."));
}

/** @param {AbortSignal} signal */
export async function checklist(signal) {
  const areas = h("div", { class: "checklist" });
  const score = h("span", { role: "status" });
  /** @type {string | null} */
  let mailTo = null;
  const run = async (domain = mailTo) => {
    /** @type {{checks: Check[]}} */
    const { checks } = await api.get("/admin/checklist", { mail_to: domain }, signal);
    mailTo = domain;
    const names = new Set([...Object.keys(TITLES), ...checks.map(({ area }) => area)]);
    const [failed, passed] = ["failed", "ok"].map((wanted) => checks.filter(({ state }) => state === wanted).length);
    fill(score, `${failed} failed, ${plural(checks.length - failed - passed, "warning")}, ${passed} passed.`);
    fill(
      areas,
      [...names].map((name) => areaCard(name, checks, tools(name, run))),
    );
  };
  await run();
  remember(SEEN, "yes");
  const again = button("Check again", () => run(), { icon: "refresh-cw" });
  return sectionWithAction("What the ring needs", score, again, areas);
}

/**
 * @param {string} name
 * @param {Check[]} all
 * @param {Child} buttons
 */
function areaCard(name, all, buttons) {
  const [failed, warned, passed] = [LOOKS.failed, LOOKS.warning, LOOKS.ok].map((look) =>
    all.filter((check) => check.area === name && lookOf(check) === look),
  );
  const [gravest] = [...failed, ...warned, ...passed];
  const folds = passed.length > PASSED_SHOWN;
  return h(
    "section",
    { class: "check-area", "data-area": name },
    h(
      "h3",
      { class: "item-title" },
      TITLES[name] ?? name,
      gravest && badge(lookOf(gravest).label, lookOf(gravest).tone),
    ),
    checkList([...failed, ...warned, ...(folds ? [] : passed)]),
    folds && h("details", {}, h("summary", {}, `${passed.length} passed`), checkList(passed)),
    h("div", { class: "button-row" }, buttons),
  );
}

/** @param {Check} check */
function lookOf({ state }) {
  return state === "ok" || state === "failed" ? LOOKS[state] : LOOKS.warning;
}

/** @param {Check[]} checks */
function checkList(checks) {
  /** @param {Check} check */
  const line = (check) =>
    h(
      "li",
      { class: lookOf(check).tone },
      h("span", { role: "img", "aria-label": lookOf(check).label }, icon(lookOf(check).icon)),
      h(
        "div",
        {},
        h("p", {}, withCode(check.finding)),
        check.advice && h("p", { class: "muted" }, withCode(check.advice)),
      ),
    );
  return checks.length > 0 && h("ul", { class: "checks" }, checks.map(line));
}

/**
 * What these pages offer for mending an area.
 * @param {string} area
 * @param {(mailTo: string) => Promise<void>} run
 * @returns {Child}
 */
function tools(area, run) {
  /** @type {(label: string, group: string) => HTMLElement} */
  const settings = (label, group) => linkButton(label, `/admin/settings/${group}`, "settings");
  switch (area) {
    case "machines":
      return addMachineButton();
    case "dns":
      return [zoneFileButton(), settings("Public name", "general")];
    case "ports":
      return [button("Try outgoing mail", () => tryMail(run), { icon: "send" }), settings("Relay", "relay")];
    case "certificates":
      return [linkButton("The ring's authority", "/ca.pem", "download"), settings("Public certificates", "acme")];
    case "backup":
      return settings("Backup settings", "backup");
    case "alerts":
      return [button("Send a test alert", testAlert, { icon: "bell" }), settings("Alert settings", "alerts")];
    default:
      return null;
  }
}

export function zoneFileButton() {
  return button("Download zone file", () => download(apiUrl("/admin/dns/zone")), { icon: "download" });
}

/** @param {(mailTo: string) => Promise<void>} run */
function tryMail(run) {
  const target = exactInput("mail_to", { placeholder: "example.org" });
  return formDialog({
    title: "Try outgoing mail",
    body: field("A domain that you write to", target, "This node connects to its mail server, and sends no message."),
    action: "Try",
    submit: () => run(target.value.trim().replace(/^.*@/, "")),
  });
}

async function testAlert() {
  /** @type {{checks: Check[]}} */
  const { checks } = await api.post("/admin/alerts/test");
  openDialog("Test alert", checkList(checks) || notice("warn", "Alerts are set to reach nobody."));
}
