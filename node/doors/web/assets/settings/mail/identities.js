// How one's own mail goes out: the name and the signature of each address, and the time to undo a send.

import { check, field, select } from "../../lib/controls.js";
import { fill, h } from "../../lib/dom.js";
import { plural } from "../../lib/format.js";
import { section } from "../../lib/section.js";
import { attempt } from "../../lib/toast.js";
import { isEmpty } from "../../mail/compose/editor/lines.js";
import { writeText } from "../../mail/compose/editor/plain-text.js";
import { RichText } from "../../mail/compose/editor/rich-text.js";
import { toolbar } from "../../mail/compose/editor/toolbar.js";
import { writeHtml } from "../../mail/compose/editor/write-html.js";
import { IDENTITIES_ROUTE, signatureLines } from "../../mail/compose/identities.js";
import { mailApi } from "../../mail/spaces.js";
import { savingForm } from "./saving.js";

/** @import { Identities, Identity } from "../../mail/compose/identities.js" */

const UNDO_SECONDS = [0, 5, 10, 20, 30, 60];

/** @param {string} space */
export async function writingSections(space) {
  /** @type {Identities} */
  const { identities, undo_seconds } = await mailApi(space).get(IDENTITIES_ROUTE);
  return { signature: identitySection(space, identities), undo: undoSection(space, undo_seconds) };
}

/**
 * @param {string} space
 * @param {Identity[]} identities
 */
function identitySection(space, identities) {
  const hasSeveral = identities.length > 1;
  const choice = select(identities.map(({ address }) => [address, address]));
  const host = h("div", {}, identities.length > 0 && identityForm(space, identities[0], hasSeveral));
  const showChosen = async () => {
    const address = choice.value;
    const identity = identityIn(await mailApi(space).get(IDENTITIES_ROUTE), address);
    if (choice.value === address) fill(host, identityForm(space, identity, hasSeveral));
  };
  choice.addEventListener("change", () => attempt(showChosen));
  const text = `What people see on the mail that you write here.${hasSeveral ? " Each address has its own." : ""}`;
  return section("Name and signature", text, hasSeveral && field("Address", choice), host);
}

/**
 * @param {string} space
 * @param {Identity} stored
 * @param {boolean} hasSeveral
 */
function identityForm(space, stored, hasSeveral) {
  const api = mailApi(space);
  const { address } = stored;
  const name = h("input", { name: "display-name", autocomplete: "name", dir: "auto" });
  const signature = new RichText("Signature");
  const isDefault = h("input", { type: "checkbox", name: "default" });
  const box = h("div", { class: "signature-box" }, signature.element, toolbar(signature, { pictures: true }));
  return savingForm({
    key: `${space} identity ${address}`,
    stored,
    fields: [
      field("Your name", name, `Shown beside ${address}.`),
      h("div", { class: "field" }, h("span", {}, "Signature"), box),
      hasSeveral && check(isDefault, "Write new messages from this address"),
    ],
    read: () => ({
      address,
      name: name.value.trim(),
      signature: signature.isEmpty ? "" : signature.text,
      signature_html: signature.isEmpty ? null : signature.html,
      default: isDefault.checked,
    }),
    write: (value) => {
      name.value = value.name;
      signature.load(signatureLines(value));
      isDefault.checked = value.default;
      // Another address takes its place by being chosen itself.
      isDefault.disabled = value.default && stored.default;
    },
    describe: (value) => {
      const lines = signatureLines(value);
      return JSON.stringify([value.name, value.default, !isEmpty(lines) && writeHtml(lines)]);
    },
    show: (value) => `${value.name} <${address}>\n${writeText(signatureLines(value))}`,
    store: async (value, expect) => {
      expect(identityIn(await api.get(IDENTITIES_ROUTE), address));
      return identityIn(await api.put(IDENTITIES_ROUTE, { identities: [value] }), address);
    },
    action: "Save name and signature",
  });
}

/**
 * @param {Identities} all
 * @param {string} address
 */
function identityIn({ identities }, address) {
  const identity = identities.find((one) => one.address === address);
  if (!identity) throw new Error(`The address ${address} is no longer yours.`);
  return identity;
}

/**
 * @param {string} space
 * @param {number} stored
 */
function undoSection(space, stored) {
  const api = mailApi(space);
  /** @param {number} seconds */
  const describe = (seconds) => (seconds === 0 ? "None: send at once" : plural(seconds, "second"));
  const choice = select([], { name: "undo" });
  const editor = savingForm({
    key: `${space} undo`,
    stored,
    fields: field("Time to undo", choice),
    read: () => Number(choice.value),
    write: (seconds) => {
      const all = [...new Set([...UNDO_SECONDS, seconds])].sort((a, b) => a - b);
      fill(
        choice,
        all.map((value) => h("option", { value, selected: value === seconds }, describe(value))),
      );
    },
    describe,
    store: async (undo_seconds, expect) => {
      expect((await api.get(IDENTITIES_ROUTE)).undo_seconds);
      return (await api.put(IDENTITIES_ROUTE, { identities: [], undo_seconds })).undo_seconds;
    },
    action: "Save undo time",
  });
  return section("Undo send", "A message waits this long before it goes, even if you close the page.", editor);
}
