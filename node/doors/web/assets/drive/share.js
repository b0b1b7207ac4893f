// Share links: the dialog that makes them, and the page that lists them all.

import { api } from "../lib/api.js";
import { badge, button, copyable, copyText, field, form, select, submitButton } from "../lib/controls.js";
import { confirmDialog, openDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatDate, formatRelative, quoted } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { publicUrl, setTitle } from "../lib/page.js";
import { emptyState } from "../lib/states.js";
import { fileIcon } from "./file-icon.js";
import { folderUrl, nameOf, parentOf } from "./paths.js";
import { driveChanged } from "./source.js";

/** @import { Entry } from "./source.js" */
/**
 * @typedef {object} Share
 * @property {string} token
 * @property {string} url
 * @property {string | null} [link] under the ring's public name
 * @property {string | null} path
 * @property {"file" | "folder"} kind
 * @property {boolean} has_password
 * @property {string} created
 * @property {string | null} expires
 */

const DAY_MS = 86_400_000;
/** @type {[days: string, label: string][]} */
const LIFETIMES = [
  ["", "Never"],
  ["1", "In a day"],
  ["7", "In a week"],
  ["30", "In 30 days"],
  ["365", "In a year"],
];

/** @param {Entry} entry */
export function shareDialog({ name, path, kind }) {
  /** @param {Share} share */
  const row = (share) =>
    h(
      "div",
      { class: "share-link" },
      copyable(addressOf(share)),
      h("div", {}, h("small", { class: "spacer" }, terms(share)), revokeButton(share, links.refresh)),
    );
  /** @type {ReturnType<typeof pagedList>} */
  const links = pagedList({ route: "/shares", query: { path }, field: "shares", row, empty: null });
  links.element.classList.add("inline-load");

  const password = h("input", {
    type: "password",
    name: "password",
    autocomplete: "new-password",
    placeholder: "None",
  });
  const lifetime = select(LIFETIMES, { name: "expires" });
  const create = async () => {
    const expires = lifetime.value ? new Date(Date.now() + Number(lifetime.value) * DAY_MS) : null;
    await api.post("/shares", { path, password: password.value || null, expires });
    password.value = "";
    driveChanged();
    await links.refresh();
  };
  const fields = h("div", { class: "field-row" }, field("Password", password), field("Expires", lifetime));
  /** @type {ReturnType<typeof openDialog>} */
  const dialog = openDialog(
    `Share ${quoted(name)}`,
    [
      h("p", { class: "muted" }, `Anyone with a link can view and download this ${kind}, but not change it.`),
      links.element,
      form(
        create,
        [h("h3", { class: "new-link" }, "New link"), fields],
        [button("Done", () => dialog.close()), submitButton("Create link")],
      ),
    ],
    { wide: true },
  );
}

/** @param {HTMLElement} main */
export function showLinks(main) {
  /** @param {Share} share */
  const row = (share) => {
    const { path, kind } = share;
    const title = path
      ? h(
          "a",
          { class: "truncate", dir: "auto", href: folderUrl(kind === "folder" ? path : parentOf(path)) },
          nameOf(path),
        )
      : [`A deleted ${kind}`, badge("In the trash", "warn")];
    return itemRow(fileIcon({ name: path ?? "", kind }), title, terms(share), [
      revokeButton(share, links.refresh),
      button("Copy link", () => copyText(addressOf(share)), { icon: "link" }),
    ]);
  };
  const empty = emptyState("link", "No shared links", "Select a file or a folder and choose Share to make one.");
  /** @type {ReturnType<typeof pagedList>} */
  const links = pagedList({ route: "/shares", field: "shares", row, empty });
  setTitle("Shared links");
  fill(
    main,
    h("header", { class: "page-header" }, h("h1", {}, "Shared links")),
    h("div", { class: "scroll padded" }, links.element),
  );
}

/** @param {Share} share */
function addressOf({ url, link }) {
  return link ?? publicUrl(url);
}

/** @param {Share} share */
function terms({ created, expires, has_password }) {
  const expired = expires !== null && new Date(expires).getTime() < Date.now();
  const lifetime = expires ? `${expired ? "Expired" : "Expires"} ${formatRelative(expires)}` : "Never expires";
  return [`Created ${formatDate(created)}`, has_password && "Needs a password", lifetime].filter(Boolean).join(" · ");
}

/**
 * @param {Share} share
 * @param {() => unknown} then
 */
function revokeButton({ token }, then) {
  const ask = () =>
    confirmDialog({
      title: "Revoke this link?",
      text: "It stops working at once, for everyone who has it.",
      action: "Revoke link",
      submit: () => api.delete(`/shares/${token}`).then(driveChanged).then(then),
    });
  return button("Revoke", ask, { kind: "quiet" });
}
