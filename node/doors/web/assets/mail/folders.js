// The sidebar's spaces and mailboxes, and the menu that changes one.

import { notificationSwitch } from "../frame/notifications.js";
import { iconButton, navLink } from "../lib/controls.js";
import { confirmDialog, promptDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes, plural, quoted } from "../lib/format.js";
import { navigate } from "../lib/router.js";
import { empty } from "./actions.js";
import { scheduledLink } from "./compose/scheduled.js";
import { knownOverview, mailboxRoute } from "./source.js";
import { HOME, mailApi, pageUrl, sharedMailboxes, spaceName } from "./spaces.js";
import { isBin, mailboxView, starredView } from "./views.js";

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
  const focused = sidebar.querySelector("a:focus")?.getAttribute("href");
  const wasInSwitch = sidebar.querySelector(".space-switch a:focus") !== null;
  const scrolled = sidebar.querySelector(".space-switch")?.scrollTop;
  const overview = knownOverview(current.space);
  const spaces = spaceSwitch(current.space);
  fill(sidebar, spaces, ...(overview ? folders(overview, current) : []));
  if (spaces && scrolled) spaces.scrollTop = scrolled;
  else if (spaces) spaces.scrollTop = hiddenBelow(spaces);
  const links = sidebar.querySelectorAll(wasInSwitch ? ".space-switch a" : ":scope > a, .usage a");
  const again = [...links].find((anchor) => anchor.getAttribute("href") === focused);
  if (again instanceof HTMLElement) again.focus({ preventScroll: true });
}

/**
 * How far a long list of spaces must scroll to show the open one.
 * @param {HTMLElement} spaces
 */
function hiddenBelow(spaces) {
  const open = spaces.querySelector("[aria-current]")?.getBoundingClientRect();
  return open ? open.bottom - spaces.getBoundingClientRect().bottom : 0;
}

/** @param {string} open */
function spaceSwitch(open) {
  if (open === HOME && sharedMailboxes().length === 0) return null;
  /** @type {(space: string, polled?: number) => HTMLElement} */
  const link = (space, polled) => {
    const live = knownOverview(space)?.mailboxes.find(({ name }) => name === "INBOX")?.unseen;
    const count = space === open || space === HOME ? live : polled;
    const label = spaceName(space);
    const element = navLink({ href: mailboxView(space).url, icon: space === HOME ? "user" : "users", label, count });
    element.title = label;
    element.ariaCurrent = space === open ? "true" : null;
    return element;
  };
  const shared = sharedMailboxes().map(({ id, unseen }) => link(id, unseen));
  return h("div", { class: "space-switch", role: "group", "aria-label": "Whose mail" }, link(HOME), shared);
}

/**
 * @param {Overview} overview
 * @param {View} current
 */
function folders(overview, current) {
  const { space } = current;
  /** @type {(view: View, count?: number, label?: string) => HTMLElement} */
  const link = ({ url, icon, title }, count, label = title) =>
    navLink({ href: url, icon, label, count, current: url === current.url });
  /** @param {Mailbox} mailbox */
  const standardLink = ({ name, messages, unseen }) =>
    link(mailboxView(space, name), name === "Drafts" ? messages : name === "Trash" ? 0 : unseen);
  /** @param {Mailbox} mailbox */
  const ownLink = ({ name, unseen }) => {
    const view = mailboxView(space, name);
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
  return [
    standard.slice(0, 1).map(standardLink),
    link(starredView(space)),
    standard.slice(1).map(standardLink),
    scheduledLink(space),
    h(
      "div",
      { class: "nav-heading" },
      "Folders",
      iconButton("plus", "New folder", () => create(space, "")),
    ),
    own.map(ownLink),
    h("div", { class: "spacer" }),
    h("hr", { class: "nav-rule" }),
    navLink({ href: pageUrl(space, "/settings/mail"), icon: "settings", label: "Mail settings" }),
    space === HOME && notificationSwitch(),
    usage(overview),
  ];
}

/**
 * @param {string} space
 * @param {Mailbox} mailbox
 * @param {() => unknown} readAll
 * @returns {MenuItem[]}
 */
export function mailboxMenu(space, mailbox, readAll) {
  const { name, standard, messages, unseen } = mailbox;
  return [
    unseen > 0 && { label: "Mark all as read", icon: "mail-open", run: readAll },
    { label: "New folder inside", icon: "folder-plus", run: () => create(space, `${name}/`) },
    !standard && { label: "Rename", icon: "pencil", run: () => rename(space, name) },
    !standard && { label: "Delete folder", icon: "trash-2", danger: true, run: () => remove(space, mailbox) },
    isBin(name) &&
      messages > 0 && { label: `Empty ${name}`, icon: "trash-2", danger: true, run: () => empty(space, mailbox) },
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

/**
 * @param {string} space
 * @param {string} parent with its slash
 */
function create(space, parent) {
  /** @param {string} name */
  const submit = (name) => mailApi(space).post("/mailboxes", { name: parent + name.trim() });
  return promptDialog({ title: "New folder", label: "Name", action: "Create", submit });
}

/**
 * @param {string} space
 * @param {string} old
 */
function rename(space, old) {
  /** @param {string} typed */
  const submit = async (typed) => {
    const name = typed.trim().replace(/\/$/, "").normalize();
    if (name !== old) await mailApi(space).patch(mailboxRoute(old), { name });
    navigate(mailboxView(space, name).url, { replace: true });
  };
  return promptDialog({ title: "Rename folder", label: "Name", action: "Rename", value: old, submit });
}

/**
 * Its messages go to Trash, so that deleting a folder loses nothing.
 * @param {string} space
 * @param {Mailbox} mailbox
 */
function remove(space, { name, messages, uid_next }) {
  const submit = async () => {
    if (knownOverview(space)?.mailboxes.some((other) => other.name.startsWith(`${name}/`))) {
      throw new Error("It has folders inside it. Delete or move those first.");
    }
    await mailApi(space).post(`${mailboxRoute(name)}/move`, { below: uid_next, to: "Trash" });
    await mailApi(space).delete(mailboxRoute(name));
    navigate(mailboxView(space).url, { replace: true });
  };
  const text = messages > 0 ? `Its ${plural(messages, "message")} will be moved to Trash.` : "It is empty.";
  return confirmDialog({ title: `Delete ${quoted(name)}?`, text, action: "Delete folder", submit });
}
