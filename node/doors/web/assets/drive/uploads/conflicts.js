// Asks what to do with an upload whose name is taken.

import { button, check } from "../../lib/controls.js";
import { openDialog } from "../../lib/dialog.js";
import { h } from "../../lib/dom.js";
import { quoted } from "../../lib/format.js";
import { nameOf, parentOf } from "../paths.js";

/** @typedef {"replace" | "both" | "skip"} Choice */

/** The questions about one batch of files, which are asked one at a time. */
export class Conflicts {
  #many;
  /** @type {Choice | undefined} */
  #forAll;
  /** @type {Promise<Choice>} */
  #last = Promise.resolve("skip");

  /** @param {boolean} many whether the batch has several files */
  constructor(many) {
    this.#many = many;
  }

  /** @param {string} path */
  ask(path) {
    return (this.#last = this.#last.then(() => this.#forAll ?? this.#dialog(path)));
  }

  /** @param {string} path */
  async #dialog(path) {
    /** @type {Choice} */
    let choice = "skip";
    const all = h("input", { type: "checkbox" });
    /** @param {Choice} made */
    const choose = (made) => () => {
      choice = made;
      if (all.checked) this.#forAll = made;
      dialog.close();
    };
    const dialog = openDialog("Replace the file?", [
      h("p", {}, `${quoted(nameOf(path))} is already in ${quoted(nameOf(parentOf(path)))}.`),
      this.#many && check(all, "Do the same for the rest of this upload"),
      h(
        "div",
        { class: "form-actions" },
        button("Skip", choose("skip")),
        button("Keep both", choose("both")),
        button("Replace", choose("replace"), { kind: "primary" }),
      ),
    ]);
    await dialog.closed;
    return /** @type {Choice} */ (choice);
  }
}
