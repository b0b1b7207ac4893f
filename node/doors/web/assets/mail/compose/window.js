// The window that a message is written in. It stays open while the user moves about, saves as they
// type, and closes only once the message is sent, saved or discarded.

import { fileIcon } from "../../drive/file-icon.js";
import { pickFiles } from "../../drive/picker.js";
import { explain, hasCode, hasStatus } from "../../lib/api.js";
import { browse } from "../../lib/browse.js";
import { button, iconButton, notice, select } from "../../lib/controls.js";
import { fill, h } from "../../lib/dom.js";
import { formatBytes, quoted } from "../../lib/format.js";
import { attempt, toast, toastError } from "../../lib/toast.js";
import { looksValid, spell } from "../people.js";
import { HOME, isClosed } from "../spaces.js";
import { recipientField } from "./recipients.js";

/** @import { Overview, Place } from "../source.js" */
/** @import { Draft, Enclosure, Fields } from "./draft.js" */

const SAVE_AFTER_MS = 2000;
/** Each save stores the attachments again, so with large ones it is done less often. */
const LARGE_BYTES = 1 << 20;
const SAVE_LARGE_AFTER_MS = 20_000;
/** What base64 and its line ends make of a byte. */
const ENCODED_SIZE = 78 / 57;
const CLOSED =
  "This shared mailbox is no longer open to you, so the message cannot be saved or sent. Copy its text before you discard it.";

/** @type {Composer | undefined} */
let current;

/**
 * Opens a draft, once the one that is open has been saved.
 * @param {string} title
 * @param {Draft} draft
 * @param {Overview} account
 */
export async function openComposer(title, draft, account) {
  await current?.close();
  current ??= new Composer(title, draft, account);
}

/** @param {Place} place */
export function isOpen(place) {
  return current?.draft.space === place.space && current.draft.stored?.uid === place.uid;
}

class Composer {
  #open = new AbortController();
  #files = h("div", { class: "mail-files" });
  #problem = h("div", { class: "form-problem", role: "alert" });
  #status = h("small", { class: "truncate", role: "status" });
  #recipients;
  #element;
  /** @type {number | undefined} */
  #timer;

