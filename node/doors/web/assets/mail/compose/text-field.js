// The text of a message, formatted or plain.

import { iconButton } from "../../lib/controls.js";
import { confirmDialog } from "../../lib/dialog.js";
import { h } from "../../lib/dom.js";
import { recall, remember } from "../../lib/preferences.js";
import { blankLine, isEmpty } from "./editor/lines.js";
import { readText, writeText } from "./editor/plain-text.js";
import { readHtml } from "./editor/read-html.js";
import { RichText } from "./editor/rich-text.js";
import { toolbar } from "./editor/toolbar.js";

/** @import { Fields } from "./draft.js" */

const LABEL = "Message text";
const PLAIN_PREFERENCE = "plain-text";
/** The first line of a quoted or forwarded message. */
const ORIGINAL = /^(On .* wrote:$|-{10} Forwarded)/m;

export function prefersPlain() {
  return recall(PLAIN_PREFERENCE) !== null;
}

export class TextField {
  #rich = new RichText(LABEL);
  #plain = h("textarea", { "aria-label": LABEL, dir: "auto" });
  #onChange;

  /**
   * @param {Pick<Fields, "text" | "html">} content
   * @param {(content: Pick<Fields, "text" | "html">) => void} onChange
   */
  constructor({ text, html }, onChange) {
    this.#onChange = onChange;
    this.elements = [this.#rich.element, this.#plain];
    this.toolbar = toolbar(this.#rich, { pictures: true });
    this.modeButton = iconButton("remove-formatting", "Plain text", () => this.#switch());
    if (html !== null) this.#rich.load(readHtml(html));
    this.#plain.value = text;
    this.#plain.setSelectionRange(0, 0);
    this.#show(html === null);
    for (const element of this.elements) element.addEventListener("input", () => this.#changed());
  }

  get #isPlain() {
    return !this.#plain.hidden;
  }

  focus() {
    (this.#isPlain ? this.#plain : this.#rich).focus();
  }

  /**
   * Puts a link on a line of its own, where the user was writing.
   * @param {string} text
   * @param {string} href
   */
  insertLink(text, href) {
    if (!this.#isPlain) return this.#rich.insertLine(h("div", {}, h("a", { href }, text)));
    const at = this.#plain.selectionEnd;
    const start = /(^|\n)$/.test(this.#plain.value.slice(0, at)) ? "" : "\n";
    this.#plain.setRangeText(`${start}${text}: ${href}\n`, at, at, "end");
    this.#changed();
  }

  /**
   * A signature that the user has changed or removed is left so.
   * @param {HTMLElement | null} old
   * @param {HTMLElement | null} next
   */
  swapSignature(old, next) {
    if (this.#isPlain) {
      const { value } = this.#plain;
      const [before, after] = [old, next].map((block) => (block ? writeText(block) : ""));
      const original = value.search(ORIGINAL);
      if (old) this.#plain.value = value.replace(before, () => after);
      else if (next && original < 0) this.#plain.value = `${value}\n\n${after}`;
      else if (next) this.#plain.value = `${value.slice(0, original)}${after}\n\n${value.slice(original)}`;
    } else {
      const blocks = [...this.#rich.element.children];
      /** @param {Element} block */
      const letters = (block) => block.textContent?.replace(/\s/g, "");
      const original = blocks.find((block) => ORIGINAL.test(block.textContent ?? "") && !block.matches("blockquote"));
      if (old) blocks.find((block) => letters(block) === letters(old))?.replaceWith(next ?? blankLine());
      else if (next && original) original.before(next, blankLine());
      else if (next) this.#rich.element.append(blankLine(), next);
    }
    this.#changed();
  }

  async #switch() {
    if (this.#isPlain) {
      // The formatting comes back if the text has not been touched meanwhile.
      if (this.#plain.value !== this.#rich.text) this.#rich.load(readText(this.#plain.value));
    } else {
      const warning = {
        title: "Switch to plain text?",
        text: "The pictures in the text are left out.",
        action: "Switch",
      };
      if (this.#rich.element.querySelector("img[src]") && !(await confirmDialog({ ...warning, submit() {} }))) return;
      this.#plain.value = isEmpty(this.#rich.element) ? "" : this.#rich.text;
      this.#plain.setSelectionRange(0, 0);
    }
    this.#show(!this.#isPlain);
    remember(PLAIN_PREFERENCE, this.#isPlain ? "" : null);
    this.focus();
    this.#changed();
  }

  /** @param {boolean} isPlain */
  #show(isPlain) {
    this.#plain.hidden = !isPlain;
    this.#rich.element.hidden = this.toolbar.hidden = isPlain;
    this.modeButton.ariaPressed = String(isPlain);
  }

  #changed() {
    this.#onChange(this.#isPlain ? { text: this.#plain.value, html: null } : { text: "", html: this.#rich.html });
  }
}
