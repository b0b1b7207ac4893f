// Having the ring copy the mail of an account on another IMAP server.

import { isAbort } from "../lib/api.js";
import { badge, button, exactInput, field, form, linkButton, notice, select, submitButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { formatDateTime, plural } from "../lib/format.js";
import { navigate } from "../lib/router.js";
import { section } from "../lib/section.js";
import { HOME, fetchSharedMailboxes, mailApi, pageUrl, spaceAt, spaceName } from "../mail/spaces.js";

/**
 * @typedef {object} Task
 * @property {string} source
 * @property {string} started
 * @property {"running" | "done" | "failed" | "cancelled"} state
 * @property {string | null} error
 * @property {{total: number, done: number, imported: number, present: number, failed: number,
 *   failures: string[], mailbox: string | null}} progress
 */

const ROUTE = "/mail/import";
const LOOK_EVERY_MS = 1000;
const STATES = /** @type {const} */ ({
  running: ["Importing", "info"],
  done: ["Finished", "good"],
  failed: ["Stopped", "bad"],
  cancelled: ["Cancelled", "plain"],
});
/** @type {Record<string, string>} */
const SERVERS = {
  "gmail.com": "imap.gmail.com",
  "googlemail.com": "imap.gmail.com",
  "icloud.com": "imap.mail.me.com",
  "me.com": "imap.mail.me.com",
  "fastmail.com": "imap.fastmail.com",
  "yahoo.com": "imap.mail.yahoo.com",
};

/** @param {AbortSignal} signal */
export async function importPage(signal) {
  const space = spaceAt(new URL(location.href));
  const api = mailApi(space);
  const [shared, latest] = await Promise.all([fetchSharedMailboxes(signal), api.get(ROUTE, {}, signal)]);
  const details = h("div", { class: "form", role: "status" });
  const cancel = button("Cancel the import", async () => {
    await api.delete(ROUTE);
    await look();
  });
  const actions = h("div", { class: "button-row" }, cancel, linkButton("Open mail", pageUrl(space, "/mail"), "mail"));
  const status = section("Your import", "", details, actions);
  const start = section(
    "From another mail server",
    "Copies every folder with its flags and dates, and changes nothing there. Importing again adds only what is new.",
    orderForm(async (order) => show((await api.post(ROUTE, order)).task)),
  );

  let shown = "";
  /** Counts what has been shown, so that a slow reply cannot replace a later one. */
  let turn = 0;
  let isRunning = false;
  /** @param {Task | null} task */
  const show = (task) => {
    turn += 1;
    isRunning = task?.state === "running";
    status.hidden = task === null;
    start.hidden = isRunning;
    cancel.hidden = !isRunning;
    if (task && JSON.stringify(task) !== shown) fill(details, describe(task));
    if (task?.state === "done") start.querySelector("form")?.reset();
    shown = JSON.stringify(task);
  };
  const look = async () => {
    const asked = turn;
    const { task } = await api.get(ROUTE, {}, signal);
    if (asked === turn) show(task);
  };
  const follow = async () => {
    while (!signal.aborted) {
      await new Promise((resolve) => setTimeout(resolve, LOOK_EVERY_MS));
      // The frame tells of a node that does not answer, and the next look tries again.
      if (isRunning) await look().catch(isAbort);
    }
  };
  show(latest.task);
  follow();

  const files = section(
    "From files",
    "The client imports a Google Takeout, a Thunderbird profile, mbox files and Maildirs.",
    h("pre", {}, "ringbox mail import takeout.mbox"),
  );
  return [shared.length > 0 && spaceChoice([HOME, ...shared.map(({ id }) => id)], space), status, start, files];
}

/**
 * @param {string[]} spaces
 * @param {string} open
 */
function spaceChoice(spaces, open) {
  const choice = select(spaces.map((space) => [space, spaceName(space)]));
  choice.value = open;
  choice.addEventListener("change", () => navigate(pageUrl(choice.value, "/settings/import")));
  return field("Import into", choice);
}

/** @param {(order: {source: string, password: string, mailbox: string | null}) => Promise<void>} send */
function orderForm(send) {
  const user = exactInput("source-user", { inputmode: "email" });
  // A password manager must not fill in the password of this ring.
  const password = h("input", {
    type: "password",
    name: "source-password",
    required: true,
    autocomplete: "new-password",
  });
  const server = exactInput("server", { inputmode: "url" });
  const security = select([
    ["imaps", "TLS, usually port 993"],
    ["imap", "STARTTLS, usually port 143"],
  ]);
  const mailbox = exactInput("mailbox", { required: false });
  user.addEventListener("change", () => {
    const domain = user.value.trim().toLowerCase().split("@")[1] ?? "";
    if (Object.hasOwn(SERVERS, domain)) server.value ||= SERVERS[domain];
  });
  const submit = () =>
    send({
      source: `${security.value}://${encodeURIComponent(user.value.trim())}@${server.value.trim()}`,
      password: password.value,
      mailbox: mailbox.value.trim() || null,
    });
  const fields = [
    field("User name there", user, "Usually your whole address."),
    field("Password there", password, "Gmail and iCloud need an app password. The ring drops it when the import ends."),
    field("IMAP server", server, "Such as imap.example.org, or imap.example.org:1993 for another port."),
    field("Security", security),
    field("Put it all inside the mailbox", mailbox, "Leave this empty to join the folders with your own."),
  ];
  return form(submit, fields, submitButton("Start the import"));
}

/** @param {Task} task */
function describe({ source, started, state, error, progress }) {
  const { total, done, imported, present, failed, failures, mailbox } = progress;
  const [label, tone] = STATES[state];
  const counts = [
    `${plural(imported, "message")} imported`,
    present > 0 && `${present.toLocaleString()} there already`,
    failed > 0 && `${failed.toLocaleString()} failed`,
  ];
  const where = total > 0 ? `${done.toLocaleString()} of ${total.toLocaleString()}, now in ${mailbox}.` : "Connecting.";
  const bar = h("progress", { value: total > 0 && done / total, "aria-label": "Messages looked at" });
  const list = h(
    "ul",
    {},
    failures.map((failure) => h("li", {}, failure)),
  );
  return [
    h("div", {}, badge(label, state === "done" && failed > 0 ? "warn" : tone), " ", counts.filter(Boolean).join(", ")),
    state === "running" && bar,
    state === "running" && h("small", {}, `${where} It goes on if you close this page.`),
    h("small", {}, `From ${source}, started ${formatDateTime(started)}`),
    error && notice(state === "running" ? "warn" : "bad", `${error[0].toUpperCase()}${error.slice(1)}`),
    failed > 0 && notice("warn", "These could not be imported:", list),
  ];
}
