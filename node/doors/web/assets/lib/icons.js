// Icons from Lucide (https://lucide.dev, ISC licence). The build reads the names below and puts
// just those drawings in the page.

import { svg } from "./dom.js";

/**
 * @typedef {(
 *   | "archive" | "archive-restore" | "arrow-down" | "arrow-left" | "arrow-up" | "at-sign" | "ban" | "bell"
 *   | "check" | "chevron-down" | "chevron-left" | "chevron-right" | "chevron-up" | "circle-alert" | "circle-check"
 *   | "circle-pause" | "circle-play" | "clock" | "cloud-off" | "cloud-upload" | "code" | "copy" | "download"
 *   | "ellipsis-vertical" | "external-link" | "eye" | "eye-off" | "file" | "file-archive" | "file-code"
 *   | "file-spreadsheet" | "file-text" | "file-up" | "film" | "folder" | "folder-input" | "folder-open"
 *   | "folder-plus" | "folder-up" | "forward" | "globe" | "hard-drive" | "history" | "image" | "inbox"
 *   | "info" | "key-round" | "laptop" | "layout-grid" | "link" | "list" | "list-checks" | "lock"
 *   | "log-out" | "mail" | "mail-open" | "maximize-2" | "menu" | "minimize-2" | "minus" | "monitor" | "moon" | "music"
 *   | "octagon-alert" | "orbit" | "paperclip" | "pencil" | "plug" | "plus" | "presentation" | "printer"
 *   | "refresh-cw" | "reply" | "reply-all" | "rotate-ccw" | "scan-search" | "search" | "send" | "server"
 *   | "settings" | "shield" | "shield-alert" | "shield-check" | "smartphone" | "square-pen" | "star" | "sun"
 *   | "terminal" | "ticket" | "trash-2" | "triangle-alert" | "upload" | "user" | "user-plus" | "users" | "x"
 *   | "arrow-down-up" | "bell-off" | "circle-help"
 *   | "bold" | "italic" | "underline" | "list-ordered" | "text-quote" | "remove-formatting" | "type" | "calendar-clock"
 * )} IconName
 */

/** @param {IconName} name */
export function icon(name) {
  return svg("svg", { class: "icon", "aria-hidden": "true" }, svg("use", { href: `#icon-${name}` }));
}
