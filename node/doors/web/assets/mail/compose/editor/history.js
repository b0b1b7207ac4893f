// Undo and redo for the editor. The browser's own history knows nothing of the changes that a script makes.

const MAX_STEPS = 100;
/** Typing or deleting that pauses for longer begins a new step. */
const PAUSE_MS = 1000;

/** @typedef {{content: Node, start: number[], end: number[]}} State each end is a path of children, and an offset */

export class History {
  /** @type {State[]} */
  #past = [];
  /** @type {State[]} */
  #future = [];
  #last = { kind: "", time: 0 };
  #root;

  /** @param {HTMLElement} root */
  constructor(root) {
    this.#root = root;
  }

  /**
   * Call it before each change.
   * @param {Range} range what is selected
   * @param {string} [kind] changes of one kind that follow each other closely are undone together
   */
  note(range, kind = "") {
    const goesOn = kind && kind === this.#last.kind && Date.now() - this.#last.time < PAUSE_MS && range.collapsed;
    this.#last = { kind, time: Date.now() };
    this.#future = [];
    if (!goesOn) this.#past = [...this.#past.slice(1 - MAX_STEPS), this.#capture(range)];
  }

  /**
   * @param {"undo" | "redo"} way
   * @param {Range} range is set to what was selected then
   */
  step(way, range) {
    const [from, to] = way === "undo" ? [this.#past, this.#future] : [this.#future, this.#past];
    const state = from.pop();
    if (!state) return;
    to.push(this.#capture(range));
    this.#last.kind = "";
    this.#root.replaceChildren(...state.content.childNodes);
    range.setStart(...this.#follow(state.start));
    range.setEnd(...this.#follow(state.end));
  }

  /**
   * @param {Range} range
   * @returns {State}
   */
  #capture({ startContainer, startOffset, endContainer, endOffset }) {
    /** @type {(node: Node) => number[]} */
    const pathTo = (node) =>
      node === this.#root || !node.parentNode
        ? []
        : [...pathTo(node.parentNode), Array.prototype.indexOf.call(node.parentNode.childNodes, node)];
    return {
      content: this.#root.cloneNode(true),
      start: [...pathTo(startContainer), startOffset],
      end: [...pathTo(endContainer), endOffset],
    };
  }

  /**
   * @param {number[]} path
   * @returns {[Node, number]}
   */
  #follow(path) {
    const node = path
      .slice(0, -1)
      .reduce((parent, index) => parent.childNodes[index], /** @type {Node} */ (this.#root));
    return [node, path[path.length - 1]];
  }
}
