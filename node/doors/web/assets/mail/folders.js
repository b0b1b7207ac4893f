// The sidebar's mailboxes, and the menu that changes one.

import { api } from "../lib/api.js";
import { iconButton, navLink } from "../lib/controls.js";
import { confirmDialog, promptDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes, plural, quoted } from "../lib/format.js";
import { navigate } from "../lib/router.js";
import { empty } from "./actions.js";
import { SEEN, knownOverview, mailboxRoute } from "./source.js";
import { STARRED_VIEW, isBin, mailboxView } from "./views.js";

/** @import { MenuItem } from "../lib/menu.js" */
/** @import { Mailbox, Overview } from "./source.js" */
/** @import { View } from "./views.js" */

const INDENT_PX = 14;
const NEARLY_FULL = 0.9;

/**
 * @param {HTMLElement} sidebar
 * @param {View} current
 */
export function drawSidebar(sidebar, current) {
  const overview = knownOverview();
  if (!overview) return;
  /** @type {(view: View, count?: number, label?: string) => HTMLElement} */
  const link = ({ url, icon, title }, count, label = title) =>
    navLink({ href: url, icon, label, count, current: url === current.url });
  /** @param {Mailbox} mailbox */
  const standardLink = ({ name, messages, unseen }) =>
    link(mailboxView(name), name === "Drafts" ? messages : name === "Trash" ? 0 : unseen);
  /** @param {Mailbox} mailbox */
  const ownLink = ({ name, unseen }) => {
    const view = mailboxView(name);
    const levels = view.title.split("/");
    // A standard mailbox is listed apart, so what is inside it keeps its name in front.
    if (levels.length > 1 && standard.some((one) => name.startsWith(`${one.name}/`))) {
      levels.splice(0, 2, `${levels[0]}/${levels[1]}`);
    }
    const element = link(view, unseen, levels.at(-1));
    element.style.marginLeft = `${Math.min(levels.length - 1, 4) * INDENT_PX}px`;
    return element;
  };
  const standard = overview.mailboxes.filter((mailbox) => mailbox.standard);
  /** @param {Mailbox} mailbox */
  const sortKey = ({ name }) => name.replaceAll("/", "\t");
  const own = overview.mailboxes.filter((mailbox) => !mailbox.standard);
  own.sort((a, b) => sortKey(a).localeCompare(sortKey(b), undefined, { numeric: true }));
  const focused = sidebar.querySelector("a:focus")?.getAttribute("href");
  fill(
    sidebar,
    standard.slice(0, 1).map(standardLink),
    link(STARRED_VIEW),
    standard.slice(1).map(standardLink),
    h(
      "div",
      { class: "nav-heading" },
      "Folders",
      iconButton("plus", "New folder", () => create("")),
    ),
    own.map(ownLink),
    h("div", { class: "spacer" }),
    usage(overview),
  );
  [...sidebar.querySelectorAll("a")].find((anchor) => anchor.getAttribute("href") === focused)?.focus();
}

/**
 * @param {Mailbox} mailbox
 * @returns {MenuItem[]}
 */
export function mailboxMenu(mailbox) {
  const { name, standard, messages, unseen, uid_next } = mailbox;
  const readAll = () => api.post(`${mailboxRoute(name)}/flags`, { below: uid_next, add: [SEEN] });
  return [
    unseen > 0 && { label: "Mark all as read", icon: "mail-open", run: readAll },
    { label: "New folder inside", icon: "folder-plus", run: () => create(`${name}/`) },
    !standard && { label: "Rename", icon: "pencil", run: () => rename(name) },
    !standard && { label: "Delete folder", icon: "trash-2", danger: true, run: () => remove(mailbox) },
    isBin(name) && messages > 0 && { label: `Empty ${name}`, icon: "trash-2", danger: true, run: () => empty(mailbox) },
  ];
}

/** @param {Overview} overview */
function usage({ used, quota, addresses }) {
  return h(
    "div",
    { class: "usage" },
    h("h3", { class: "truncate", title: addresses.join(", ") }, addresses[0] ?? "No address yet"),
    !!quota &&
      h("progress", { value: used / quota, class: used > quota * NEARLY_FULL && "bad", "aria-label": "Storage" }),
    h("small", {}, `${formatBytes(used)}${quota === null ? "" : ` of ${formatBytes(quota)}`} used`),
    h("small", {}, h("a", { href: "/settings/mail-programs" }, "Set up a mail program")),
  );
}

/** @param {string} parent with its slash */
function create(parent) {
  /** @param {string} name */
  const submit = (name) => api.post("/mailboxes", { name: parent + name.trim() });
  return promptDialog({ title: "New folder", label: "Name", action: "Create", submit });
}

/** @param {string} old */
function rename(old) {
  /** @param {string} typed */
  const submit = async (typed) => {
    const name = typed.trim().replace(/\/$/, "").normalize();
    if (name !== old) await api.patch(mailboxRoute(old), { name });
    navigate(mailboxView(name).url, { replace: true });
  };
  return promptDialog({ title: "Rename folder", label: "Name", action: "Rename", value: old, submit });
}

/**
 * Its messages go to Trash, so that deleting a folder loses nothing.
 * @param {Mailbox} mailbox
 */
function remove({ name, messages, uid_next }) {
  const submit = async () => {
    if (knownOverview()?.mailboxes.some((other) => other.name.startsWith(`${name}/`))) {
      throw new Error("It has folders inside it. Delete or move those first.");
    }
    await api.post(`${mailboxRoute(name)}/move`, { below: uid_next, to: "Trash" });
    await api.delete(mailboxRoute(name));
    navigate("/mail", { replace: true });
  };
  const text = messages > 0 ? `Its ${plural(messages, "message")} will be moved to Trash.` : "It is empty.";
  return confirmDialog({ title: `Delete ${quoted(name)}?`, text, action: "Delete folder", submit });
}
