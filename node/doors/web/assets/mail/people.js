// People as they are shown, typed and pasted.

import { knownOverview } from "./source.js";
import { HOME } from "./spaces.js";

/** @import { Person } from "./source.js" */

/**
 * Whether it is one of the addresses of a space.
 * @param {Person} person
 * @param {string} space
 */
export function isMe({ address }, space) {
  const plain = address.toLowerCase().replace(/\+[^@]*@/, "@");
  return knownOverview(space)?.addresses.includes(plain) ?? false;
}

/** @param {Person} person */
export function nameOf(person) {
  return person.name || person.address || "(unknown sender)";
}

/**
 * @param {Person} person
 * @param {string} space
 */
export function nameOrMe(person, space) {
  return isMe(person, space) ? (space === HOME ? "me" : "us") : nameOf(person);
}

/**
 * `Name <address>`, as the API takes it.
 * @param {Person} person
 */
export function spell({ name, address }) {
  if (!name || !address) return name || address;
  return `${/[",;<>@\\]/.test(name) ? `"${name.replace(/["\\]/g, "\\$&")}"` : name} <${address}>`;
}

/** @param {Person[]} people */
export function distinct(people) {
  const keys = people.map((person) => (person.address || person.name).toLowerCase());
  return people.filter((_, index) => keys.indexOf(keys[index]) === index);
}

/** @param {Person} person */
export function looksValid({ address }) {
  return /^("[^"]+"|[^\s@<>,;]+)@[^\s@<>,;]+$/.test(address);
}

/**
 * Reads a list as mail programs and spreadsheets write it: parted by commas, semicolons, tabs,
 * line breaks or spaces, with names that may hold a comma.
 * @param {string} text
 * @returns {Person[]}
 */
export function parsePeople(text) {
  const people = [];
  for (const line of text.match(/(?:"(?:\\.|[^"\\\n])*"|[^;\t\r\n])+/g) ?? []) {
    let pending = "";
    for (const piece of line.match(/(?:"(?:\\.|[^"\\])*"|[^,>])+>?/g) ?? []) {
      pending += pending ? `,${piece}` : piece;
      if (!/@|>$/.test(piece)) continue;
      people.push(...parseOne(pending.trim()));
      pending = "";
    }
    if (pending.trim()) people.push({ name: "", address: pending.trim() });
  }
  return people;
}

/** @param {string} text */
function parseOne(text) {
  /** @param {string} address */
  const bare = (address) => address.trim().replace(/^mailto:/i, "");
  const [, name, address] = /^(.*)<([^<>]*)>$/.exec(text) ?? [];
  if (address !== undefined) {
    const unquoted = /^"(.*)"$/.exec(name.trim())?.[1].replace(/\\(.)/g, "$1");
    return [{ name: unquoted ?? name.trim(), address: bare(address) }];
  }
  const words = text.split(/[\s,]+/);
  return (words.every((word) => word.includes("@")) ? words : [text]).map((word) => ({
    name: "",
    address: bare(word),
  }));
}
