// A message being written, and its copy in the ring.
//
// The page names the draft, and each save names the revision that it replaces. So a save or a send can be repeated
// through any node, no tab overwrites another's text unasked, and the ring sends the message once.

import { ApiError, hasCode, hasStatus } from "../../lib/api.js";
import { spell } from "../people.js";
import { change, messageRoute } from "../source.js";
import { isClosed, mailApi } from "../spaces.js";
import { dataUrl } from "./editor/pictures.js";

/** @import { Person, Place } from "../source.js" */
/** @typedef {File | {path: string} | {message: string, index?: number}} Origin */
/** @typedef {{cid: string, name: string, size: number, origin: Origin, isSaved?: boolean}} Enclosure */
/**
 * @typedef {object} Fields
 * @property {Person} from
 * @property {Person[]} to
 * @property {Person[]} cc
 * @property {Person[]} bcc
 * @property {string} subject
 * @property {string} text empty if there is `html`, from which the node makes it
 * @property {string | null} html
 * @property {string | null} in_reply_to
 * @property {string[]} references
 * @property {Enclosure[]} enclosures
 */
/**
 * @typedef {object} Status
 * @property {string} id
 * @property {string} revision
 * @property {"draft" | "scheduled" | "sending" | "sent" | "held" | "discarded"} state
 * @property {string | null} mailbox
 * @property {number | null} uid
 * @property {string} subject
 * @property {Person[]} to
 * @property {string | null} at
 * @property {string | null} failure
 * @property {string | null} warning
 */
/**
 * @typedef {object} Editable
 * @property {string} id
 * @property {string | null} html
 * @property {string} text
 * @property {{index: number, name: string, size: number}[]} attachments
 * @property {Status | null} draft
 */

/** A node that hangs is given this long to answer, and longer for a large request. */
const PATIENCE_MS = 30_000;
const SLOWEST_BYTES_PER_MS = 20;

export class Draft {
  #edits = 0;
  #savedEdits = 0;
  /** Its draft vanished, as one does that a mail program sends. The next send asks first. */
  #mayHaveLeft = false;
  /** @type {{body: any, edits: number, enclosures: Enclosure[]} | undefined} a save with no answer yet */
  #unanswered;
  /** @type {Promise<unknown>} */
  #turn = Promise.resolve();

  /**
   * @param {string} space where it is saved, and whose Sent gets it
   * @param {Fields} fields
   * @param {{id: string, revision: string | null}} [stored] the draft that it goes on from
   */
  constructor(space, fields, stored) {
    this.space = space;
    this.fields = fields;
    this.id = stored?.id ?? randomId();
    this.revision = stored?.revision ?? null;
  }

  get isDirty() {
    return this.#edits !== this.#savedEdits;
  }

  /** The save that may or may not have happened. */
  get unanswered() {
    return this.#unanswered?.body;
  }

  /** Of its attachments and pictures. */
  get enclosedBytes() {
    const inText = ((this.fields.html?.length ?? 0) * 3) / 4;
    return this.fields.enclosures.reduce((sum, { size }) => sum + size, inText);
  }

  /** @param {Partial<Fields>} fields */
  edit(fields) {
    Object.assign(this.fields, fields);
    this.#edits += 1;
  }

  save() {
    return this.#inTurn(() => this.#store());
  }

