// Senders whose mail goes to Junk.

import { parseAddresses } from "../../lib/addresses.js";
import { button, exactInput, field } from "../../lib/controls.js";
import { formDialog } from "../../lib/dialog.js";
import { fill, h } from "../../lib/dom.js";
import { plural } from "../../lib/format.js";
import { itemRow } from "../../lib/items.js";
import { sectionWithAction } from "../../lib/section.js";
import { toast } from "../../lib/toast.js";
import { changeRules, fetchRules, setBlocked } from "../../mail/rules.js";

/** @import { Rules } from "../../mail/rules.js" */

/** A longer list is cut, and gets a search box. */
const SHOWN = 8;

/**
 * @param {string} space
 * @param {Rules} rules
 */
export function blockedSection(space, { blocked }) {
  const list = h("div", { class: "items" });
  const rest = h("div", { class: "button-row" });
  const filter = exactInput("filter", {
    type: "search",
    required: false,
    placeholder: "Find a sender",
    "aria-label": "Find a sender",
  });
  let showsAll = false;

  /** @param {Rules} now */
  const show = (now) => {
    blocked = now.blocked;
    draw();
  };
  /** @type {(sender: string, isBlocked: boolean) => Promise<void>} */
  const set = async (sender, isBlocked) => {
    await setBlocked(space, sender, isBlocked);
    show(await fetchRules(space));
  };
  /** @param {string} sender */
  const row = (sender) => {
    /** @param {MouseEvent} event */
    const unblock = async (event) => {
      // The second click of two would hit the row that has moved up.
      if (event.detail > 1) return;
      await set(sender, false);
      toast(`${sender} is no longer blocked`, { label: "Undo", run: () => set(sender, true) });
    };
    const isDomain = !sender.includes("@");
    return itemRow(
      isDomain ? "globe" : "at-sign",
      sender,
      isDomain && "Everyone at this domain",
      button("Unblock", unblock),
    );
  };
  const draw = () => {
    filter.hidden = blocked.length <= SHOWN && !filter.value;
    const found = blocked.filter((sender) => sender.includes(filter.value.trim().toLowerCase())).reverse();
    const none = h("p", { class: "none-yet" }, blocked.length > 0 ? "None matches" : "Nobody is blocked");
    const showAll = () => {
      showsAll = true;
      draw();
    };
    fill(list, found.length > 0 ? found.slice(0, showsAll ? undefined : SHOWN).map(row) : none);
    rest.hidden = showsAll || found.length <= SHOWN;
    fill(rest, button(`Show all ${plural(found.length, "sender")}`, showAll));
  };
  const add = () => {
    const senders = h("textarea", {
      name: "senders",
      rows: 3,
      required: true,
      autocapitalize: "none",
      spellcheck: "false",
    });
    const submit = () =>
      changeRules(space, (now) => ({ blocked: [...now.blocked, ...parseAddresses(senders.value)] })).then(show);
    const hint = "Such as ann@example.org, or example.org for everyone there. One to a line.";
    return formDialog({
      title: "Block senders",
      body: field("Addresses or domains", senders, hint),
      action: "Block",
      submit,
    });
  };
  filter.addEventListener("input", draw);
  draw();
  const text = "Their mail goes to Junk, and they are not told.";
  return sectionWithAction("Blocked senders", text, button("Block a sender", add, { icon: "ban" }), filter, list, rest);
}
