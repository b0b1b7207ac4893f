// Groups of accounts, and their shared mailboxes.

import { api, apiUrl, hasStatus } from "../lib/api.js";
import { badge, button, download, exactInput, field, iconButton } from "../lib/controls.js";
import { confirmDialog, formDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatBytes, formatList } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { openMenu } from "../lib/menu.js";
import { sectionWithAction } from "../lib/section.js";
import { SIZE_HINT } from "../lib/sizes.js";
import { memberPicker } from "./members.js";
import { formatQuota, quotaField } from "./quotas.js";

/** @typedef {{address: string, quota_bytes: number | null, quota: number | null, used: number}} SharedMailbox */
/** @typedef {{name: string, members: string[], mailbox: SharedMailbox | null}} Group */
/** @typedef {() => unknown} Refresh called after a failure too, since only the reply may have been lost */

export function groups() {
  const refresh = () => list.refresh();
  const empty = h("p", { class: "none-yet" }, "No groups yet");
  /** @type {ReturnType<typeof pagedList>} */
  const list = pagedList({
    route: "/admin/groups",
    field: "groups",
    row: (/** @type {Group} */ group) => row(group, refresh),
    empty,
  });
  const text =
    "A group can share a mailbox, such as info@, which its members read and answer together. An alias to @group gives each a copy instead.";
  return sectionWithAction(
    "Groups and shared mailboxes",
    text,
    button("New group", () => create(refresh), { icon: "plus" }),
    list.element,
  );
}

/** @param {string} name */
function groupRoute(name) {
  if (/^\.*$/.test(name)) throw new Error("That is not a name.");
  return `/admin/groups/${encodeURIComponent(name)}`;
}

/**
 * @param {Group} group
 * @param {Refresh} refresh
 */
function row(group, refresh) {
  const { name, members, mailbox } = group;
  const menu = iconButton("ellipsis-vertical", `Actions for ${name}`, (event) =>
    openMenu(event, [
      { label: "Change members", icon: "users", run: () => editMembers(group, refresh) },
      { label: `${mailbox ? "Change" : "Add"} shared mailbox`, icon: "inbox", run: () => editMailbox(group, refresh) },
      !!mailbox && { label: "Export its mail", icon: "download", run: () => exportMail(name) },
      "divider",
      !!mailbox && {
        label: "Delete shared mailbox",
        icon: "trash-2",
        danger: true,
        run: () => erase(group, "mailbox", refresh),
      },
      {
        label: "Delete group",
        icon: "trash-2",
        danger: true,
        run: () => (mailbox ? erase(group, "group", refresh) : remove(group, refresh)),
      },
    ]),
  );
  const isFull = mailbox && mailbox.quota !== null && mailbox.used >= mailbox.quota;
  const title = [
    name,
    mailbox && members.length === 0 && badge("Nobody reads its mail", "warn"),
    isFull && badge("Full", "bad"),
  ];
  const limit = mailbox && mailbox.quota !== null ? ` of ${formatQuota(mailbox.quota)}` : "";
  const detail = [
    h("div", {}, formatList(members, 8) || "No members"),
    h(
      "div",
      {},
      mailbox ? `Shares ${mailbox.address} · ${formatBytes(mailbox.used)}${limit} used` : "No shared mailbox",
    ),
  ];
  return itemRow("users", title, detail, menu);
}

/** @param {string} name */
function exportMail(name) {
  download(apiUrl(`${groupRoute(name)}/export`));
}

/** @param {Refresh} refresh */
async function create(refresh) {
  const name = exactInput("name");
  const picker = await memberPicker([]);
  /** The names that this dialog has tried, and so may have made. */
  const tried = new Set();
  const submit = async () => {
    const wanted = name.value.trim().replace(/^@/, "").toLowerCase();
    /** @type {{groups: Group[]}} */
    const now = await api.get("/admin/groups");
    if (!tried.has(wanted) && now.groups.some((group) => group.name === wanted))
      throw new Error("There is a group of that name already.");
    tried.add(wanted);
    await api.put(groupRoute(wanted), { members: picker.chosen() }).finally(refresh);
  };
  await formDialog({
    title: "New group",
    body: [field("Name", name, "Such as sales."), picker.element],
    action: "Create",
    submit,
  });
}