  /**
   * @param {{delay_seconds: number} | {at: string}} when
   * @returns {Promise<Pick<Status, "state" | "at" | "warning">>}
   */
  send(when) {
    return this.#inTurn(async () => {
      if (this.revision === null && !this.isDirty) this.edit({});
      try {
        await this.#store();
      } catch (error) {
        if (hasCode(error, "over_quota") && !("at" in when)) return this.#sendUnsaved();
        throw error;
      }
      const send = () => {
        if (!this.#mayHaveLeft) return this.#call("POST", "/send", { ...when, revision: this.revision });
        this.#mayHaveLeft = false;
        throw new Error("Its draft had left Drafts, so it may have gone. Look in Sent before you send it again.");
      };
      return send().catch(async (error) => {
        if (!hasCode(error, "draft_gone")) throw error;
        await this.#replaceGone();
        await this.#store();
        return send();
      });
    });
  }

  /** Takes back a send that has not begun. */
  cancel() {
    return this.#inTurn(() => this.#call("POST", "/cancel"));
  }

  /**
   * What was saved of it goes to Trash, unless another tab has saved or sent it since.
   * @returns {Promise<() => Promise<void>>} what takes that back
   */
  discard() {
    return this.#inTurn(async () => {
      /** @param {unknown} error */
      const unlessFinal = (error) => {
        if (!isClosed(error) && !hasStatus(error, 404, 409)) throw error;
      };
      await this.#repeat().catch((error) => isPassing(error) && Promise.reject(error));
      const query = { revision: this.revision };
      const reply = this.revision && mailApi(this.space).request("DELETE", draftRoute(this.id), { query });
      const place = reply && placeOf(this.space, await reply.then((one) => one.json()).catch(unlessFinal));
      return async () => void (place && (await change([place], "move", { to: "Drafts" })));
    });
  }

  /** @returns {Promise<Status | null>} */
  status() {
    return draftStatus(this.space, this.id);
  }

  /** Saves it over the revision that another tab has saved. */
  overwrite() {
    return this.#inTurn(async () => {
      this.revision = (await this.#relink())?.revision ?? null;
      this.edit({});
      await this.#store();
    });
  }

  /** Saves it as a draft of its own, and leaves the one in the ring as it is. */
  fork() {
    return this.#inTurn(() => this.#rename().then(() => this.#store()));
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
    const attempt = async () => {
      await this.#repeat();
      if (!this.isDirty) return;
      const [edits, { enclosures }] = [this.#edits, this.fields];
      this.#unanswered = { body: { revision: this.revision, ...(await this.#writing()) }, edits, enclosures };
      await this.#repeat();
    };
    await attempt().catch((error) => {
      if (!hasCode(error, "draft_gone")) throw error;
      return this.#replaceGone().then(attempt);
    });
  }

  /** Only the very same request tells the ring that a save whose answer was lost is this tab's own. */
  async #repeat() {
    const save = this.#unanswered;
    if (!save) return;
    try {
      this.revision = (await this.#call("PUT", "", save.body)).revision;
    } catch (error) {
      if (!isPassing(error)) this.#unanswered = undefined;
      throw error;
    }
    this.#unanswered = undefined;
    this.#savedEdits = save.edits;
    for (const enclosure of save.enclosures) enclosure.isSaved = true;
  }

  async #replaceGone() {
    this.#mayHaveLeft = (await this.#rename())?.mailbox !== "Trash";
  }

  /** Gives the status of the draft that it was. */
  async #rename() {
    const status = await this.#relink();
    this.id = randomId();
    this.revision = null;
    this.edit({});
    return status;
  }

  /** Takes attachments from the draft as the ring now has it, since the revision that they came from is gone. */
  async #relink() {
    const status = await this.status();
    const stored = await storedDraft(this.space, status);
    const others = stored ? enclosuresOf(stored) : [];
    for (const enclosure of this.fields.enclosures) {
      enclosure.isSaved = false;
      if (!(enclosure.origin instanceof File))
        enclosure.origin = takeSame(others, enclosure)?.origin ?? enclosure.origin;
    }
    return status;
  }

  /** A full account has no room for a draft, but can still send. */
  async #sendUnsaved() {
    const status = await this.#relink();
    if (status && hasLeft(status)) throw new ApiError(409, "draft_sent", "It has been sent already.");
    const api = mailApi(this.space);
    const { warning } = await api.post("/mail/send", await this.#writing()).catch((error) => {
      throw isPassing(error)
        ? new Error("It may have gone all the same, so sending again may deliver it twice.")
        : error;
    });
    const place = status?.revision === this.revision && placeOf(this.space, status);
    // If this fails there is a spare draft, which does no harm.
    if (place) await change([place], "expunge").catch(() => {});
    return { state: /** @type {const} */ ("sent"), at: null, warning };
  }

  async #writing() {
    const { from, to, cc, bcc, enclosures, ...rest } = this.fields;
    const people = { from: spell(from) || null, to: to.map(spell), cc: cc.map(spell), bcc: bcc.map(spell) };
    return { ...people, ...rest, attachments: await Promise.all(enclosures.map(sourceOf)) };
  }

  /**
   * @param {string} method
   * @param {string} rest of the draft's route
   * @param {object} [json]
   * @returns {Promise<Status>}
   */
  async #call(method, rest, json) {
    const signal = AbortSignal.timeout(PATIENCE_MS + Math.ceil(this.enclosedBytes / SLOWEST_BYTES_PER_MS));
    try {
      return await (await mailApi(this.space).request(method, draftRoute(this.id) + rest, { json, signal })).json();
    } catch (error) {
      // The time ran out, or the answer broke off.
      throw error instanceof ApiError ? error : new ApiError(0, "unreachable", "The node did not answer.");
    }
  }
}

