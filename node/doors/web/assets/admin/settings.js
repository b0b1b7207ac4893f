// The settings that belong to the whole ring. The node lists and checks them; this page names and groups them.

import { api, explain } from "../lib/api.js";
import { badge, check, exactInput, field, form, select, submitButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { navigate, segments } from "../lib/router.js";
import { section } from "../lib/section.js";
import { exactSize, parseSize } from "../lib/sizes.js";
import { toast } from "../lib/toast.js";

/** @import { Child } from "../lib/dom.js" */
/**
 * @typedef {{key: string, meaning: string, value: unknown, is_set: boolean, secret: boolean, list: boolean,
 *   fixed: boolean}} Setting
 */
/**
 * @typedef {object} Editor
 * @property {string} key
 * @property {Child} element
 * @property {() => string | null | undefined} change undefined if it is untouched, and null for the default
 */

/** A setting is in the first group that matches its key. Each group is saved as a whole. */
const GROUPS = [
  { name: "general", title: "General", keys: /^(public_|signup$)/ },
  { name: "backup", title: "Backup", keys: /^backup\./ },
  { name: "alerts", title: "Alerts", keys: /^alerts\./ },
  { name: "acme", title: "Public certificates", keys: /^acme\./ },
  { name: "mail", title: "Mail", keys: /^mail\.(?!quota$|spam\.|relay\.)/ },
  { name: "spam", title: "Spam filter", keys: /^mail\.spam\./ },
  { name: "relay", title: "Relay for outgoing mail", keys: /^mail\.relay\./ },
  { name: "storage", title: "Storage", keys: /^(drive|tables)\.|\.quota$/ },
  { name: "other", title: "Other", keys: /./ },
];
/** @type {Record<string, string | undefined>} */
const LABELS = {
  public_name: "Public name",
  public_addresses: "Public addresses",
  signup: "Sign-up",
  "drive.quota": "Quota for files",
  "drive.keep_trash": "Keep the trash for",
  "drive.keep_versions": "Keep versions for",
  "tables.quota": "Quota for tables",
  "mail.quota": "Quota for mail",
  "mail.send_limit": "Daily sending limit",
  "mail.outgoing_ip": "IP versions for sending",
  "mail.mta_sts": "MTA-STS policy",
  "mail.spam.filter": "File spam in Junk",
  "mail.spam.keep_junk": "Keep Junk for",
  "mail.spam.blocklists": "DNS blocklists",
  "mail.spam.rspamd": "Rspamd",
  "mail.relay.host": "Relay host",
  "mail.relay.port": "Relay port",
  "mail.relay.tls": "Relay encryption",
  "mail.relay.username": "Relay user name",
  "mail.relay.password": "Relay password",
  "acme.email": "Contact address",
  "acme.directory": "ACME directory",
  "acme.ca_file": "Authority's file",
  "alerts.inbox": "To the admins' inboxes",
  "alerts.mail": "To other addresses",
  "alerts.webhook": "Webhook",
  "alerts.heartbeat": "Heartbeat",
  "alerts.after": "Alert after",
  "backup.folder": "Backup folder",
  "backup.node": "Node with the folder",
  "backup.every": "Back up every",
  "backup.keep": "Snapshots to keep",
  "backup.keep_months": "Months to keep",
  "backup.password": "Backup password",
  "backup.s3.url": "S3 bucket",
  "backup.s3.region": "S3 region",
  "backup.s3.access_key": "S3 access key",
  "backup.s3.secret_key": "S3 secret key",
};
/** @type {Record<string, string[] | undefined>} */
const CHOICES = {
  signup: ["invite", "open", "closed"],
  "mail.outgoing_ip": ["both", "ipv4", "ipv6"],
  "mail.mta_sts": ["off", "testing", "enforce"],
  "mail.spam.filter": ["true", "false"],
  "mail.relay.tls": ["starttls", "implicit", "off"],
  "alerts.inbox": ["true", "false"],
};
/** Nothing checks it when it is saved, and a slip in it would show only on the day of a restore. */
const TYPED_TWICE = "backup.password";
/** The node writes these into the page when it serves it. */
const IN_THE_PAGE = ["public_name", "signup", "mail.spam.keep_junk"];

/** @param {AbortSignal} signal */
export async function ringSettings(signal) {
  /** @type {{settings: Setting[]}} */
  const { settings } = await api.get("/admin/settings", {}, signal);
  const wanted = segments(new URL(location.href))[2];
  const text = "These reach every node, with no restart. An empty field has its default.";
  return [
    h("p", { class: "muted" }, text),
    ...GROUPS.map((group) => {
      if (inGroup(group, settings).length === 0) return null;
      const element = section(group.title, null, groupForm(group, settings));
      element.dataset.group = group.name;
      if (group.name === wanted) requestAnimationFrame(() => element.scrollIntoView());
      return element;
    }),
  ];
}

/**
 * @param {(typeof GROUPS)[number]} group
 * @param {Setting[]} settings
 */
function inGroup(group, settings) {
  return settings.filter(({ key }) => GROUPS.find(({ keys }) => keys.test(key)) === group);
}

/**
 * @param {(typeof GROUPS)[number]} group
 * @param {Setting[]} settings
 */
function groupForm(group, settings) {
  const fields = h("div", { class: "setting-fields" });
  /** @type {Editor[]} */
  let editors = [];
  /** @param {Setting[]} all */
  const show = (all) => {
    editors = inGroup(group, all).map((setting) => (setting.secret ? secretEditor(setting) : plainEditor(setting)));
    fill(fields, ...editors.map(({ element }) => element));
  };
  // Only what was touched is sent, so that another admin's change to the rest stays.
  const submit = async () => {
    const changes = editors.map(({ key, change }) => [key, change()]).filter(([, value]) => value !== undefined);
    if (changes.length === 0) return toast("Nothing was changed");
    show((await api.patch("/admin/settings", Object.fromEntries(changes))).settings);
    if (changes.some(([key]) => key === "mail.mta_sts")) {
      return toast("Saved. Now publish the policy's new DNS record.", {
        label: "Show",
        run: () => navigate("/admin/dns"),
      });
    }
    if (!changes.some(([key]) => IN_THE_PAGE.includes(String(key)))) return toast("Saved");
    toast("Saved. Open pages use it once they are reloaded.", { label: "Reload", run: () => location.reload() });
  };
  show(settings);
  const element = form(submit, fields, !inGroup(group, settings).every(({ fixed }) => fixed) && submitButton("Save"));
  element.classList.add("settings-form");
  return element;
}

/**
 * @param {Setting} setting
 * @returns {Editor}
 */
function plainEditor(setting) {
  const { key, value, fixed } = setting;
  const before = [value ?? []].flat().join(", ");
  const choices = CHOICES[key] && [...new Set(["", ...CHOICES[key], before])];
  const control = choices
    ? select(
        choices.map((choice) => [choice, choice || "Default"]),
        { name: key, disabled: fixed },
      )
    : exactInput(key, { required: false, disabled: fixed });
  control.value = before;
  const change = () => {
    const text = control.value.trim();
    if (fixed || text === before.trim()) return undefined;
    try {
      return text && key.endsWith(".quota") ? exactSize(parseSize(text)) : text || null;
    } catch (error) {
      throw new Error(`${labelOf(setting)}: ${explain(error)}`);
    }
  };
  return { key, element: described(setting, control), change };
}

/**
 * @param {Setting} setting
 * @returns {Editor}
 */
function secretEditor(setting) {
  const { key, is_set: isSet, fixed } = setting;
  const hidden = { type: "password", autocomplete: "new-password", disabled: fixed };
  const control = h("input", { ...hidden, name: key, placeholder: isSet ? "Set, and not shown" : "Not set" });
  const again = h("input", { ...hidden, name: `${key}.again` });
  const remove = h("input", { type: "checkbox", name: `${key}.remove` });
  const change = () => {
    if (remove.checked && control.value) throw new Error(`${labelOf(setting)}: type a new one or remove it, not both.`);
    if (key === TYPED_TWICE && again.value !== control.value) throw new Error("The two passwords differ.");
    return remove.checked ? null : control.value.trim() ? control.value : undefined;
  };
  const oldPlace = isSet && "A backup keeps the password that it was begun with. Give a new one a new, empty place.";
  const element = [
    h("div", { class: "setting" }, described(setting, control), isSet && !fixed && check(remove, "Remove it")),
    key === TYPED_TWICE && !fixed && field(`${labelOf(setting)} again`, again, oldPlace),
  ];
  return { key, element, change };
}

/** @param {Setting} setting */
function labelOf({ key }) {
  return LABELS[key] ?? key;
}

/**
 * @param {Setting} setting
 * @param {HTMLElement} control
 */
function described(setting, control) {
  const { key, meaning, list, fixed } = setting;
  const source = fixed ? badge("Fixed by nodes.json", "info") : list && "Put commas between them.";
  const element = field(labelOf(setting), control, [meaning, " ", source, " ", h("code", {}, key)]);
  element.dataset.key = key;
  return element;
}
