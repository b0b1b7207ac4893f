// A message being written, and its copy in Drafts.
//
// Each save makes a new draft and only then deletes the one before, so a failure loses nothing.
// What is sent is the saved draft, so sending again after a doubtful failure delivers it once.

import { hasCode, hasStatus } from "../../lib/api.js";
import { spell } from "../people.js";
import { change } from "../source.js";
import { isClosed, mailApi } from "../spaces.js";

/** @import { Person, Place } from "../source.js" */
/** @typedef {{mailbox: string, uid: number, index?: number}} Part a message of the draft's space, or an attachment of one */
/** @typedef {File | {path: string} | Part} Origin */
/** @typedef {{name: string, size: number, origin: Origin, saved?: Part}} Enclosure */
/**
 * @typedef {object} Fields
 * @property {Person} from
 * @property {Person[]} to
 * @property {Person[]} cc
 * @property {Person[]} bcc
 * @property {string} subject
 * @property {string} text
 * @property {string | null} in_reply_to
 * @property {string[]} references
 * @property {Enclosure[]} enclosures
 */

export class Draft {
  #edits = 0;
  #savedEdits = 0;
  /** Whether the saved draft was written here, and so has today's date and all that is shown. */
  #isOwn = false;
  /** @type {Promise<unknown>} */
  #turn = Promise.resolve();

  /**
   * @param {string} space where it is saved, and whose Sent gets it
   * @param {Fields} fields
   * @param {Place & {hasHtml?: boolean}} [stored] the draft that it goes on from
   */
  constructor(space, fields, stored) {
    this.space = space;
    this.fields = fields;
    this.stored = stored;
  }

  get isDirty() {
    return this.#edits !== this.#savedEdits;
  }

  get enclosedBytes() {
    return this.fields.enclosures.reduce((sum, { size }) => sum + size, 0);
  }

  /** @param {Partial<Fields>} fields */
  edit(fields) {
    Object.assign(this.fields, fields);
    this.#edits += 1;
  }

  save() {
    return this.#inTurn(() => (this.isDirty ? this.#store() : undefined));
  }

  /** @returns {Promise<{queued: number, warning: string | null}>} */
  send() {
    return this.#inTurn(async () => {
      try {
        if (this.isDirty || !this.#isOwn) await this.#store();
      } catch (error) {
        if (!hasCode(error, "over_quota")) throw error;
        const sent = await this.#post("/send", this.fields.enclosures);
        await this.#drop(this.stored);
        return sent;
      }
      return mailApi(this.space)
        .post(`/drafts/${this.stored?.uid}/send`)
        .catch((error) => {
          if (!hasStatus(error, 404)) throw error;
          this.#isOwn = false;
          throw new Error(
            "Its draft has left Drafts, so it may have been sent. Look in Sent before you send it again.",
          );
        });
    });
  }

  /** What was saved of it goes to Trash. */
  discard() {
    return this.#inTurn(async () => {
      if (!this.stored) return;
      const from = this.stored.uid;
      const [{ uids }] = await change([this.stored], "move", { to: "Trash" }).catch((error) => {
        // Else a former member could never close the window.
        if (isClosed(error)) return [{ uids: [] }];
        throw error;
      });
      for (const enclosure of this.fields.enclosures) {
        const part = enclosure.saved ?? enclosure.origin;
        const wasInDraft = "uid" in part && part.mailbox === "Drafts" && part.uid === from;
        if (wasInDraft && uids.length > 0) enclosure.saved = { ...part, mailbox: "Trash", uid: uids[0] };
      }
    });
  }

  /** A draft that was discarded, as one that is still to be saved. */
  revived() {
    const draft = new Draft(this.space, this.fields);
    draft.edit({});
    return draft;
  }

  /**
   * @template T
   * @param {() => T | Promise<T>} work
   * @returns {Promise<T>}
   */
  #inTurn(work) {
    const done = this.#turn.then(work, work);
    this.#turn = done;
    return done;
  }

  async #store() {
    const edits = this.#edits;
    const { enclosures } = this.fields;
    const { uid } = await this.#post("/drafts", enclosures);
    const before = this.stored;
    const place = { mailbox: "Drafts", uid };
    enclosures.forEach((enclosure, index) => (enclosure.saved = { ...place, index }));
    this.stored = { ...place, space: this.space };
    this.#savedEdits = edits;
    this.#isOwn = true;
    await this.#drop(before);
  }

  /**
   * @param {string} route
   * @param {Enclosure[]} enclosures
   * @returns {Promise<any>}
   */
  async #post(route, enclosures) {
    const { from, to, cc, bcc, subject, text, in_reply_to, references } = this.fields;
    const people = { from: spell(from) || null, to: to.map(spell), cc: cc.map(spell), bcc: bcc.map(spell) };
    const attachments = await Promise.all(enclosures.map(({ saved, origin }) => saved ?? source(origin)));
    try {
      return await mailApi(this.space).post(route, { ...people, subject, text, in_reply_to, references, attachments });
    } catch (error) {
      if (!hasStatus(error, 404) || !enclosures.some(({ saved }) => saved)) throw error;
      // The last draft was deleted elsewhere, with its attachments.
      for (const enclosure of enclosures) enclosure.saved = undefined;
      return this.#post(route, enclosures);
    }
  }

  /**
   * Another program's HTML cannot be edited here, so such a draft is kept in Trash.
   * @param {Draft["stored"]} old
   */
  async #drop(old) {
    // If this fails there is a spare draft, which does no harm.
    if (old) await change([old], old.hasHtml ? "move" : "expunge", { to: "Trash" }).catch(() => {});
  }
}

/** @param {Origin} origin */
function source(origin) {
  if (!(origin instanceof File)) return origin;
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => {
      const url = String(reader.result);
      const data = origin.size > 0 ? url.slice(url.lastIndexOf(",") + 1) : "";
      resolve({ name: origin.name, type: origin.type || null, data });
    };
    reader.onerror = () => reject(new Error(`${origin.name} cannot be read. Remove it, and attach it again.`));
    reader.readAsDataURL(origin);
  });
}