/**
 * Whether the same request may succeed later, and may have already.
 * @param {unknown} error
 */
export function isPassing(error) {
  return hasStatus(error, 0, 401, 408, 429, 500, 502, 503, 504);
}

/** @param {Pick<Status, "state">} status */
export function hasLeft({ state }) {
  return state === "sending" || state === "sent";
}

/** @param {string} id */
export function draftRoute(id) {
  return `/mail/drafts/${encodeURIComponent(id)}`;
}

/**
 * @param {string} space
 * @param {string} id
 * @returns {Promise<Status | null>}
 */
export function draftStatus(space, id) {
  return mailApi(space).get(draftRoute(id)).catch(nullIfMissing);
}

/**
 * @param {string} space
 * @param {Status | null | undefined} status
 * @returns {Place | null}
 */
export function placeOf(space, status) {
  return status?.mailbox && status.uid ? { space, mailbox: status.mailbox, uid: status.uid } : null;
}

/**
 * @param {Place} place
 * @returns {Promise<Editable>}
 */
export function fetchEditable(place) {
  return mailApi(place.space).get(`${messageRoute(place)}/editable`);
}

/**
 * @param {string} space
 * @param {Status | null} status
 */
export async function storedDraft(space, status) {
  const place = placeOf(space, status);
  return place && fetchEditable(place).catch(nullIfMissing);
}

/**
 * @param {{name: string, size: number}} file
 * @param {Origin} origin
 * @returns {Enclosure}
 */
export function enclose({ name, size }, origin) {
  return { cid: `${randomId()}@ringbox`, name, size, origin };
}

/** @param {Editable} message */
export function enclosuresOf({ id, attachments }) {
  return attachments.map((file) => enclose(file, { message: id, index: file.index }));
}

/**
 * Takes out of `enclosures` the one that is `file`. Storing may change the line ends of a text, and so its size.
 * @param {Enclosure[]} enclosures
 * @param {{name: string, size: number}} file
 */
export function takeSame(enclosures, { name, size }) {
  const named = enclosures.filter((one) => one.name === name);
  const same = named.find((one) => one.size === size) ?? named.at(0);
  if (same) enclosures.splice(enclosures.indexOf(same), 1);
  return same;
}

/** @param {Enclosure} enclosure */
async function sourceOf({ cid, origin, isSaved }) {
  if (isSaved) return { cid };
  if (!(origin instanceof File)) return { cid, ...origin };
  const url = await dataUrl(origin);
  const data = origin.size > 0 ? url.slice(url.lastIndexOf(",") + 1) : "";
  return { cid, name: origin.name, type: origin.type || null, data };
}

/** @param {unknown} error */
function nullIfMissing(error) {
  if (!hasStatus(error, 404)) throw error;
  return null;
}

function randomId() {
  return Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
}
