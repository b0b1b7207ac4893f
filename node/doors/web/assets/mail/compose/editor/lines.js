// Changes to the structure of the editor's text: lines, lists and quotations.
//
// All text is in lines, which are blocks with no block inside; list items, quotations and table cells hold lines.
// The browser only types within a line. Its own ways of splitting and joining differ from one browser to the next,
// and write style attributes, which the page's policy forbids.

import { h } from "../../../lib/dom.js";

const LINES = "div, p, h1, h2, h3, h4, h5, h6, pre";
const BLOCKS = `${LINES}, blockquote, ul, ol, li, dl, dt, dd, center, table, caption, thead, tbody, tfoot, tr, td, th`;
const LISTS = "ul, ol";
const CELLS = "td, th";

/**
 * A link round a table counts as a block too.
 * @param {Node} node
 * @returns {node is HTMLElement}
 */
export function isBlock(node) {
  return node instanceof HTMLElement && (node.matches(BLOCKS) || node.querySelector(BLOCKS) !== null);
}

/** @param {Element} element */
export function isLine(element) {
  return element.matches(LINES) && !element.querySelector(BLOCKS);
}

/** @param {Element | DocumentFragment} part */
export function isEmpty(part) {
  return /^[ \t\r\n]*$/.test(part.textContent ?? "") && !part.querySelector("img, hr");
}

export function blankLine() {
  return h("div", {}, h("br"));
}

/**
 * Puts all loose text in `holder` into lines.
 * @template {HTMLElement} Holder
 * @param {Holder} holder
 */
export function tidy(holder) {
  /** @type {HTMLElement | undefined} */
  let line;
  for (const node of [...holder.childNodes]) {
    if (isBlock(node)) {
      line = undefined;
      if (!isLine(node)) tidy(node);
    } else if (!line && node instanceof Text && /^[ \t\r\n]*$/.test(node.data)) {
      node.remove();
    } else {
      line ??= holder.insertBefore(h("div"), node);
      line.append(node);
    }
  }
  return holder;
}

/**
 * The lines that `range` touches. Its ends are moved into them.
 * @param {HTMLElement} root
 * @param {Range} range
 */
export function linesIn(root, range) {
  const all = linesOf(root);
  const lines = all.filter((line) => range.intersectsNode(line));
  if (lines.length === 0) {
    // Firefox can leave the caret between two lines.
    const above = all.findLast((line) => range.comparePoint(line, 0) < 0);
    lines.push(above ?? all.at(0) ?? root.appendChild(blankLine()));
    range.selectNodeContents(lines[0]);
    range.collapse(!above);
  }
  const [first, last] = [lines[0], lines[lines.length - 1]];
  if (!first.contains(range.startContainer)) range.setStart(first, 0);
  if (!last.contains(range.endContainer)) range.setEnd(last, last.childNodes.length);
  return lines;
}

/**
 * Whether nothing of `line` lies on that side of `range`.
 * @param {"start" | "end"} side
 * @param {Element} line
 * @param {Range} range
 */
export function isAt(side, line, range) {
  const beside = new Range();
  beside.selectNodeContents(line);
  if (side === "start") beside.setEnd(range.startContainer, range.startOffset);
  else beside.setStart(range.endContainer, range.endOffset);
  const part = beside.cloneContents();
  // The last line break of a line shows nothing.
  return isEmpty(part) && part.querySelectorAll("br").length <= (side === "end" || isEmpty(line) ? 1 : 0);
}

/**
 * The list or the quotation round `node`, if no table comes between.
 * @param {Element} node
 * @param {string} selector
 */
export function around(node, selector) {
  const found = node.parentElement?.closest(`${selector}, ${CELLS}, [contenteditable]`);
  return found?.matches(selector) ? found : null;
}

/**
 * Leaves `range` where its content was, and gives that line.
 * @param {HTMLElement} root
 * @param {Range} range
 */
export function deleteRange(root, range) {
  const lines = linesIn(root, range);
  const [first, last] = [lines[0], lines[lines.length - 1]];
  if (range.collapsed) return first;
  range.deleteContents();
  if (first !== last) join(first, last, range);
  else if (isEmpty(first)) range.setStartBefore(pad(first));
  range.collapse(true);
  return first;
}

