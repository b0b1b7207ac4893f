// Accounts and invitations.

import { api, apiUrl } from "../lib/api.js";
import { avatar, badge, button, check, copyable, download, exactInput, field, iconButton } from "../lib/controls.js";
import { NEW_PASSWORD_HINT, passwordInput, select } from "../lib/controls.js";
import { confirmDialog, formDialog, promptDialog, revealDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatDate, formatRelative, formatTablesUsage } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { openMenu } from "../lib/menu.js";
import { page, publicUrl } from "../lib/page.js";
import { sectionWithAction } from "../lib/section.js";
import { SIZE_HINT } from "../lib/sizes.js";
import { load } from "../lib/states.js";
import { accountRoute, handOver, redirect, rename } from "./departures.js";
import { formatQuota, quotaField } from "./quotas.js";
import { taskSection } from "./tasks.js";

/** @import { TablesUsage } from "../lib/format.js" */
/** @import { MenuItem } from "../lib/menu.js" */
/** @import { Task } from "./tasks.js" */
/**
 * @typedef {{username: string, admin: boolean, disabled: boolean, totp: boolean, created: string,
 *   drive_quota_bytes: number | null, mail_quota_bytes: number | null, tables?: TablesUsage,
 *   redirected_to?: string | null, domain?: string | null}} Account
 */
/** @typedef {(change: object) => Promise<unknown>} Change */

/** The account that is made with the ring, and always stays an admin. */
const FOUNDER = "admin";

/** @param {AbortSignal} signal */
export function accounts(signal) {
  const tasks = taskSection(signal, { brief: true });
  return [tasks.element, accountSection(tasks.add), page.signup === "invite" && invitationSection()];
}

/** @param {(task: Task) => void} onOrdered */
function accountSection(onOrdered) {
  /** @param {Account} account */
  const row = (account) => {
    const { username, drive_quota_bytes: drive, mail_quota_bytes: mail } = account;
    const title = [username, account.admin && badge("Admin", "info"), account.disabled && badge("Disabled", "warn")];
    const detail = [
      `Created ${formatDate(account.created)}`,
      account.redirected_to && `its mail goes to ${account.redirected_to}`,
      account.domain && `only at ${account.domain}`,
      account.totp && "two-step verification",
      drive !== null && `${formatQuota(drive)} for files`,
      mail !== null && `${formatQuota(mail)} for mail`,
      formatTablesUsage(account.tables),
    ];
    const menu = iconButton("ellipsis-vertical", `Actions for ${username}`, (event) =>
      openMenu(event, accountActions(account, list.refresh, onOrdered)),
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
 * @param {(task: Task) => void} onOrdered
 * @returns {MenuItem[]}
 */
function accountActions(account, refresh, onOrdered) {
  const { username, admin, disabled } = account;
  const route = accountRoute(username);
  /** @type {Change} */
  const change = (fields) => api.patch(route, fields).then(refresh);
  const dropTotp = () =>
    confirmDialog({
      title: `Turn off two-step verification for ${username}?`,
      text: "The password alone will sign in. Be sure that the request came from the account's owner.",
      action: "Turn off",
      submit: () => change({ remove_totp: true }),
    });
  const toggleAdmin = () =>
    confirmDialog({
      title: admin ? `Take admin rights away from ${username}?` : `Make ${username} an admin?`,
      text: admin
        ? "It keeps its files and mail, and can no longer look after the ring."
        : "An admin can read, export and delete the files and mail of every account, and change the whole ring.",
      action: admin ? "Take away" : "Make admin",
      submit: () => change({ admin: !admin }),
    });
  const remove = () => deleteAccount(username, () => api.delete(route).then(refresh));
  /** @type {MenuItem[]} */
  const standing = [
    { label: admin ? "Take admin rights away" : "Make an admin", icon: "shield", run: toggleAdmin },
    { label: disabled ? "Enable" : "Disable", icon: "ban", run: () => change({ disabled: !disabled }) },
    "divider",
    { label: "Delete", icon: "trash-2", danger: true, run: remove },
  ];
  return [
    { label: "Set quotas", icon: "hard-drive", run: () => setQuotas(account, change) },
    { label: "Reset password", icon: "key-round", run: () => resetPassword(username, change) },
    account.totp && { label: "Turn off two-step verification", icon: "smartphone", run: dropTotp },
    username !== FOUNDER && { label: "Rename", icon: "pencil", run: () => rename(username, refresh) },
    { label: "Tie to a domain", icon: "globe", run: () => tieToDomain(account, refresh) },
    { label: "Redirect mail", icon: "forward", run: () => redirect(username, account.redirected_to, refresh) },
    { label: "Hand over files and mail", icon: "folder-input", run: () => handOver(username, onOrdered) },
    { label: "Export", icon: "download", run: () => download(apiUrl(`${route}/export`)) },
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
  const drive = quotaField("Files", account.drive_quota_bytes);
  const mail = quotaField("Mail", account.mail_quota_bytes);
  const usage = h("div", { class: "inline-load" });
  load(usage, async () => {
    const { used } = await api.get(`${accountRoute(account.username)}/drive`);
    return h("p", {}, `Its files take ${formatBytes(used)} now.`);
  });
  return formDialog({
    title: `Quotas for ${account.username}`,
    body: [
      usage,
      h("div", { class: "field-row" }, drive.element, mail.element),
      h("small", {}, SIZE_HINT),
      h("small", {}, "Leave one empty for the ring's default. A lower quota deletes nothing."),
      h("small", {}, "Its tables may take as much again as its files, unless the ring has a quota for tables."),
    ],
    action: "Save",
    submit: () => change({ drive_quota_bytes: drive.bytes(), mail_quota_bytes: mail.bytes() }),
  });
}

/**
 * @param {Account} account
 * @param {() => unknown} refresh
 */
async function tieToDomain({ username, domain }, refresh) {
  /** @type {{domains: {name: string}[]}} */
  const { domains } = await api.get("/admin/addresses");
  /** @type {[string, string][]} */
  const each = domains.map(({ name }) => [name, `Only ${name}`]);
  const choice = select([["", "Every domain"], ...each]);
  choice.value = domain ?? "";
  const hint =
    "Tied to one domain, it receives and sends mail only there. It signs in as before, and keeps the mail that it has.";
  await formDialog({
    title: `Tie ${username} to a domain`,
    body: field("It has addresses at", choice, hint),
    action: "Save",
    submit: () => api.put(`${accountRoute(username)}/domain`, { domain: choice.value || null }).finally(refresh),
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
      h(
        "p",
        {},
        "All of its files and mail are erased from every node. To keep them, disable it instead, or hand them over first.",
      ),
      h("small", {}, "Nobody can sign up under its name afterwards. Only an admin can give it out again."),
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
    revealDialog("Send this link", copyable(publicUrl(`/signup?${new URLSearchParams({ invitation: code })}`)));
  };
  const invite = () => promptDialog({ title: "Invite someone", label: "Whom is it for?", action: "Create", submit });
  const text = "Each lets one person sign up.";
  return sectionWithAction("Invitations", text, button("Invite", invite, { icon: "ticket" }), list.element);
}
