// Finds the words of a search in a text as the node's index does: in any letter case, with or without
// marks, and at the start of a word.

import { h } from "./dom.js";

/** Scripts that put no spaces between words, so a match may start anywhere. */
const UNSPACED =
  /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]/u;
const LETTER = /[\p{L}\p{N}]/u;
const MARKS = /[\p{M}\u0640\u00ad]/gu;
/** Letters whose mark Unicode does not take apart, and those with two forms. */
const PLAIN = new Map(
  Object.entries({ ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ð: "d", ħ: "h", ı: "i", þ: "th", ς: "σ" }),
);
const MAX_MATCHES = 1000;

/**
 * Where `terms` stand in `text`, in order and without overlaps.
 * @param {string} text
 * @param {string[]} terms words or phrases
 * @returns {[start: number, end: number][]}
 */
export function matchRanges(text, terms) {
  if (terms.length === 0) return [];
  const { folded, starts } = fold(text);
  /** @type {[number, number][]} */
  const found = [];
  for (const term of terms) {
    const wanted = fold(term).folded.trim();
    if (!wanted) continue;
    for (let at = folded.indexOf(wanted); at >= 0 && found.length < MAX_MATCHES; at = folded.indexOf(wanted, at + 1)) {
      const startsWord = at === 0 || folded[at - 1] === " " || UNSPACED.test(folded[at - 1] + [...wanted][0]);
      // A letter that folds to several is marked whole.
      let end = at + wanted.length;
      while (starts[end] === starts[end - 1]) end += 1;
      if (startsWord) found.push([starts[at], starts[end]]);
    }
  }
  found.sort(([a], [b]) => a - b);
  /** @type {[number, number][]} */
  const merged = [];
  for (const [start, end] of found) {
    const last = merged.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else merged.push([start, end]);
  }
  return merged;
}

/**
 * `text`, with each match in a `mark` element.
 * @param {string} text
 * @param {string[]} terms
 * @returns {(string | HTMLElement)[]}
 */
export function highlighted(text, terms) {
  const parts = [];
  let done = 0;
  for (const [start, end] of matchRanges(text, terms)) {
    parts.push(text.slice(done, start), h("mark", {}, text.slice(start, end)));
    done = end;
  }
  return [...parts, text.slice(done)];
}

/**
 * Plain small letters with one space between words. `starts` has the place in `text` of each, and then its end.
 * @param {string} text
 */
function fold(text) {
  const units = [];
  const starts = [];
  let at = 0;
  for (const character of text) {
    for (const letter of character.normalize("NFKD").toLowerCase().replace(MARKS, "")) {
      const plain = LETTER.test(letter) ? (PLAIN.get(letter) ?? letter) : " ";
      if (plain === " " && units.at(-1) === " ") continue;
      for (const unit of plain.split("")) {
        units.push(unit);
        starts.push(at);
      }
    }
    at += character.length;
  }
  return { folded: units.join(""), starts: [...starts, at] };
}
