// The files of a message being written. One that does not fit can go as a link to the drive instead.

import { fileIcon } from "../../drive/file-icon.js";
import { join, numbered } from "../../drive/paths.js";
import { pickFiles } from "../../drive/picker.js";
import { driveChanged } from "../../drive/source.js";
import { sendFile } from "../../drive/uploads/transfer.js";
import { api, hasStatus } from "../../lib/api.js";
import { browse } from "../../lib/browse.js";
import { iconButton } from "../../lib/controls.js";
import { formDialog } from "../../lib/dialog.js";
import { fill, h } from "../../lib/dom.js";
import { formatBytes, formatList, quoted } from "../../lib/format.js";
import { publicUrl } from "../../lib/page.js";
import { enclose } from "./draft.js";

/** @import { Transfer } from "../../drive/uploads/transfer.js" */
/** @import { Draft, Enclosure } from "./draft.js" */

/** What base64 and its line ends make of a byte. */
const ENCODED_SIZE = 78 / 57;
const LINKED_FOLDER = "Mail attachments";

/**
 * @param {Draft} draft
 * @param {number} maxSize of a whole message, encoded
 * @param {{onChange: (enclosures: Enclosure[]) => void, onLink: (text: string, href: string) => void}} listeners
 */
export function attachments(draft, maxSize, { onChange, onLink }) {
  const element = h("div", { class: "mail-files" });
  const most = maxSize / ENCODED_SIZE;
  /** @param {Enclosure} file */
  const row = (file) =>
    h(
      "div",
      { class: "mail-file" },
      h("span", {}, fileIcon(file), h("bdi", { class: "truncate" }, file.name), h("small", {}, formatBytes(file.size))),
      iconButton("x", `Remove ${file.name}`, () => set(draft.fields.enclosures.filter((other) => other !== file))),
    );
  /** @param {Enclosure[]} enclosures */
  const set = (enclosures) => {
    onChange(enclosures);
    fill(element, enclosures.map(row));
  };
  /** @param {Enclosure[]} added */
  const add = async (added) => {
    const tooLarge = [];
    for (const file of added) {
      if (draft.enclosedBytes + file.size > most) tooLarge.push(file);
      else set([...draft.fields.enclosures, file]);
    }
    if (tooLarge.length > 0) await offerLinks(tooLarge, most, onLink);
  };
  /** @param {Iterable<File>} files */
  const addFiles = (files) => add([...files].map((file) => enclose(file, file)));
  const fromDrive = async () => {
    const files = await pickFiles({ title: "Attach from the drive", action: "Attach" });
    await add(files.map((file) => enclose(file, { path: file.path })));
  };
  const buttons = [
    iconButton("paperclip", "Attach files", async () => addFiles(await browse({ multiple: true }))),
    iconButton("hard-drive", "Attach from the drive", fromDrive),
  ];
  fill(element, draft.fields.enclosures.map(row));
  return { element, buttons, addFiles };
}

/**
 * After a failure, the dialog's button goes on from where it stopped.
 * @param {Enclosure[]} files
 * @param {number} most
 * @param {(text: string, href: string) => void} onLink
 */
async function offerLinks(files, most, onLink) {
  const open = new AbortController();
  const progress = h("progress", { hidden: true, "aria-label": "Uploaded" });
  const jobs = files.map(({ name, size, origin }) => ({
    text: `${name} (${formatBytes(size)})`,
    path: "path" in origin ? origin.path : "",
    transfer: origin instanceof File && { file: origin, path: join(`/${LINKED_FOLDER}`, name), replace: false },
    href: "",
  }));
  const submit = async () => {
    for (const job of jobs) {
      if (job.transfer) job.path ||= await upload(job.transfer, progress, open.signal);
      open.signal.throwIfAborted();
      job.href ||= await shareLink(job.path);
    }
  };
  const names = formatList(files.map(({ name }) => quoted(name)));
  const stored = jobs.some(({ transfer }) => transfer) ? `It goes into ${quoted(LINKED_FOLDER)} in your drive. ` : "";
  const body = [
    h("p", {}, `A message can carry ${formatBytes(most)}, which leaves no room for ${names}.`),
    h(
      "p",
      { class: "muted" },
      `${stored}Anyone with the link can download it, until you revoke the link in the drive.`,
    ),
    progress,
  ];
  await formDialog({ title: "Send a link instead?", body, action: "Insert link", submit });
  open.abort();
  for (const { text, href } of jobs) if (href) onLink(text, href);
  driveChanged();
}

/**
 * Gives the path that the file got, since it never replaces another.
 * @param {Transfer} transfer
 * @param {HTMLProgressElement} progress
 * @param {AbortSignal} signal
 */
async function upload(transfer, progress, signal) {
  const folder = `/${LINKED_FOLDER}`;
  await api.post("/folders", { path: folder }).catch((error) => hasStatus(error, 409) || Promise.reject(error));
  Object.assign(progress, { hidden: false, max: transfer.file.size, value: 0 });
  for (let number = 2; ; number += 1) {
    try {
      await sendFile(transfer, { signal, onProgress: (bytes) => (progress.value = bytes) });
      return transfer.path;
    } catch (error) {
      if (!hasStatus(error, 412)) throw error;
      Object.assign(transfer, { path: numbered(join(folder, transfer.file.name), number), id: undefined });
    }
  }
}

/** @param {string} path */
async function shareLink(path) {
  const { link, url } = await api.post("/shares", { path });
  return link ?? publicUrl(url);
}
