// The coloured icon that tells a file's kind.

import { h } from "../lib/dom.js";
import { icon } from "../lib/icons.js";

/** @import { IconName } from "../lib/icons.js" */

/** @type {[IconName, colour: string, extensions: RegExp][]} */
const KINDS = [
  ["image", "rose", /\.(avif|bmp|gif|heic|jpe?g|png|svg|tiff?|webp)$/i],
  ["film", "violet", /\.(avi|m4v|mkv|mov|mp4|ogv|webm)$/i],
  ["music", "violet", /\.(aac|flac|m4a|mp3|oga|ogg|opus|wav)$/i],
  ["file-text", "red", /\.pdf$/i],
  ["file-text", "blue", /\.(docx?|md|odt|pages|rtf|txt)$/i],
  ["file-spreadsheet", "green", /\.(csv|numbers|ods|tsv|xlsx?)$/i],
  ["presentation", "amber", /\.(key|odp|pptx?)$/i],
  ["file-archive", "amber", /\.(7z|bz2|gz|iso|rar|tar|tgz|xz|zip|zst)$/i],
  ["file-code", "teal", /\.(c|cpp|css|go|h|html?|java|js|json|py|rs|sh|sql|toml|ts|xml|ya?ml)$/i],
];

/** @param {{name: string, kind?: "file" | "folder"}} entry */
export function fileIcon({ name, kind }) {
  if (kind === "folder") return h("span", { class: "file-icon folder" }, icon("folder"));
  const [drawing, colour] = KINDS.find(([, , extensions]) => extensions.test(name)) ?? ["file", "grey"];
  return h("span", { class: `file-icon ${colour}` }, icon(drawing));
}
