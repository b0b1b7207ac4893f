// A field for formatted text. Every change goes through here, so that each can be undone and none brings in
// markup that read-html.js has not built.

import { h } from "../../../lib/dom.js";
import { attempt } from "../../../lib/toast.js";
import { History } from "./history.js";
import * as lines from "./lines.js";
import { isPicture, pictureOf } from "./pictures.js";
import { readText, writeText } from "./plain-text.js";
import { readPasted, safeLink } from "./read-html.js";
import { writeHtml } from "./write-html.js";

/** @typedef {"bold" | "italic" | "underline"} Emphasis */

/** @type {Record<string, Emphasis | undefined>} */
const EMPHASES = { formatBold: "bold", formatItalic: "italic", formatUnderline: "underline" };

/** Its element fires "input" after each change. */
export class RichText {
  #history;
  /** What was selected when the field last had the focus. */
  #range = new Range();
  #isCommanding = false;

  /** @param {string} label */
  constructor(label) {
    const attributes = { class: "rich-text", contenteditable: "true", role: "textbox", "aria-multiline": "true" };
    this.element = h("div", { ...attributes, "aria-label": label, dir: "auto" }, lines.blankLine());
    this.#history = new History(this.element);
    this.#listen();
  }

  get html() {
    const html = writeHtml(this.element);
    const needsDirection = this.element.matches(":dir(rtl)") && !html.startsWith('<div dir="rtl">');
    return needsDirection ? `<div dir="rtl">${html}</div>` : html;
  }

  get text() {
    return writeText(this.element);
  }

  get isEmpty() {
    return lines.isEmpty(this.element);
  }

  /** The element in which the selection begins, if the field has it. */
  get anchor() {
    const node = getSelection()?.anchorNode;
    return node && this.element.contains(node) ? (node instanceof Element ? node : node.parentElement) : null;
  }

  /** The link that the selection is in, and the text that is selected. */
  get selected() {
    const range = this.#selection();
    const node = range.commonAncestorContainer;
    return { link: (node instanceof Element ? node : node.parentElement)?.closest("a"), text: range.toString() };
  }

  /**
   * Begins afresh with what `holder` holds.
   * @param {HTMLElement} holder
   */
  load(holder) {
    this.element.replaceChildren(...lines.tidy(holder).childNodes);
    if (!this.element.firstElementChild) this.element.append(lines.blankLine());
    this.#history = new History(this.element);
    lines.placeAtStart(this.element, this.#range);
  }

  focus() {
    this.#select(this.#selection());
  }

  /**
   * Makes one change that can be undone. `work` leaves the range where the selection is to be.
   * @param {(range: Range) => void} work
   */
  change(work) {
    const range = this.#selection();
    this.#history.note(range);
    work(range);
    this.#select(range);
    this.#changed();
  }

  /** @param {HTMLElement} holder */
  insert(holder) {
    this.change((range) => lines.insert(this.element, range, holder));
  }

  /**
   * Deletes nothing, whatever is selected.
   * @param {HTMLElement} line
   */
  insertLine(line) {
    this.change((range) => {
      range.collapse(false);
      const [current] = lines.linesIn(this.element, range);
      const next = lines.isEmpty(current) ? current : lines.blankLine();
      current.after(line);
      line.after(next);
      lines.placeAtStart(next, range);
    });
  }

  /** @param {File[]} files */
  async insertPictures(files) {
    if (files.length > 0) this.insert(h("div", {}, await Promise.all(files.map(pictureOf))));
  }

  /**
   * @param {Emphasis | "createLink"} command
   * @param {string} [value]
   */
  command(command, value) {
    this.focus();
    // The browser would undo a heading's weight with a style attribute.
    if (command === "bold" && this.anchor?.closest("h1, h2, h3, h4, h5, h6, th")) return;
    const range = this.#selection();
    if (!range.collapsed) this.#history.note(range);
    this.#isCommanding = true;
    document.execCommand(command, false, value);
    this.#isCommanding = false;
  }

  /**
   * Moves the selected lines about, and keeps the selection in them.
   * @param {(selected: Element[]) => void} work
   */
  rearrange(work) {
    this.change((range) => {
      const selected = lines.linesIn(this.element, range);
      const { startContainer, startOffset, endContainer, endOffset } = range;
      // A triple click selects up to the start of the next line.
      const overshoots = selected.length > 1 && endOffset === 0;
      work(overshoots ? selected.slice(0, -1) : selected);
      range.setStart(startContainer, startOffset);
      range.setEnd(endContainer, endOffset);
    });
  }

  #selection() {
    const selection = getSelection();
    const live = selection?.rangeCount ? selection.getRangeAt(0) : null;
    const isInside = (/** @type {Range} */ range) => this.element.contains(range.commonAncestorContainer);
    if (live && document.activeElement === this.element && isInside(live)) this.#range = live.cloneRange();
    if (!isInside(this.#range)) lines.placeAtStart(this.element, this.#range);
    return this.#range.cloneRange();
  }

  /** @param {Range} range */
  #select({ startContainer, startOffset, endContainer, endOffset }) {
    this.element.focus({ preventScroll: true });
    const selection = getSelection();
    const live = selection?.rangeCount ? selection.getRangeAt(0) : null;
    const isSame =
      live?.startContainer === startContainer &&
      live.startOffset === startOffset &&
      live.endContainer === endContainer &&
      live.endOffset === endOffset;
    // Selecting again would forget an emphasis that was chosen for what is typed next.
    if (!isSame) selection?.setBaseAndExtent(startContainer, startOffset, endContainer, endOffset);
    this.#selection();
  }

  #changed() {
    if (this.anchor !== this.element) this.anchor?.scrollIntoView({ block: "nearest" });
    this.element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** @param {"undo" | "redo"} way */
  #step(way) {
    const range = this.#selection();
    this.#history.step(way, range);
    this.#select(range);
    this.#changed();
  }

