// Accounts and invitations.

import { api } from "../lib/api.js";
import { avatar, badge, button, check, copyable, exactInput, field, iconButton } from "../lib/controls.js";
import { NEW_PASSWORD_HINT, passwordInput } from "../lib/controls.js";
import { confirmDialog, formDialog, promptDialog, revealDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatDate, formatRelative, formatTablesUsage } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { openMenu } from "../lib/menu.js";
import { page } from "../lib/page.js";
import { sectionWithAction } from "../lib/section.js";
import { load } from "../lib/states.js";

/** @import { TablesUsage } from "../lib/format.js" */
/** @import { MenuItem } from "../lib/menu.js" */
/**
 * @typedef {{username: string, admin: boolean, disabled: boolean, totp: boolean, created: string,
 *   drive_quota_bytes: number | null, mail_quota_bytes: number | null, tables?: TablesUsage}} Account
 */
/** @typedef {(change: object) => Promise<unknown>} Change */

const GIB = 2 ** 30;
/** The account that is made with the ring, and always stays an admin. */
const FOUNDER = "admin";

export function accounts() {
  return [accountSection(), page.signup === "invite" && invitationSection()];
}

function accountSection() {
  /** @param {Account} account */
  const row = (account) => {
    const { username, drive_quota_bytes: drive, mail_quota_bytes: mail } = account;
    const title = [username, account.admin && badge("Admin", "info"), account.disabled && badge("Disabled", "warn")];
    const detail = [
      `Created ${formatDate(account.created)}`,
      account.totp && "two-step verification",
      drive !== null && `${formatBytes(drive)} for files`,
      mail !== null && `${formatBytes(mail)} for mail`,
      formatTablesUsage(account.tables),
    ];
    const menu = iconButton("ellipsis-vertical", `Actions for ${username}`, (event) =>
      openMenu(event, accountActions(account, list.refresh)),
    );
    return itemRow(avatar(username), title, detail.filter(Boolean).join(" · "), menu);
  };
  const list = pagedList({ route: "/admin/accounts", field: "accounts", row, empty: null });
  const policy = {
    open: "Anyone who can reach a node may sign up.",
    invite: "Signing up takes an invitation.",
    closed: "Sign-up is closed, so accounts are made here.",
  }[page.signup];
  const create = button("New account", () => createAccount(list.refresh), { icon: "user-plus" });
  return sectionWithAction("People", policy, create, list.element);
}

/**
 * @param {Account} account
 * @param {() => unknown} refresh
 * @returns {MenuItem[]}
 */
function accountActions(account, refresh) {
  const { username, admin, disabled } = account;
  const route = `/admin/accounts/${encodeURIComponent(username)}`;
  /** @type {Change} */
  const change = (fields) => api.patch(route, fields).then(refresh);
  const dropTotp = () =>
    confirmDialog({
      title: `Turn off two-step verification for ${username}?`,
      text: "The password alone will sign in. Be sure that the request came from the account's owner.",
      action: "Turn off",
      submit: () => change({ remove_totp: true }),
    });
  const remove = () => deleteAccount(username, () => api.delete(route).then(refresh));
  /** @type {MenuItem[]} */
  const standing = [
    { label: admin ? "Take admin rights away" : "Make an admin", icon: "shield", run: () => change({ admin: !admin }) },
    { label: disabled ? "Enable" : "Disable", icon: "ban", run: () => change({ disabled: !disabled }) },
    "divider",
    { label: "Delete", icon: "trash-2", danger: true, run: remove },
  ];
  return [
    { label: "Set quotas", icon: "hard-drive", run: () => setQuotas(account, change) },
    { label: "Reset password", icon: "key-round", run: () => resetPassword(username, change) },
    account.totp && { label: "Turn off two-step verification", icon: "smartphone", run: dropTotp },
    ...(username === FOUNDER || username === page.account?.username ? [] : standing),
  ];
}

/** @param {() => unknown} then */
function createAccount(then) {
  const username = exactInput("username");
  const password = passwordInput("password", "new");
  const admin = h("input", { type: "checkbox", name: "admin" });
  const account = () => ({ username: username.value.trim(), password: password.value, admin: admin.checked });
  return formDialog({
    title: "New account",
    body: [
      field("User name", username),
      field("Password", password, NEW_PASSWORD_HINT),
      check(admin, "Make it an admin"),
    ],
    action: "Create",
    submit: () => api.post("/admin/accounts", account()).then(then),
  });
}

/**
 * @param {Account} account
 * @param {Change} change
 */
function setQuotas(account, change) {
  const [drive, mail] = [account.drive_quota_bytes, account.mail_quota_bytes].map((bytes) =>
    h("input", { type: "number", min: 0, step: "any", placeholder: "Default", value: bytes !== null && bytes / GIB }),
  );
  const bytesIn = (/** @type {HTMLInputElement} */ input) =>
    input.value ? Math.round(input.valueAsNumber * GIB) : null;
  const usage = h("div", { class: "inline-load" });
  load(usage, async () => {
    const { used } = await api.get(`/admin/accounts/${encodeURIComponent(account.username)}/drive`);
    return h("p", {}, `Its files take ${formatBytes(used)} now.`);
  });
  return formDialog({
    title: `Quotas for ${account.username}`,
    body: [
      usage,
      h("div", { class: "field-row" }, field("Files (GiB)", drive), field("Mail (GiB)", mail)),
      h("small", {}, "Leave one empty for the ring's default. A lower quota deletes nothing."),
      h("small", {}, "Its tables may take as much again as its files, unless the ring has a quota for tables."),
    ],
    action: "Save",
    submit: () => change({ drive_quota_bytes: bytesIn(drive), mail_quota_bytes: bytesIn(mail) }),
  });
}

/**
 * @param {string} username
 * @param {Change} change
 */
function resetPassword(username, change) {
  const password = passwordInput("password", "new");
  return formDialog({
    title: `Reset the password of ${username}`,
    body: field("New password", password, "This ends all of the account's sign-ins."),
    action: "Reset password",
    submit: () => change({ password: password.value }),
  });
}

/**
 * @param {string} username
 * @param {() => unknown} remove
 */
function deleteAccount(username, remove) {
  const typed = exactInput("confirmation");
  return formDialog({
    title: `Delete ${username}?`,
    body: [
      h("p", {}, "All of its files and mail are erased from every node. To keep them, disable it instead."),
      field("Type the user name to confirm", typed),
    ],
    action: "Delete for good",
    danger: true,
    submit: () => (typed.value.trim() === username ? remove() : Promise.reject(new Error("That is not its name."))),
  });
}

function invitationSection() {
  /** @param {{id: string, note: string, expires: string}} invitation */
  const row = ({ id, note, expires }) => {
    const withdraw = button("Withdraw", () => api.delete(`/admin/invitations/${id}`).then(list.refresh));
    return itemRow("ticket", h("bdi", {}, note || "Anyone"), `Expires ${formatRelative(expires)}`, withdraw);
  };
  const empty = h("p", { class: "none-yet" }, "None is open");
  const list = pagedList({ route: "/admin/invitations", field: "invitations", row, empty });
  /** @param {string} note */
  const submit = async (note) => {
    const { code } = await api.post("/admin/invitations", { note });
    list.refresh();
    revealDialog("Send this link", copyable(`${location.origin}/signup?${new URLSearchParams({ invitation: code })}`));
  };
  const invite = () => promptDialog({ title: "Invite someone", label: "Whom is it for?", action: "Create", submit });
  const text = "Each lets one person sign up.";
  return sectionWithAction("Invitations", text, button("Invite", invite, { icon: "ticket" }), list.element);
}
