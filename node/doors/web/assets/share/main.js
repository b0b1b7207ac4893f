// The page that a share link opens, which needs no account.

import { brand } from "../frame/brand.js";
import { cardPage } from "../frame/card.js";
import { api, encodePath, hasCode, hasStatus } from "../lib/api.js";
import { button, field, form, submitButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { formatBytes, formatRelative } from "../lib/format.js";
import { setTitle } from "../lib/page.js";
import { segments, startRouter } from "../lib/router.js";
import { emptyState, errorState } from "../lib/states.js";
import { fileIcon } from "../drive/file-icon.js";
import { breadcrumbs, folderListing } from "../drive/folder-listing.js";
import { previewOf } from "../drive/preview.js";
import { Source } from "../drive/source.js";

/** @import { Entry } from "../drive/source.js" */
/** @typedef {Entry & {expires: string | null}} Shared */

/** @param {HTMLElement} root */
export async function start(root) {
  const token = encodeURIComponent(segments(new URL(location.href))[1] ?? "");
  const source = new Source(`/public/${token}`);
  try {
    showShared(root, source, `/s/${token}`, { ...(await api.get(source.prefix)), path: "/" });
  } catch (error) {
    setTitle("Shared link");
    if (hasCode(error, "password_needed")) return askPassword(root, source);
    const gone = emptyState(
      "link",
      "This link does not work",
      "It has expired or been revoked, or was not copied whole.",
    );
    fill(root, cardPage(hasStatus(error, 404) ? gone : errorState(error, () => start(root))));
  }
}

/**
 * @param {HTMLElement} root
 * @param {Source} source
 */
function askPassword(root, source) {
  const password = h("input", { type: "password", name: "password", required: true, autocomplete: "off" });
  const unlock = async () => {
    await api.post(`${source.prefix}/unlock`, { password: password.value });
    await start(root);
  };
  const advice = h("p", {}, "Ask the person who sent it if you do not have one.");
  fill(
    root,
    cardPage(
      h("h1", {}, "This link needs a password"),
      advice,
      form(unlock, field("Password", password), submitButton("Open")),
    ),
  );
  password.focus();
}

/**
 * @param {HTMLElement} root
 * @param {Source} source
 * @param {string} base the link's own address
 * @param {Shared} shared
 */
function showShared(root, source, base, shared) {
  const main = h("main", { class: "main" });
  const note = h(
    "small",
    {},
    shared.expires ? `This link expires ${formatRelative(shared.expires)}` : "Shared with you",
  );
  fill(root, h("div", { class: "public" }, h("header", {}, brand(), note), main));
  setTitle(shared.name || "Shared files");
  if (shared.kind === "file") return showFile(main, source, shared);

  /** @param {string} folder */
  const urlOf = (folder) => base + (folder === "/" ? "" : encodePath(folder));
  let view = new AbortController();
  startRouter(
    (url) => `${url.pathname}/`.startsWith(`${base}/`),
    (url) => {
      view.abort();
      view = new AbortController();
      const path = `/${segments(url).slice(2).join("/")}`;
      const listing = folderListing(
        { source, path, urlOf, signal: view.signal },
        {
          actions: (entries) => [{ label: "Download", icon: "download", run: () => source.download(entries) }],
          empty: () => emptyState("folder-open", "This folder is empty"),
        },
      );
      const crumbs = breadcrumbs(
        path,
        (folder, name) => h("a", { href: urlOf(folder) }, name),
        shared.name || "Shared files",
      );
      const all = button("Download all", () => source.download([{ path, kind: "folder" }]), {
        kind: "primary",
        icon: "download",
      });
      fill(main, h("header", { class: "page-header" }, crumbs, all), listing.element);
    },
  );
}

/**
 * @param {HTMLElement} main
 * @param {Source} source
 * @param {Shared} file
 */
function showFile(main, source, file) {
  const header = h(
    "header",
    { class: "page-header" },
    h(
      "div",
      { class: "preview-title" },
      fileIcon(file),
      h("h1", { class: "truncate", dir: "auto" }, file.name),
      h("small", {}, formatBytes(file.size)),
    ),
    button("Download", () => source.download([file]), { kind: "primary", icon: "download" }),
  );
  fill(main, header, h("div", { class: "preview-stage" }, previewOf(source, file)));
}