/**
 * What Enter does.
 * @param {HTMLElement} root
 * @param {Range} range
 */
export function breakLine(root, range) {
  const line = deleteRange(root, range);
  if (around(line, "blockquote[type=cite]")) return interruptQuotation(line, range);
  if (isEmpty(line) && leaveWrapper(line)) return placeAtStart(line, range);
  const next = split(line, range);
  if (next.parentElement?.matches("li")) beginItem(next);
  placeAtStart(next, range);
}

/**
 * What Backspace does at the start of a line, and Delete at its end.
 * @param {HTMLElement} root
 * @param {Range} range
 * @param {-1 | 1} step
 */
export function deleteBreak(root, range, step) {
  const [line] = linesIn(root, range);
  if (step < 0 && !line.previousSibling && leaveWrapper(line)) return placeAtStart(line, range);
  const all = linesOf(root);
  const other = all[all.indexOf(line) + step];
  if (!other) {
    if (step > 0 || !isEmpty(line)) return;
    // An emptied first line would keep its heading or its emphasis for ever.
    const blank = blankLine();
    line.replaceWith(blank);
    return placeAtStart(blank, range);
  }
  const [upper, lower] = step < 0 ? [other, line] : [line, other];
  if (!isEmpty(upper) || isEmpty(lower) || upper.closest(CELLS)) return join(upper, lower, range);
  prune(upper);
  placeAtStart(lower, range);
}

/**
 * Replaces `range` with what `holder` holds, and leaves it behind that.
 * @param {HTMLElement} root
 * @param {Range} range
 * @param {HTMLElement} holder
 */
export function insert(root, range, holder) {
  const blocks = [...tidy(holder).children];
  if (blocks.length === 0) return;
  const line = deleteRange(root, range);
  const [first, last] = [blocks[0], blocks[blocks.length - 1]];
  /** @param {Element} block */
  const runsOn = (block) => isLine(block) && block.matches("div, p") && !block.matches("[style*=white-space]");
  if (first === last && runsOn(first)) {
    const part = new DocumentFragment();
    part.append(...first.childNodes);
    range.insertNode(part);
    return range.collapse(false);
  }
  const rest = split(line, range);
  line.after(...blocks);
  if (runsOn(first)) join(line, first, range);
  else if (isEmpty(line)) line.remove();
  if (runsOn(last)) join(last, rest, range);
  else placeAtStart(rest, range);
}

/**
 * @param {Element[]} lines
 * @param {"ul" | "ol"} kind
 */
export function toggleList(lines, kind) {
  if (lines.every((line) => around(line, LISTS)?.matches(kind))) return lines.forEach(outdent);
  for (const line of lines) {
    const list = around(line, LISTS);
    if (list) {
      if (!list.matches(kind)) list.replaceWith(h(kind, {}, [...list.childNodes]));
      continue;
    }
    if (!line.previousElementSibling?.matches(kind)) line.before(h(kind));
    line.previousElementSibling?.appendChild(h("li")).append(line);
  }
}

/** @param {Element[]} lines */
export function toggleQuotation(lines) {
  /** @type {(node: Element) => Element} */
  const withList = (node) => {
    const list = around(node, `${LISTS}, blockquote`);
    return list?.matches(LISTS) ? withList(list) : node;
  };
  const blocks = [...new Set(lines.map(withList))];
  const allQuoted = blocks.every((block) => around(block, "blockquote"));
  for (const block of blocks) {
    const quotation = around(block, "blockquote");
    if (quotation && allQuoted) liftOut(block, quotation);
    if (quotation) continue;
    if (!block.previousElementSibling?.matches("blockquote")) block.before(h("blockquote"));
    block.previousElementSibling?.append(block);
  }
}

/**
 * Makes the item of `line` part of the item above.
 * @param {Element} line
 */
export function indent(line) {
  const item = around(line, "li");
  const above = item?.previousElementSibling;
  if (!item || !above) return;
  if (!above.lastElementChild?.matches(LISTS)) above.append(h(item.parentElement?.matches("ol") ? "ol" : "ul"));
  above.lastElementChild?.append(item);
}

/** @param {Element} line */
export function outdent(line) {
  const list = around(line, LISTS);
  if (!list) return;
  liftOut(line, list);
  if (line.parentElement?.matches("li")) beginItem(line);
  else if (line.parentElement?.matches(LISTS)) line.parentElement.insertBefore(h("li"), line).append(line);
}

