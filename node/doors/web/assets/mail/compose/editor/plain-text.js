// Between the editor's elements and plain text, in which "> " quotes and "- " or "1. " begins an item of a list.

import { h } from "../../../lib/dom.js";
import { isBlock } from "./lines.js";

/** Deeper marks of quotation stay text. */
const MAX_QUOTE_DEPTH = 20;

/** @param {HTMLElement} root */
export function writeText(root) {
  return linesOf(root).join("\n");
}

/**
 * @param {string} text
 * @returns {HTMLElement} a holder of its lines
 */
export function readText(text) {
  /** @type {HTMLElement[]} */
  const open = [h("div")];
  for (const line of text.split(/\r\n?|\n/)) {
    const marks = new RegExp(`^(> ?){0,${MAX_QUOTE_DEPTH}}`).exec(line)?.[0] ?? "";
    const depth = marks.replaceAll(" ", "").length;
    open.splice(depth + 1);
    while (open.length <= depth) open.push(open[open.length - 1].appendChild(h("blockquote", { type: "cite" })));
    // HTML would make one space of several.
    const kept = line
      .slice(marks.length)
      .replace(/\t/g, "    ")
      .replace(/^ | (?= |$)/g, "\u00a0");
    open[depth].append(h("div", {}, kept || h("br")));
  }
  return open[0];
}

/**
 * @param {HTMLElement} block
 * @returns {string[]}
 */
function linesOf(block) {
  if (block.style.display === "none") return [];
  const children = [...block.children].filter((child) => child instanceof HTMLElement);
  if (!children.some(isBlock)) {
    const text = inlineText(block)
      .replace(/ *\n/g, "\n")
      .replace(/^ +| +$/g, "");
    const lines = text ? text.replace(/\n$/, "").replaceAll("\u00a0", " ").split("\n") : [];
    const hasGap = block.matches("p, h1, h2, h3") && parseFloat(block.style.marginBottom) !== 0 && block.nextSibling;
    return hasGap && lines.length > 0 ? [...lines, ""] : lines;
  }
  const parts = children.map(linesOf);
  if (block.matches("blockquote")) return parts.flat().map((line) => (/^(>|$)/.test(line) ? `>${line}` : `> ${line}`));
  if (block.matches("tr") && parts.every((cell) => cell.length <= 1)) return [parts.flat().join("\t")];
  if (!block.matches("ul, ol")) return parts.flat();
  let number = block instanceof HTMLOListElement ? block.start : 0;
  return parts.flatMap((item, index) => {
    const mark = !children[index].matches("li") ? "  " : block.matches("ol") ? `${number++}. ` : "- ";
    return item.map((line, row) => (row === 0 ? mark : " ".repeat(mark.length)) + line);
  });
}

/**
 * @param {Node} node
 * @returns {string}
 */
function inlineText(node) {
  if (node instanceof Text) {
    const keepsSpaces = node.parentElement?.closest("pre, [style*='white-space']:not([style*='nowrap'])");
    return keepsSpaces ? node.data.replaceAll(" ", "\u00a0") : node.data.replace(/[ \t\r\n]+/g, " ");
  }
  if (!(node instanceof HTMLElement) || node.style.display === "none") return "";
  if (node.matches("br")) return "\n";
  if (node.matches("hr")) return "----------";
  if (node instanceof HTMLImageElement) return node.alt && `[${node.alt}]`;
  const text = [...node.childNodes].map(inlineText).join("");
  const link = node.getAttribute("href");
  const isSpelled = link?.replace(/^(https?:\/\/|mailto:|tel:)|\/$/g, "") === text.replace(/^https?:\/\/|\/$/g, "");
  return link && !isSpelled ? `${text} <${link}>` : text;
}
