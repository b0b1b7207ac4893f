// A message's attachments, to download or to save to the drive.

import { fileIcon } from "../../drive/file-icon.js";
import { folderUrl, nameOf as fileName } from "../../drive/paths.js";
import { pickFolder } from "../../drive/picker.js";
import { iconButton } from "../../lib/controls.js";
import { h } from "../../lib/dom.js";
import { formatBytes, quoted } from "../../lib/format.js";
import { navigate } from "../../lib/router.js";
import { toast } from "../../lib/toast.js";
import { messageRoute } from "../source.js";
import { mailApi } from "../spaces.js";

/** @import { Attachment, Place } from "../source.js" */

/**
 * The pictures that the HTML shows are folded away.
 * @param {Place} message
 * @param {Attachment[]} all
 * @param {boolean} showsHtml
 */
export function fileLists(message, all, showsHtml) {
  /** @param {Attachment[]} files */
  const list = (files) =>
    h(
      "div",
      { class: "mail-files" },
      files.map((file) => attachment(message, file)),
    );
  const pictures = all.filter((file) => file.embedded && showsHtml);
  const files = all.filter((file) => !pictures.includes(file));
  const label = pictures.length === 1 ? "1 picture in this message" : `${pictures.length} pictures in this message`;
  return [
    files.length > 0 && list(files),
    pictures.length > 0 && h("details", { class: "mail-pictures" }, h("summary", {}, label), list(pictures)),
  ];
}

/**
 * @param {Place} message
 * @param {Attachment} file
 */
function attachment(message, file) {
  const route = `${messageRoute(message)}/attachments/${file.index}`;
  const api = mailApi(message.space);
  /** @param {string} folder */
  const submit = async (folder) => {
    const { path } = await api.post(`${route}/save`, { folder });
    toast(`Saved ${quoted(fileName(path))} to the drive`, { label: "Show", run: () => navigate(folderUrl(folder)) });
  };
  const save = () => pickFolder({ title: `Save ${quoted(file.name)}`, action: "Save here", submit });
  return h(
    "div",
    { class: "mail-file" },
    h(
      "a",
      { href: api.url(route), download: true, title: `Download ${file.name}` },
      fileIcon(file),
      h("bdi", { class: "truncate" }, file.name),
      h("small", {}, formatBytes(file.size)),
    ),
    iconButton("hard-drive", "Save to drive", save),
  );
}
