// A field of recipients: what is typed or pasted becomes chips, with people from past mail on offer.

import { avatar, iconButton } from "../../lib/controls.js";
import { fill, h } from "../../lib/dom.js";
import { distinct, looksValid, nameOf, parsePeople, spell } from "../people.js";
import { mailApi } from "../spaces.js";

/** @import { Person } from "../source.js" */

const TYPING_PAUSE_MS = 120;

/**
 * @param {string} space whose past mail is drawn on
 * @param {string} label
 * @param {Person[]} people
 * @param {(people: Person[]) => void} onChange
 */
export function recipientField(space, label, people, onChange) {
  const id = `composer-${label.toLowerCase()}`;
  const chips = h("span", { class: "chips" });
  const offers = h("div", { class: "offers", role: "listbox", id: `${id}-offers`, "aria-label": "Suggestions" });
  const input = h("input", {
    id,
    role: "combobox",
    "aria-controls": offers.id,
    "aria-autocomplete": "list",
    inputmode: "email",
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
  });
  /** @type {Person[]} */
  let offered = [];
  let active = -1;
  let lookup = new AbortController();

  /** @param {Person[]} next */
  const set = (next) => {
    people = distinct(next);
    drawChips();
    onChange(people);
  };
  /** @param {Person} person */
  const without = (person) => set(people.filter((other) => other !== person));
  /** @param {Person} person */
  const reopen = (person) => {
    commit();
    without(person);
    input.value = spell(person);
    input.focus();
  };
  const drawChips = () => {
    const chip = (/** @type {Person} */ person) =>
      h(
        "span",
        { class: looksValid(person) ? "chip" : "chip bad", title: spell(person), ondblclick: () => reopen(person) },
        h("bdi", { class: "truncate" }, nameOf(person)),
        iconButton("x", `Remove ${nameOf(person)}`, () => {
          without(person);
          input.focus();
        }),
      );
    fill(chips, people.map(chip));
  };

  /** @type {(next: Person[], chosen?: number) => void} */
  const offer = (next, chosen = -1) => {
    [offered, active] = [next, chosen];
    const option = (/** @type {Person} */ person, /** @type {number} */ index) =>
      h(
        "div",
        {
          role: "option",
          id: `${id}-${index}`,
          "aria-selected": String(index === active),
          onclick: () => commit([person]),
        },
        avatar(nameOf(person)),
        h("span", { class: "truncate" }, h("bdi", {}, nameOf(person)), person.name && h("small", {}, person.address)),
      );
    fill(offers, offered.map(option));
    offers.hidden = offered.length === 0;
    input.ariaExpanded = String(offered.length > 0);
    input.setAttribute("aria-activedescendant", active < 0 ? "" : `${id}-${active}`);
  };

  /** Turns what is typed into chips. */
  const commit = (added = parsePeople(input.value)) => {
    lookup.abort();
    input.value = "";
    offer([]);
    if (added.length > 0) set([...people, ...added]);
  };

  const suggest = () => {
    lookup.abort();
    const { signal } = (lookup = new AbortController());
    const q = input.value.trim();
    offer(offered.filter((person) => q && spell(person).toLowerCase().includes(q.toLowerCase())));
    if (!q) return;
    setTimeout(async () => {
      // Typing goes on well enough with nothing on offer.
      const reply = await mailApi(space)
        .get("/mail/contacts", { q }, signal)
        .catch(() => null);
      if (!reply || signal.aborted) return;
      const fresh = distinct([...people, ...reply.contacts]).slice(people.length);
      // A whole address is taken as it is typed, though a longer one may begin with it.
      offer(fresh, fresh.length > 0 && !q.includes("@") ? 0 : -1);
    }, TYPING_PAUSE_MS);
  };

  /** @param {KeyboardEvent} event */
  const onKey = (event) => {
    if (event.isComposing || event.ctrlKey || event.metaKey) return;
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const last = people.at(-1);
    const takesOffer = active >= 0 && (event.key === "Enter" || event.key === "Tab");
    if (step && offered.length > 0) offer(offered, Math.min(Math.max(active + step, 0), offered.length - 1));
    else if (takesOffer) commit([offered[active]]);
    else if (event.key === "Enter") commit();
    else if (event.key === "Escape" && offered.length > 0) offer([]);
    else if (event.key === "Backspace" && !input.value && last) reopen(last);
    else return;
    event.preventDefault();
  };

  input.addEventListener("keydown", onKey);
  input.addEventListener("blur", () => commit());
  input.addEventListener("input", () => (/@[^\s"<]+[,; ]$/.test(input.value) ? commit() : suggest()));
  input.addEventListener("paste", (event) => {
    const pasted = event.clipboardData?.getData("text") ?? "";
    if (input.value || !pasted.includes("@")) return;
    event.preventDefault();
    commit(parsePeople(pasted));
  });
  // The field would otherwise lose the focus, and make a chip of half a name.
  offers.addEventListener("mousedown", (event) => event.preventDefault());
  drawChips();
  offer([]);
  const element = h(
    "div",
    { class: "composer-line" },
    h("label", { for: id }, label),
    h("div", { class: "chip-field" }, chips, input),
    offers,
  );
  return { element, input, commit: () => commit() };
}