/**
 * @param {Element} line
 * @param {Range} range
 */
export function placeAtStart(line, range) {
  /** @type {Node} */
  let node = line;
  while (node.firstChild?.hasChildNodes()) node = node.firstChild;
  range.setStart(node, 0);
  range.collapse(true);
}

/** @param {HTMLElement} root */
function linesOf(root) {
  return [...root.querySelectorAll(LINES)].filter(isLine);
}

/**
 * Gives the line that now holds what followed `range`.
 * @param {Element} line
 * @param {Range} range
 */
function split(line, range) {
  const tail = range.cloneRange();
  tail.setEnd(line, line.childNodes.length);
  const rest = tail.extractContents();
  const next = isEmpty(rest) && line.matches("h1, h2, h3, h4, h5, h6") ? h("div") : shellOf(line);
  next.append(rest);
  line.after(next);
  for (const half of [line, next]) if (isEmpty(half)) pad(half);
  return next;
}

/**
 * Leaves `range` at the seam. Text never moves from one cell of a table into another.
 * @param {Element} upper
 * @param {Element} lower
 * @param {Range} range
 */
function join(upper, lower, range) {
  if (isEmpty(upper)) upper.replaceChildren();
  else if (upper.lastChild instanceof HTMLBRElement) upper.lastChild.remove();
  const seam = upper.childNodes.length;
  const inOneCell = upper.closest(CELLS) === lower.closest(CELLS);
  if (inOneCell && !isEmpty(lower)) upper.append(...lower.childNodes);
  if (isEmpty(lower) && (inOneCell || isEmpty(lower.closest("table") ?? lower))) prune(lower);
  if (isEmpty(upper)) pad(upper);
  range.setStart(upper, seam);
  range.collapse(true);
}

/**
 * Gives an empty line the break that keeps it open. Emphasis stays, so that typing goes on in it.
 * @param {Element} line
 */
function pad(line) {
  for (const spent of line.querySelectorAll("a, br")) spent.remove();
  let inner = line;
  for (; inner.firstElementChild; inner = inner.firstElementChild) inner.replaceChildren(inner.firstElementChild);
  inner.replaceChildren();
  return inner.appendChild(h("br"));
}

/**
 * Removes `block`, and whatever held nothing else.
 * @param {Element} block
 */
function prune(block) {
  const parent = block.parentElement;
  block.remove();
  if (parent && !parent.firstElementChild && !parent.matches("[contenteditable]")) prune(parent);
}

/**
 * Takes `line` out of the nearest list or quotation, and tells whether there was one.
 * @param {Element} line
 */
function leaveWrapper(line) {
  const wrapper = around(line, `${LISTS}, blockquote`);
  if (wrapper?.matches(LISTS)) outdent(line);
  else if (wrapper) liftOut(line, wrapper);
  return wrapper !== null;
}

/**
 * Opens a line for an answer in the middle of a quoted message.
 * @param {Element} line
 * @param {Range} range
 */
function interruptQuotation(line, range) {
  const rest = split(line, range);
  const answer = blankLine();
  line.after(answer);
  for (const half of [line, rest]) if (isEmpty(half)) half.remove();
  for (let quotation; (quotation = around(answer, "blockquote"));) liftOut(answer, quotation);
  placeAtStart(answer, range);
}

/**
 * Moves `line`, and what follows it in its item, into an item of their own.
 * @param {Element} line
 */
function beginItem(line) {
  const item = h("li");
  line.parentElement?.after(item);
  while (line.nextSibling) item.append(line.nextSibling);
  item.prepend(line);
}

/**
 * Cuts `ancestor` in two, with `block` between the halves.
 * @param {Element} block
 * @param {Element} ancestor
 */
function liftOut(block, ancestor) {
  const outside = ancestor.parentElement;
  for (let parent; (parent = block.parentElement) && parent !== outside;) {
    const rest = shellOf(parent);
    while (block.nextSibling) rest.append(block.nextSibling);
    parent.after(block, rest);
    for (const half of [parent, rest]) if (!half.hasChildNodes()) half.remove();
  }
}

/** @param {Element} element */
function shellOf(element) {
  return /** @type {Element} */ (element.cloneNode(false));
}
