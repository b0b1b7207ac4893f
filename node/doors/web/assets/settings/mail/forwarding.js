// Sending all new mail on.

import { parseAddresses } from "../../lib/addresses.js";
import { check, field } from "../../lib/controls.js";
import { h } from "../../lib/dom.js";
import { section } from "../../lib/section.js";
import { changeRules } from "../../mail/rules.js";
import { savingForm } from "./saving.js";

/** @import { Forwarding, Rules } from "../../mail/rules.js" */

/**
 * @param {string} space
 * @param {Rules} rules
 */
export function forwardingSection(space, rules) {
  const enabled = h("input", { type: "checkbox", name: "enabled" });
  const to = h("input", {
    name: "to",
    inputmode: "email",
    autocomplete: "off",
    autocapitalize: "none",
    spellcheck: "false",
  });
  const keep = h("input", { type: "checkbox", name: "keep" });
  // Whoever types a first address means to forward to it.
  to.addEventListener("beforeinput", () => (enabled.checked ||= to.value === ""));
  const editor = savingForm({
    key: `${space} forwarding`,
    stored: rules.forwarding,
    fields: [
      check(enabled, "Forward new mail"),
      field("Forward to", to, "Put commas between several addresses."),
      check(keep, "Keep a copy here"),
    ],
    read: () => ({ enabled: enabled.checked, to: parseAddresses(to.value), keep_copy: keep.checked }),
    write: (value) => {
      enabled.checked = value.enabled && value.to.length > 0;
      to.value = value.to.join(", ");
      keep.checked = value.keep_copy;
    },
    describe,
    store: async (forwarding, expect) => {
      if (forwarding.enabled && forwarding.to.length === 0) throw new Error("Give an address, or turn forwarding off.");
      const saved = await changeRules(space, (now) => {
        expect(now.forwarding);
        return { forwarding };
      });
      return saved.forwarding;
    },
    action: "Save forwarding",
  });
  return section(
    "Forwarding",
    "Sends new mail on to other addresses. Spam and blocked senders' mail stay here.",
    editor,
  );
}

/** @param {Forwarding} forwarding */
function describe({ enabled, to, keep_copy }) {
  const state = enabled && to.length > 0 ? "On" : "Off";
  return `${state}, to ${to.join(", ").toLowerCase() || "nobody"}, keeping ${keep_copy ? "a" : "no"} copy`;
}