/**
 * @param {Group} group
 * @param {Refresh} refresh
 */
async function editMembers({ name }, refresh) {
  /** @type {() => Promise<string[]>} */
  const fetchMembers = async () => (await api.get(groupRoute(name))).members;
  const before = await fetchMembers();
  const picker = await memberPicker(before);
  // Only the ticks that were changed here count, so that another admin's changes stay.
  const submit = async () => {
    const chosen = picker.chosen();
    const kept = (await fetchMembers()).filter((member) => chosen.includes(member) || !before.includes(member));
    const members = [...new Set([...kept, ...chosen.filter((member) => !before.includes(member))])];
    await api.put(groupRoute(name), { members }).finally(refresh);
  };
  await formDialog({ title: `Members of ${name}`, body: picker.element, action: "Save", submit });
}

/**
 * @param {Group} group
 * @param {Refresh} refresh
 */
async function editMailbox({ name, mailbox }, refresh) {
  const [domain] = (await api.get("/admin/addresses")).domains;
  /** @param {string} text */
  const whole = (text) => (text.includes("@") || !domain ? text : `${text}@${domain.name}`);
  const address = exactInput("address", { value: mailbox?.address ?? whole(name), inputmode: "email" });
  const quota = quotaField("Quota", mailbox?.quota_bytes ?? null);
  const hint = mailbox
    ? "A former address stays as an alias."
    : "The members find it in webmail and in their mail programs, and answer under this address.";
  await formDialog({
    title: `Shared mailbox of ${name}`,
    body: [
      field("Address", address, hint),
      quota.element,
      h("small", {}, `${SIZE_HINT} Leave it empty for the ring's default.`),
    ],
    action: "Save",
    submit: () =>
      api
        .put(`${groupRoute(name)}/mailbox`, { address: whole(address.value.trim()), quota_bytes: quota.bytes() })
        .finally(refresh),
  });
}

/**
 * Deletes a group that has no mailbox. If it has been given one meanwhile, the node refuses to erase any mail.
 * @param {Group} group
 * @param {Refresh} refresh
 */
function remove({ name }, refresh) {
  return confirmDialog({
    title: `Delete the group ${name}?`,
    text: `Aliases to @${name} will no longer reach its members. Their accounts stay.`,
    action: "Delete group",
    submit: () => api.delete(groupRoute(name)).catch(unlessGone).finally(refresh),
  });
}

/**
 * @param {Group} group one that has a mailbox
 * @param {"group" | "mailbox"} what
 * @param {Refresh} refresh
 */
function erase({ name, mailbox }, what, refresh) {
  const typed = exactInput("confirmation", { autofocus: true });
  const submit = async () => {
    if (typed.value.trim() !== name) throw new Error("That is not its name.");
    const route = groupRoute(name) + (what === "mailbox" ? "/mailbox" : "");
    await api.delete(route, { erase_mail: true }).catch(unlessGone).finally(refresh);
  };
  const text = `All the mail of ${mailbox?.address} (${formatBytes(mailbox?.used ?? 0)}) is erased from every node, and the address is given up.`;
  return formDialog({
    title: what === "group" ? `Delete the group ${name} and its mail?` : `Delete the shared mailbox of ${name}?`,
    body: [
      h("p", {}, text),
      h(
        "div",
        { class: "button-row" },
        button("Export its mail first", () => exportMail(name), { icon: "download" }),
      ),
      field(`Type ${name} to confirm`, typed),
    ],
    action: "Delete for good",
    danger: true,
    submit,
  });
}

/**
 * What was to be deleted is gone already, as after a lost reply.
 * @param {unknown} error
 */
function unlessGone(error) {
  if (!hasStatus(error, 404)) throw error;
}
