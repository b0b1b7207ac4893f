// The drive section: its sidebar, and which page each address shows.

import { navLink } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { openMenu } from "../lib/menu.js";
import { navigate, segments } from "../lib/router.js";
import { newItems } from "./actions.js";
import { Details } from "./details.js";
import { acceptDrops, ignoreStrayDrops } from "./dragging.js";
import { showFolder, showSearch } from "./files.js";
import { ROOT_NAME } from "./paths.js";
import { showLinks } from "./share.js";
import { showTrash } from "./trash.js";
import { offerUnfinished } from "./uploads/queue.js";
import { usageMeter } from "./usage.js";

/** @import { Frame, Show } from "../frame/frame.js" */

/**
 * @param {Frame} frame
 * @returns {Show}
 */
export function mount(frame) {
  const links = h("div", { class: "nav-links" });
  const details = new Details();
  fill(frame.sidebar, links, h("div", { class: "spacer" }), usageMeter(frame.signal));
  ignoreStrayDrops(frame.signal);
  offerUnfinished();

  return (url, signal) => {
    const [, view = "files", ...names] = segments(url);
    const folder = view === "files" ? `/${names.join("/")}` : "/";
    const words = url.searchParams.get("q") ?? "";
    fill(
      links,
      acceptDrops(navLink({ href: "/drive", label: ROOT_NAME, icon: "hard-drive", current: view === "files" }), "/"),
      navLink({ href: "/drive/links", label: "Shared links", icon: "link", current: view === "links" }),
      navLink({ href: "/drive/trash", label: "Trash", icon: "trash-2", current: view === "trash" }),
    );
    frame.setPrimary("New", "plus", (event) => openMenu(event, newItems(folder)));
    frame.setSearch("Search in drive", words, (q) =>
      navigate(q ? `/drive/search?${new URLSearchParams({ q })}` : "/drive"),
    );

    details.makeWay();
    if (view === "files") showFolder(frame.main, folder, details, signal);
    else if (view === "search" && words) showSearch(frame.main, words, details, signal);
    else if (view === "links") showLinks(frame.main);
    else if (view === "trash") showTrash(frame.main, signal);
    else navigate("/drive", { replace: true });
  };
}
