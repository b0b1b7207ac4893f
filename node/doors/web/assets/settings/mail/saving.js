// A form for one stored value, which another tab or another member may be changing too.
//
// Saving never replaces a value that the user has not seen: the form shows it, and asks which is to stay.
// What is typed stays through any failure, and through a visit to another page.

import { button, form, notice, submitButton } from "../../lib/controls.js";
import { fill, h } from "../../lib/dom.js";
import { toast } from "../../lib/toast.js";

/** @import { Child } from "../../lib/dom.js" */
/**
 * @template Value
 * @typedef {object} Editor
 * @property {string} key names the value, with its space
 * @property {Value} stored
 * @property {Child} fields
 * @property {() => Value} read what the fields hold
 * @property {(value: Value) => void} write fills the fields
 * @property {(value: Value) => string} describe it in words; two values with the same words are the same
 * @property {(value: Value) => string} [show] it to the user, if those words are not fit for that
 * @property {(value: Value, expect: (now: Value) => void) => Promise<Value>} store reads the stored value, hands it
 *   to `expect`, which throws at a conflict, and then writes on the condition that it is unchanged
 * @property {string} action
 */

/** @type {Map<string, {base: any, typed: any}>} */
const unsaved = new Map();
addEventListener("beforeunload", (event) => unsaved.size > 0 && event.preventDefault());

class Conflict extends Error {}

/**
 * @template Value
 * @param {Editor<Value>} editor
 */
export function savingForm({ key, stored, fields, read, write, describe, show = describe, store, action }) {
  const conflict = h("div", { class: "form-problem conflict", role: "alert" });
  const status = h("small", { role: "status" });
  /** @type {Value} what the user began from */
  let base = unsaved.get(key)?.base ?? stored;
  /** What was sent since, any of which may be stored though its reply was lost. */
  const sent = new Set();

  const noteEdit = () => {
    const isDirty = describe(read()) !== describe(base);
    if (isDirty) unsaved.set(key, { base, typed: read() });
    else unsaved.delete(key);
    fill(status, isDirty && "Not saved yet");
  };
  /** @type {(value: Value, isShown: boolean) => void} */
  const beginFrom = (value, isShown) => {
    base = value;
    sent.clear();
    fill(conflict);
    if (isShown) write(value);
    noteEdit();
  };
  /** @param {Value} other */
  const ask = (other) => {
    const overwrite = () => {
      beginFrom(other, false);
      element.requestSubmit();
    };
    /**
     * The second of two clicks on Save may land here, and chooses nothing.
     * @type {(label: string, run: () => void) => HTMLElement}
     */
    const choice = (label, run) => button(label, (event) => event.detail > 1 || run());
    const choices = [
      choice("Replace it with mine", overwrite),
      choice("Keep it, and drop mine", () => beginFrom(other, true)),
    ];
    const text = "Nothing was saved, because this has been changed elsewhere since you opened it. It now reads:";
    fill(
      conflict,
      notice("warn", text, h("pre", {}, show(other) || "(empty)"), h("div", { class: "button-row" }, choices)),
    );
    conflict.scrollIntoView({ block: "nearest" });
  };
  const submit = async () => {
    const wanted = read();
    /** @param {Value} now */
    const expect = (now) => {
      if ([describe(base), describe(wanted), ...sent].includes(describe(now))) return void sent.add(describe(wanted));
      ask(now);
      throw new Conflict();
    };
    fill(conflict);
    try {
      const saved = await store(wanted, expect);
      beginFrom(saved, describe(read()) === describe(wanted));
      toast("Saved");
    } catch (error) {
      if (!(error instanceof Conflict)) throw error;
    }
  };

  const element = form(submit, [fields, conflict].flat(), [submitButton(action), status]);
  element.classList.add("mail-setting");
  element.addEventListener("input", noteEdit);
  write(unsaved.get(key)?.typed ?? stored);
  noteEdit();
  return element;
}

/**
 * The condition that a value is still the one in `reply`.
 * @param {Response} reply
 * @returns {Record<string, string>}
 */
export function ifUnchanged(reply) {
  const tag = reply.headers.get("ETag");
  return tag ? { "If-Match": tag } : {};
}