  /**
   * @param {string} title
   * @param {Draft} draft
   * @param {Overview} account
   */
  constructor(title, draft, account) {
    this.draft = draft;
    this.account = account;
    const { fields } = draft;
    this.#recipients = /** @type {const} */ (["to", "cc", "bcc"]).map((name) =>
      recipientField(draft.space, name[0].toUpperCase() + name.slice(1), fields[name], (people) =>
        this.#edit({ [name]: people }),
      ),
    );
    const subject = h("input", { id: "composer-subject", value: fields.subject, autocomplete: "off", dir: "auto" });
    subject.addEventListener("input", () => this.#edit({ subject: subject.value }));
    const text = h("textarea", { "aria-label": "Message text", dir: "auto" }, fields.text);
    text.addEventListener("input", () => this.#edit({ text: text.value }));
    this.#element = h(
      "section",
      { class: "composer", "aria-label": title, tabindex: -1 },
      h(
        "header",
        {},
        h("h2", {}, title),
        iconButton("x", "Save and close", () => this.close()),
      ),
      h(
        "div",
        { class: "composer-fields" },
        this.#fromLine(),
        this.#recipientLines(),
        h("div", { class: "composer-line" }, h("label", { for: subject.id }, "Subject"), subject),
        text,
      ),
      this.#files,
      this.#problem,
      this.#footer(),
    );
    this.#listen();
    this.#drawFiles();
    document.body.append(this.#element);
    (fields.to.length > 0 ? text : this.#recipients[0].input).focus();
    text.setSelectionRange(0, 0);
    text.scrollTop = 0;
  }

  /** Stays open, with the reason, if the draft cannot be saved. */
  async close() {
    if (
      !(await this.#finish(
        () => this.draft.save(),
        (error) => `The draft was not saved. ${explain(error)}`,
      ))
    )
      return;
    if (this.draft.stored) toast("Saved in Drafts");
  }

  async #send() {
    for (const field of this.#recipients) field.commit();
    const { to, cc, bcc } = this.draft.fields;
    const people = [...to, ...cc, ...bcc];
    const wrong = people.find((person) => !looksValid(person));
    if (people.length === 0) return this.#complain("Add at least one recipient.");
    if (wrong) return this.#complain(`${quoted(spell(wrong))} is not a mail address.`);
    const send = async () => {
      const { warning } = await this.draft.send();
      if (warning) toastError(warning);
      else toast("Message sent");
    };
    await this.#finish(send, (error) => {
      const kept = this.draft.isDirty ? "" : " The draft is kept.";
      const inDoubt = hasStatus(error, 0) || hasCode(error, "outcome_unknown");
      return inDoubt && kept
        ? `It is not known whether the message went. Send it again unchanged, and it arrives once.${kept}`
        : `The message was not sent. ${explain(error)}${kept}`;
    });
  }

  async #discard() {
    if (!(await this.#finish(() => this.draft.discard(), explain))) return;
    toast("Draft discarded", { label: "Undo", run: () => openComposer("Draft", this.draft.revived(), this.account) });
  }

  /**
   * Closes the window if `work` succeeds. Nothing can be typed meanwhile, since it would be lost.
   * @param {() => Promise<unknown>} work
   * @param {(error: unknown) => string} describe
   */
  async #finish(work, describe) {
    if (this.#element.inert) return false;
    for (const field of this.#recipients) field.commit();
    clearTimeout(this.#timer);
    this.#timer = undefined;
    fill(this.#problem);
    this.#element.inert = true;
    try {
      await work();
    } catch (error) {
      this.#element.inert = false;
      this.#element.focus();
      this.#complain(isClosed(error) ? CLOSED : describe(error));
      return false;
    }
    this.#open.abort();
    this.#element.remove();
    current = undefined;
    return true;
  }

  /** @param {string} text */
  #complain(text) {
    fill(this.#problem, notice("bad", text));
  }

  /** @param {Partial<Fields>} fields */
  #edit(fields) {
    this.draft.edit(fields);
    fill(this.#status);
    this.#saveSoon();
  }

  #saveSoon() {
    const save = async () => {
      try {
        await this.draft.save();
        if (!this.draft.isDirty) fill(this.#status, "Draft saved");
      } catch (error) {
        if (!this.#element.inert)
          this.#complain(isClosed(error) ? CLOSED : `The draft is not saved. ${explain(error)}`);
        return;
      } finally {
        this.#timer = undefined;
      }
      if (this.#problem.textContent?.startsWith("The draft is not saved")) fill(this.#problem);
      if (this.draft.isDirty) this.#saveSoon();
    };
    if (this.#open.signal.aborted || this.#element.inert) return;
    this.#timer ??= setTimeout(save, this.draft.enclosedBytes > LARGE_BYTES ? SAVE_LARGE_AFTER_MS : SAVE_AFTER_MS);
  }

  /** @param {Enclosure[]} added */
  #attach(added) {
    if (added.length === 0) return;
    const bytes = added.reduce((sum, { size }) => sum + size, this.draft.enclosedBytes);
    const most = this.account.max_size / ENCODED_SIZE;
    if (bytes > most) {
      return this.#complain(
        `Attachments can come to ${formatBytes(most)}. Put larger files in the drive, and send a link.`,
      );
    }
    fill(this.#problem);
    this.#edit({ enclosures: [...this.draft.fields.enclosures, ...added] });
    this.#drawFiles();
  }

  /** @param {Iterable<File>} files */
  #attachFiles(files) {
    this.#attach([...files].map((file) => ({ name: file.name, size: file.size, origin: file })));
  }

  #drawFiles() {
    /** @param {Enclosure} file */
    const row = (file) =>
      h(
        "div",
        { class: "mail-file" },
        h(
          "span",
          {},
          fileIcon(file),
          h("bdi", { class: "truncate" }, file.name),
          h("small", {}, formatBytes(file.size)),
        ),
        iconButton("x", `Remove ${file.name}`, () => {
          this.#edit({ enclosures: this.draft.fields.enclosures.filter((other) => other !== file) });
          this.#drawFiles();
        }),
      );
    fill(this.#files, this.draft.fields.enclosures.map(row));
  }

  #fromLine() {
    const { from } = this.draft.fields;
    const addresses = [...new Set([from.address, ...this.account.addresses])];
    const choice = select(
      addresses.map((address) => [address, address]),
      { id: "composer-from" },
    );
    choice.addEventListener("change", () => this.#edit({ from: { ...from, address: choice.value } }));
    const isShown = addresses.length > 1 || this.draft.space !== HOME;
    return isShown && h("div", { class: "composer-line" }, h("label", { for: choice.id }, "From"), choice);
  }

  #recipientLines() {
    const [to, ...copies] = this.#recipients;
    const { cc, bcc } = this.draft.fields;
    const more = h("button", { type: "button", class: "composer-more" }, "Cc, Bcc");
    /** @param {boolean} shown */
    const showCopies = (shown) => {
      for (const { element } of copies) element.hidden = !shown;
      more.hidden = shown;
    };
    more.addEventListener("click", () => {
      showCopies(true);
      copies[0].input.focus();
    });
    showCopies(cc.length + bcc.length > 0);
    to.element.append(more);
    return this.#recipients.map(({ element }) => element);
  }

  #footer() {
    const fromDrive = async () => {
      const files = await pickFiles({ title: "Attach from the drive", action: "Attach" });
      this.#attach(files.map(({ name, size, path }) => ({ name, size, origin: { path } })));
    };
    return h(
      "footer",
      {},
      button("Send", () => this.#send(), { kind: "primary", icon: "send" }),
      iconButton("paperclip", "Attach files", async () => this.#attachFiles(await browse({ multiple: true }))),
      iconButton("hard-drive", "Attach from the drive", fromDrive),
      h("div", { class: "spacer" }),
      this.#status,
      iconButton("trash-2", "Discard", () => this.#discard()),
    );
  }

  #listen() {
    const element = this.#element;
    element.addEventListener("keydown", (event) => {
      if (event.defaultPrevented || event.isComposing) return;
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) attempt(() => this.#send());
      else if (event.key === "Escape") attempt(() => this.close());
      else return;
      event.preventDefault();
    });
    element.addEventListener("dragover", (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      event.stopPropagation();
    });
    /** @type {(event: Event, transfer: DataTransfer | null) => void} */
    const takeFiles = (event, transfer) => {
      if (!transfer?.files.length) return;
      event.preventDefault();
      event.stopPropagation();
      this.#attachFiles(transfer.files);
    };
    element.addEventListener("drop", (event) => takeFiles(event, event.dataTransfer));
    element.addEventListener("paste", (event) => {
      // Text that is copied from a document comes with a picture of itself.
      if (!event.clipboardData?.getData("text")) takeFiles(event, event.clipboardData);
    });
    addEventListener("beforeunload", (event) => this.draft.isDirty && event.preventDefault(), {
      signal: this.#open.signal,
    });
  }
}
