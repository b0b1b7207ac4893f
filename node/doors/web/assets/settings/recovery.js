// The address that gets a link when the password is forgotten.

import { api } from "../lib/api.js";
import { button, exactInput, field, passwordInput } from "../lib/controls.js";
import { formDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { itemRow } from "../lib/items.js";
import { section } from "../lib/section.js";
import { load } from "../lib/states.js";

const ROUTE = "/recovery-address";

export function recoverySection() {
  const row = h("div", { class: "inline-load" });
  /** @type {() => Promise<void>} */
  const refresh = () =>
    load(row, async () => {
      const { address } = await api.get(ROUTE);
      const detail = address
        ? "Whoever reads that mailbox can reset your password."
        : "Only an admin can reset your password.";
      const change = button(address ? "Change address" : "Add address", () => edit(address).then(refresh));
      return itemRow("mail", h("bdi", {}, address ?? "None"), detail, change);
    });
  refresh();
  return section("Recovery address", "If you forget your password, a link to choose a new one goes there.", row);
}

/** @param {string | null} old */
function edit(old) {
  const address = exactInput("address", { value: old, required: !old, inputmode: "email", autocomplete: "email" });
  const password = passwordInput("password", "current");
  const hint = `Use a mailbox that you can read without this account.${old ? " Leave it empty to have none." : ""}`;
  return formDialog({
    title: "Recovery address",
    body: [field("Address", address, hint), field("Your password", password)],
    action: "Save",
    submit: () => api.put(ROUTE, { address: address.value.trim() || null, password: password.value }),
  });
}