  #listen() {
    const { element } = this;
    element.addEventListener("beforeinput", (event) => {
      if (!this.#isCommanding && this.#takeOver(event)) event.preventDefault();
    });
    element.addEventListener("input", (event) => {
      const isLoose = !element.firstChild || [...element.childNodes].some((node) => !lines.isBlock(node));
      if (isLoose && !(event instanceof InputEvent && event.isComposing)) this.#gatherLooseText();
    });
    element.addEventListener("keydown", (event) => this.#onKey(event) && event.preventDefault());
    element.addEventListener("compositionstart", () => this.#clearAcrossLines());
    element.addEventListener("focusout", () => {
      const live = getSelection()?.rangeCount ? getSelection()?.getRangeAt(0) : null;
      if (live && element.contains(live.commonAncestorContainer)) this.#range = live.cloneRange();
    });
    // Firefox forgets the selection while a dialog is open.
    element.addEventListener("focus", () => {
      const { startContainer, startOffset, endContainer, endOffset, commonAncestorContainer } = this.#range;
      if (!element.contains(commonAncestorContainer)) return;
      getSelection()?.setBaseAndExtent(startContainer, startOffset, endContainer, endOffset);
    });
    for (const type of ["keyup", "pointerup"]) element.addEventListener(type, () => this.#selection());
    element.addEventListener("paste", (event) => this.#receive(event, event.clipboardData));
    element.addEventListener("drop", (event) => {
      const place = document.caretPositionFromPoint?.(event.clientX, event.clientY);
      if (place && element.contains(place.offsetNode)) {
        element.focus();
        getSelection()?.collapse(place.offsetNode, place.offset);
      }
      this.#receive(event, event.dataTransfer);
    });
    // Dragging within the field would copy what it means to move.
    element.addEventListener("dragstart", (event) => event.preventDefault());
    element.addEventListener("click", (event) => {
      const { target } = event;
      if (target instanceof Element && target.closest("a")) event.preventDefault();
      if (target instanceof HTMLImageElement) getSelection()?.getRangeAt(0).selectNode(target);
    });
  }

  /**
   * Does what the browser was about to, unless that stays within a line.
   * @param {InputEvent} event
   */
  #takeOver({ inputType, cancelable }) {
    const root = this.element;
    const range = this.#selection();
    const emphasis = EMPHASES[inputType];
    const isDeletion = cancelable && inputType.startsWith("delete");
    const touched = lines.linesIn(root, range);
    const side = inputType.endsWith("Backward") ? "start" : "end";
    if (inputType === "historyUndo") this.#step("undo");
    else if (inputType === "historyRedo") this.#step("redo");
    else if (emphasis) this.command(emphasis);
    else if (inputType.startsWith("format") || inputType === "insertFromDrop") return true;
    else if (inputType === "insertParagraph") this.#breakLine();
    else if (isDeletion && !range.collapsed) this.change((at) => lines.deleteRange(root, at));
    else if (isDeletion && lines.isAt(side, touched[0], range)) {
      this.change((at) => lines.deleteBreak(root, at, side === "start" ? -1 : 1));
    } else {
      if (!(cancelable && this.#clearAcrossLines())) this.#history.note(range, inputType);
      return false;
    }
    return true;
  }

  /** An emphasis that has just been turned on or off is in no element yet, and has to be chosen again. */
  #breakLine() {
    const emphases = /** @type {Emphasis[]} */ (Object.values(EMPHASES));
    const isPlain = !this.anchor?.closest("a, h1, h2, h3, h4, h5, h6, th, blockquote[type=cite]");
    const before = emphases.map((name) => document.queryCommandState(name));
    this.change((at) => lines.breakLine(this.element, at));
    if (!isPlain || !this.anchor || !lines.isEmpty(this.anchor)) return;
    for (const [index, name] of emphases.entries()) {
      if (document.queryCommandState(name) !== before[index]) this.command(name);
    }
  }

  /** Deletes a selection of several lines before it is typed over, and tells whether there was one. */
  #clearAcrossLines() {
    const range = this.#selection();
    if (range.collapsed || lines.linesIn(this.element, range).length === 1) return false;
    this.change((at) => lines.deleteRange(this.element, at));
    return true;
  }

  /** A phone's keyboard makes changes that cannot be taken over, and may leave text outside any line. */
  #gatherLooseText() {
    const { startContainer, startOffset } = this.#selection();
    if (!lines.tidy(this.element).firstChild) this.element.append(lines.blankLine());
    const isInText = startContainer instanceof Text && this.element.contains(startContainer);
    if (isInText) getSelection()?.collapse(startContainer, startOffset);
    else getSelection()?.collapse(this.element.lastChild, 0);
  }

  /** @param {KeyboardEvent} event */
  #onKey({ key, ctrlKey, metaKey, shiftKey, altKey, isComposing }) {
    const letter = (ctrlKey || metaKey) && !altKey && key.toLowerCase();
    const item = key === "Tab" && !isComposing && this.anchor?.closest("li");
    if (letter === "z") this.#step(shiftKey ? "redo" : "undo");
    else if (letter === "y" && ctrlKey) this.#step("redo");
    // Where there is nothing to indent, Tab goes to the next control as it does everywhere.
    else if (item && !shiftKey && item.previousElementSibling) this.rearrange(([line]) => lines.indent(line));
    else if (item && shiftKey && lines.around(item, "li")) this.rearrange(([line]) => lines.outdent(line));
    else return false;
    return true;
  }

  /**
   * Takes what is pasted or dropped. Files that are not pictures are left to whatever is round the field.
   * @param {Event} event
   * @param {DataTransfer | null} transfer
   */
  #receive(event, transfer) {
    event.preventDefault();
    if (!transfer) return;
    const [html, text, files] = [transfer.getData("text/html"), transfer.getData("text/plain"), [...transfer.files]];
    const pasted = html ? readPasted(html) : null;
    // Text from a document comes with a picture of itself, and a copied picture with HTML that only names it.
    const isFiles = files.length > 0 && !pasted?.textContent?.trim();
    if (isFiles && !files.every(isPicture)) return;
    event.stopPropagation();
    const address = /^\S+$/.test(text.trim()) && safeLink(text);
    if (isFiles) attempt(() => this.insertPictures(files));
    else if (address && this.selected.text) this.command("createLink", address);
    else if (pasted && !lines.isEmpty(pasted)) this.insert(pasted);
    else if (text) this.insert(readText(text));
  }
}
