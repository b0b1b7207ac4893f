// The window that a message is written in. It stays open while the user moves about, saves as they
// type, and closes only once the message is sent, saved or discarded.

import { onward } from "../../frame/connection.js";
import { explain, hasCode } from "../../lib/api.js";
import { button, iconButton, notice, select } from "../../lib/controls.js";
import { fill, h } from "../../lib/dom.js";
import { formatDateTime, quoted } from "../../lib/format.js";
import { page } from "../../lib/page.js";
import { closeOnBack } from "../../lib/router.js";
import { attempt, toast, toastError } from "../../lib/toast.js";
import { looksValid, spell } from "../people.js";
import { HOME, isClosed } from "../spaces.js";
import { attachments } from "./attachments.js";
import { hasLeft, isPassing, placeOf } from "./draft.js";
import { identityAmong, signatureBlock } from "./identities.js";
import { recipientField } from "./recipients.js";
import { keepSafe } from "./rescue.js";
import { askWhen } from "./send-later.js";
import { TextField } from "./text-field.js";

/** @import { Child } from "../../lib/dom.js" */
/** @import { Place } from "../source.js" */
/** @import { Draft, Fields, Status } from "./draft.js" */
/** @import { Identities } from "./identities.js" */
/** @typedef {Identities & {max_size: number, openDraft: (place: Place) => Promise<unknown>}} Sender */

const SAVE_AFTER_MS = 2000;
/** Each save stores the attachments again, so with large ones it is done less often. */
const LARGE_BYTES = 1 << 20;
const SAVE_LARGE_AFTER_MS = 10_000;
const MAX_RETRY_MS = 15_000;
const MAX_NODE_OFFERS = 2;
/** Where the window covers the whole page. */
const PHONE = matchMedia("(width <= 800px)");
const CLOSED =
  "This shared mailbox is no longer open to you, so the message cannot be saved or sent. Copy its text before you discard it.";

/** Fires "change" when a message has been scheduled or taken back. */
export const sendEvents = new EventTarget();

/** @type {Composer | undefined} */
let current;

/**
 * Opens a draft once the one that is open has been saved, and tells whether it could.
 * @param {string} title
 * @param {Draft} draft
 * @param {Sender} sender
 * @param {string} [warning]
 */
export async function openComposer(title, draft, sender, warning) {
  // The second of two clicks on Compose or Reply finds the window of the first.
  if (current && isUntouchedTwin(current.draft, draft)) return false;
  await current?.close();
  current ??= new Composer(title, draft, sender, warning);
  return current.draft === draft;
}

/** @param {string} id */
export function isOpen(id) {
  return current?.draft.id === id;
}

/**
 * @param {Draft} open
 * @param {Draft} next
 */
function isUntouchedTwin(open, next) {
  const areNew = [open, next].every(({ revision, isDirty }) => revision === null && !isDirty);
  return areNew && open.space === next.space && JSON.stringify(open.fields) === JSON.stringify(next.fields);
}

class Composer {
  #open = new AbortController();
  #problem = h("div", { class: "form-problem", role: "alert" });
  #status = h("small", { class: "truncate", role: "status" });
  #sender;
  #recipients;
  #text;
  #files;
  #element;
  #keepSafe;
  /** @type {number | undefined} */
  #timer;
  #failedSaves = 0;
  /** Whether the problem that is shown ends with the next save. */
  #awaitsSave = false;
  /** @type {(() => void) | undefined} */
  #releaseBack;

