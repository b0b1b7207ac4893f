// The password, and two-step verification.

import { api } from "../lib/api.js";
import { badge, button, check, copyable, copyText, download, exactInput, field, form } from "../lib/controls.js";
import { NEW_PASSWORD_HINT, passwordInput, submitButton } from "../lib/controls.js";
import { formDialog, revealDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { plural } from "../lib/format.js";
import { itemRow } from "../lib/items.js";
import { page } from "../lib/page.js";
import { section } from "../lib/section.js";
import { load } from "../lib/states.js";
import { toast } from "../lib/toast.js";
import { recoverySection } from "./recovery.js";

const FEW_CODES = 2;

export function security() {
  return [passwordSection(), twoStepSection(), recoverySection()];
}

function passwordSection() {
  // Tells a password manager whose password this is.
  const username = h("input", { hidden: true, autocomplete: "username", value: page.account?.username });
  const old = passwordInput("old", "current");
  const fresh = passwordInput("new", "new");
  const again = passwordInput("again", "new");
  const keep = h("input", { type: "checkbox", name: "keep" });
  const submit = async () => {
    if (again.value !== fresh.value) throw new Error("The two new passwords differ.");
    await api.post("/password", { old: old.value, new: fresh.value, keep_programs: keep.checked });
    element.reset();
    toast("Password changed");
  };
  const fields = [
    username,
    field("Current password", old),
    field("New password", fresh, NEW_PASSWORD_HINT),
    field("New password again", again),
    check(keep, "Keep my app passwords and API tokens working"),
  ];
  const element = form(submit, fields, submitButton("Change password"));
  return section("Password", "Changing it signs you out everywhere else.", element);
}

function twoStepSection() {
  const rows = h("div", { class: "inline-load" });
  /** @type {() => Promise<void>} */
  const refresh = () =>
    load(rows, async () => {
      const { totp, recovery_codes_left: left } = await api.get("/me");
      const state = ["Authenticator app", totp ? badge("On", "good") : badge("Off")];
      const toggle = button(totp ? "Turn off" : "Turn on", () => (totp ? turnOff() : turnOn()).then(refresh));
      const renew = button("Make new codes", () => renewCodes().then(refresh));
      const codes = ["Recovery codes", left <= FEW_CODES && badge("Running out", "warn")];
      return [
        itemRow("smartphone", state, "Any app that makes six-digit codes will do.", toggle),
        totp && itemRow("ticket", codes, `${plural(left, "code")} left, for when you lack the app.`, renew),
      ];
    });
  refresh();
  const text = "Signing in takes a code from your phone too. WebDAV and mail programs then need app passwords.";
  return section("Two-step verification", text, rows);
}

async function turnOn() {
  /** @type {{secret: string, qr: string} | undefined} */
  const setup = await withPassword("Turn on two-step verification", "Continue", "/totp");
  if (!setup) return;
  const code = exactInput("code", { autocomplete: "one-time-code", inputmode: "numeric", autofocus: true });
  await formDialog({
    title: "Set up your authenticator app",
    body: [
      h("p", { class: "muted" }, "Scan this with the app, or type the key into it."),
      h("img", { class: "qr-code", src: setup.qr, alt: "QR code" }),
      copyable(setup.secret),
      field("Code from the app", code),
    ],
    action: "Turn on",
    submit: async () => showCodes(await api.post("/totp/confirm", { code: code.value })),
  });
}

function turnOff() {
  return withPassword("Turn off two-step verification?", "Turn off", "/totp/disable");
}

async function renewCodes() {
  const reply = await withPassword("Replace your recovery codes?", "Make new codes", "/totp/recovery-codes");
  if (reply) showCodes(reply);
}

/**
 * Asks for the password and posts it.
 * @param {string} title
 * @param {string} action
 * @param {string} route
 * @returns {Promise<any>} the reply, unless it was cancelled
 */
async function withPassword(title, action, route) {
  const password = passwordInput("password", "current");
  let reply;
  const submit = async () => (reply = await api.post(route, { password: password.value }));
  await formDialog({ title, action, body: field("Your password", password), submit });
  return reply;
}

/** @param {{recovery_codes: string[]}} reply */
function showCodes({ recovery_codes: codes }) {
  const text = `${codes.join("\n")}\n`;
  const save = () => download(`data:text/plain,${encodeURIComponent(text)}`, "ringbox-recovery-codes.txt");
  const list = codes.map((code) => h("code", {}, code));
  revealDialog("Your recovery codes", [
    h("p", { class: "muted" }, "Each one signs you in once without the app. Keep them away from your phone."),
    h("div", { class: "recovery-codes" }, list),
    h(
      "div",
      { class: "button-row" },
      button("Copy", () => copyText(text), { icon: "copy" }),
      button("Download", save, { icon: "download" }),
    ),
  ]);
}