  /**
   * @param {string} title
   * @param {Draft} draft
   * @param {Sender} sender
   * @param {string} [warning]
   */
  constructor(title, draft, sender, warning) {
    this.draft = draft;
    this.#sender = sender;
    const { fields } = draft;
    this.#keepSafe = keepSafe(draft, this.#open.signal);
    this.#recipients = /** @type {const} */ (["to", "cc", "bcc"]).map((name) =>
      recipientField(draft.space, name[0].toUpperCase() + name.slice(1), fields[name], (people) =>
        this.#edit({ [name]: people }),
      ),
    );
    const subject = h("input", { id: "composer-subject", value: fields.subject, autocomplete: "off", dir: "auto" });
    subject.addEventListener("input", () => this.#edit({ subject: subject.value }));
    this.#text = new TextField(fields, (content) => this.#edit(content));
    this.#files = attachments(draft, sender.max_size, {
      onChange: (enclosures) => this.#edit({ enclosures }),
      onLink: (text, href) => this.#text.insertLink(text, href),
    });
    this.#element = h(
      "section",
      { class: "composer", "aria-label": title, tabindex: -1 },
      h(
        "header",
        {},
        h("h2", {}, title),
        this.#status,
        iconButton("x", "Save and close", () => this.close()),
      ),
      h(
        "div",
        { class: "composer-fields" },
        this.#fromLine(),
        this.#recipientLines(),
        h("div", { class: "composer-line" }, h("label", { for: subject.id }, "Subject"), subject),
        this.#text.elements,
      ),
      this.#files.element,
      warning && h("div", { class: "form-problem" }, notice("warn", warning)),
      this.#problem,
      this.#text.toolbar,
      this.#footer(),
    );
    this.#listen();
    document.body.append(this.#element);
    (fields.to.length > 0 ? this.#text : this.#recipients[0].input).focus();
    if (draft.isDirty) this.#saveSoon();
  }

  /** Stays open, with the reason, if the draft cannot be saved. */
  async close() {
    let done = "Saved in Drafts";
    const save = () =>
      this.draft.save().catch((error) => {
        // A message that has been sent must not come back as a draft unless the user says so.
        if (!hasCode(error, "draft_changed")) throw error;
        done = "It was changed elsewhere too. Both versions are in Drafts.";
        return this.draft.fork();
      });
    const isClosedNow = await this.#finish(save, (error) => `The draft was not saved. ${explain(error)}`);
    if (isClosedNow && this.draft.revision !== null) toast(done);
  }

  /** Says what is wrong with the recipients, if anything is. */
  #checkRecipients() {
    for (const field of this.#recipients) field.commit();
    const { to, cc, bcc } = this.draft.fields;
    const people = [...to, ...cc, ...bcc];
    const wrong = people.find((person) => !looksValid(person));
    if (people.length === 0) this.#complain("Add at least one recipient.");
    if (wrong) this.#complain(`${quoted(spell(wrong))} is not a mail address.`);
    return people.length > 0 && !wrong;
  }

  async #sendLater() {
    const at = this.#checkRecipients() && (await askWhen());
    if (at) await this.#send(at);
  }

  /** @param {Date} [at] */
  async #send(at) {
    if (!this.#checkRecipients()) return;
    const { draft } = this;
    const sender = this.#sender;
    const undo = async () => {
      await draft.cancel().catch((error) => {
        if (hasCode(error, "draft_sent")) throw new Error("It is too late. The message has gone.");
        toast("The message may still go", { label: "Undo again", run: undo });
        throw error;
      });
      sendEvents.dispatchEvent(new Event("change"));
      await openComposer("Draft", draft, sender);
    };
    const send = async () => {
      const status = await draft.send(at ? { at: at.toISOString() } : { delay_seconds: sender.undo_seconds });
      const offer = { label: "Undo", run: undo };
      if (status.state === "held") throw new Error("It is held in Scheduled, which gives the reason.");
      if (status.warning) toastError(status.warning);
      else if (status.state !== "scheduled") toast("Message sent");
      else if (at) toast(`Scheduled for ${formatDateTime(status.at ?? at)}`, offer);
      else toast("Sending the message", offer, sender.undo_seconds * 1000);
      if (status.state === "scheduled") sendEvents.dispatchEvent(new Event("change"));
    };
    await this.#finish(send, (error) => {
      const kept = draft.isDirty ? "" : " The draft is kept.";
      return isPassing(error) && kept
        ? `It is not known whether the message went. Send it again: it arrives once.${kept}`
        : `The message was not sent. ${explain(error)}${kept}`;
    });
  }

  async #discard() {
    let restore = async () => {};
    if (!(await this.#finish(async () => (restore = await this.draft.discard()), explain))) return;
    const run = () => restore().then(() => openComposer("Draft", this.draft, this.#sender));
    toast("Draft discarded", { label: "Undo", run });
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
      this.#keepSafe();
      await this.#report(error, describe(error));
      if (isPassing(error) && this.draft.isDirty) this.#saveSoon();
      return false;
    }
    this.#open.abort();
    this.#releaseBack?.();
    this.#element.remove();
    current = undefined;
    return true;
  }

  /** @param {...Child} content */
  #complain(...content) {
    this.#awaitsSave = false;
    fill(this.#problem, notice("bad", ...content));
  }

  /**
   * @param {unknown} error
   * @param {string} text what to say, unless the draft has changed elsewhere
   */
  async #report(error, text) {
    const isConflict = hasCode(error, "draft_changed", "draft_scheduled", "draft_sent");
    const status = isConflict && (await this.draft.status().catch(() => null));
    if (status) return this.#askAbout(status);
    if (isClosed(error)) return this.#complain(CLOSED);
    const isAway = hasCode(error, "unreachable", "node_suspended", "disk_failing") && page.others.length > 0;
    // On a phone the window covers the page's own offer.
    const offers = page.others.slice(0, MAX_NODE_OFFERS).map(({ name, url }) => {
      const link = h("a", { class: "button", href: url }, `Continue on ${name}`);
      for (const type of ["pointerdown", "click"]) link.addEventListener(type, () => (link.href = url + onward.path()));
      return link;
    });
    this.#complain(text, isAway && h("div", { class: "button-row phone-only" }, offers));
  }

  /**
   * Another tab, or another member of a shared mailbox, has saved or sent the same draft.
   * @param {Status} status
   */
  #askAbout(status) {
    const { draft } = this;
    /**
     * The second of two clicks on Send may land here, and chooses nothing.
     * @type {(label: string, run: () => Promise<unknown>) => HTMLElement}
     */
    const choice = (label, run) => button(label, (event) => event.detail > 1 || run());
    /** @param {() => Promise<unknown>} work */
    const goOn = (work) => () => work().then(() => this.#saved(true));
    const drop = () => this.#finish(async () => {}, explain);
    const showOther = async () => {
      const place = placeOf(draft.space, await draft.status());
      if ((await drop()) && place) await this.#sender.openDraft(place);
    };
    const fork = goOn(() => draft.fork());
    /** @type {(text: string, ...choices: HTMLElement[]) => void} */
    const ask = (text, ...choices) =>
      fill(this.#problem, notice("warn", text, h("div", { class: "button-row" }, choices)));
    this.#awaitsSave = false;
    if (hasLeft(status)) {
      const text = "This message has been sent already, without the latest changes here.";
      ask(
        draft.isDirty ? text : "This message has been sent already.",
        choice("Close", drop),
        choice("Keep as a new draft", fork),
      );
    } else if (status.state === "scheduled") {
      const resume = goOn(() => draft.cancel().then(() => draft.overwrite()));
      const text = `This message is to go on ${formatDateTime(status.at ?? "")}, as it was when it was sent.`;
      ask(text, choice("Leave it so", drop), choice("Cancel sending and edit", resume));
    } else {
      const overwrite = goOn(() => draft.overwrite());
      const choices = [
        choice("Keep both", fork),
        choice("Keep only mine", overwrite),
        choice("Keep only the other", showOther),
      ];
      ask("This draft has been changed in another window.", ...choices);
    }
  }

  /** @param {Partial<Fields>} fields */
  #edit(fields) {
    this.draft.edit(fields);
    this.#keepSafe();
    if (this.#failedSaves === 0) fill(this.#status);
    this.#saveSoon();
  }

  #saveSoon() {
    const save = async () => {
      try {
        await this.draft.save().finally(() => (this.#timer = undefined));
        this.#saved(this.#awaitsSave);
      } catch (error) {
        if (this.#element.inert) return;
        this.#failedSaves += 1;
        this.#keepSafe();
        fill(this.#status, "Not saved");
        const advice = isPassing(error) ? "Its text is kept in this browser, which keeps trying." : explain(error);
        await this.#report(error, `The draft is not saved. ${advice}`);
        this.#awaitsSave = true;
        if (isPassing(error)) this.#saveSoon();
      }
    };
    if (this.#open.signal.aborted || this.#element.inert) return;
    const usual = this.draft.enclosedBytes > LARGE_BYTES && this.draft.revision ? SAVE_LARGE_AFTER_MS : SAVE_AFTER_MS;
    this.#timer ??= setTimeout(save, Math.min(usual + this.#failedSaves * 1000, MAX_RETRY_MS));
  }

  /** @param {boolean} endsProblem */
  #saved(endsProblem) {
    this.#failedSaves = 0;
    this.#keepSafe();
    if (endsProblem) fill(this.#problem);
    fill(this.#status, !this.draft.isDirty && "Draft saved");
    if (this.draft.isDirty) this.#saveSoon();
  }

  #fromLine() {
    const { identities } = this.#sender;
    const { from } = this.draft.fields;
    const people = [from, ...identities.filter(({ address }) => address !== from.address)];
    const choice = select(
      people.map((person) => [person.address, person.name ? `${person.name} <${person.address}>` : person.address]),
      { id: "composer-from" },
    );
    choice.addEventListener("change", () => {
      const { name, address } = people[choice.selectedIndex];
      const [old, next] = [this.draft.fields.from, { name, address }].map((person) =>
        signatureBlock(identityAmong(identities, [person])),
      );
      this.#edit({ from: { name, address } });
      this.#text.swapSignature(old, next);
    });
    const isShown = people.length > 1 || this.draft.space !== HOME;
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
    // On a phone these lie where the button that opened the window was, and a double tap must not reach them.
    /** @type {(run: () => unknown) => (event: MouseEvent) => unknown} */
    const single = (run) => (event) => event.detail > 1 || run();
    const [send, discard] = [single(() => this.#send()), single(() => this.#discard())];
    return h(
      "footer",
      {},
      button("Send", send, { kind: "primary", icon: "send" }),
      iconButton("calendar-clock", "Send later", () => this.#sendLater()),
      this.#files.buttons,
      this.#text.modeButton,
      h("div", { class: "spacer" }),
      iconButton("trash-2", "Discard", discard),
    );
  }

  #closeOnBack() {
    this.#releaseBack?.();
    this.#releaseBack = undefined;
    const close = () => attempt(() => this.close()).then(() => this.#closeOnBack());
    if (PHONE.matches && !this.#open.signal.aborted) this.#releaseBack = closeOnBack(close);
  }

  #listen() {
    const element = this.#element;
    const { signal } = this.#open;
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
      attempt(() => this.#files.addFiles(transfer.files));
    };
    element.addEventListener("drop", (event) => takeFiles(event, event.dataTransfer));
    element.addEventListener("paste", (event) => {
      // Text that is copied from a document comes with a picture of itself.
      if (!event.clipboardData?.getData("text")) takeFiles(event, event.clipboardData);
    });
    // A phone may end a tab that is out of sight, without notice.
    const saveIfHidden = () => document.hidden && !element.inert && this.draft.save().then(this.#keepSafe, () => {});
    document.addEventListener("visibilitychange", saveIfHidden, { signal });
    PHONE.addEventListener("change", () => this.#closeOnBack(), { signal });
    this.#closeOnBack();
  }
}
