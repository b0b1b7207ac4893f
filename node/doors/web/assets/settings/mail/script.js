// The active Sieve script, as text.

import { explain, hasCode } from "../../lib/api.js";
import { notice } from "../../lib/controls.js";
import { fill, h } from "../../lib/dom.js";
import { formatDateTime, quoted } from "../../lib/format.js";
import { section } from "../../lib/section.js";
import { untilUnopposed } from "../../mail/rules.js";
import { mailApi } from "../../mail/spaces.js";
import { ifUnchanged, savingForm } from "./saving.js";

/** @import { Scripts } from "../../mail/rules.js" */

const ROUTE = "/mail/sieve";
const EXAMPLE = 'require "fileinto";\n\nif header :contains "List-Id" "garden" {\n  fileinto "Garden";\n}';

/** @param {string} space */
export async function scriptSection(space) {
  const api = mailApi(space);
  const facts = h("div", { class: "form-problem script-facts" });
  const drawFacts = async () => fill(facts, describeScripts(await api.get("/mail/scripts")));
  const [stored] = await Promise.all([api.request("GET", ROUTE).then((reply) => reply.text()), drawFacts()]);
  const box = codeBox();
  /** @type {(body: string, expect: (now: string) => void) => Promise<string>} */
  const store = async (body, expect) => {
    box.mark(null);
    try {
      await untilUnopposed(async () => {
        const now = await api.request("GET", ROUTE);
        expect(await now.text());
        await api.request("PUT", ROUTE, { body: body.trim() ? body : "", headers: ifUnchanged(now) });
      });
    } catch (error) {
      if (hasCode(error, "invalid_script")) box.mark(Number(/^line (\d+)/i.exec(explain(error))?.[1] ?? 1));
      throw error;
    }
    // The script is saved, whatever becomes of this.
    await drawFacts().catch(() => fill(facts));
    return body.trim() ? body : "";
  };
  const editor = savingForm({
    key: `${space} script`,
    stored,
    fields: [facts, box.element],
    read: () => box.input.value,
    write: box.write,
    describe: (script) => script.replace(/\r\n?/g, "\n"),
    store,
    action: "Save script",
  });
  const text = "For what the rules cannot do. It runs after them. Save an empty script to have none.";
  return section("Sieve script", text, editor);
}

/** @param {Scripts} scripts */
function describeScripts({ scripts, failure }) {
  const active = scripts.find((script) => script.active);
  const others = scripts.length > (active ? 1 : 0);
  return [
    failure &&
      notice(
        "warn",
        `On ${formatDateTime(failure.at)} the script failed on a message, which was kept in Inbox. `,
        `Line ${failure.line}: ${explain(failure.message)}`,
      ),
    others &&
      h(
        "small",
        {},
        active && `This is ${quoted(active.name)}. `,
        "Scripts that are not active can be edited by ManageSieve.",
      ),
  ];
}

/** A text area with line numbers, one of which can be marked as wrong. */
function codeBox() {
  const plain = { wrap: "off", spellcheck: "false", autocapitalize: "none", autocomplete: "off" };
  const input = h("textarea", { name: "script", "aria-label": "Script", rows: 12, placeholder: EXAMPLE, ...plain });
  const numbers = h("pre", { "aria-hidden": "true" });
  /** @param {number | null} wrong */
  const drawNumbers = (wrong = null) => {
    const all = input.value.split("\n").map((_, index) => `${index + 1}\n`);
    if (wrong === null) fill(numbers, all.join(""));
    else fill(numbers, all.slice(0, wrong - 1).join(""), h("mark", {}, all[wrong - 1]), all.slice(wrong).join(""));
    follow();
  };
  const follow = () => (numbers.style.translate = `0 ${-input.scrollTop}px`);
  /** @param {number | null} line */
  const mark = (line) => {
    if (line === null) return drawNumbers();
    const lines = input.value.split("\n");
    const index = Math.min(Math.max(line, 1), lines.length) - 1;
    const start = lines.slice(0, index).reduce((sum, one) => sum + one.length + 1, 0);
    // Not the whole line, which the next key would replace.
    input.setSelectionRange(start, start);
    input.focus();
    input.scrollTop = index * parseFloat(getComputedStyle(input).lineHeight) - input.clientHeight / 2;
    drawNumbers(index + 1);
  };
  /** @param {string} script */
  const write = (script) => {
    if (input.value !== script) input.value = script;
    drawNumbers();
  };
  input.addEventListener("input", () => drawNumbers());
  input.addEventListener("scroll", follow);
  return { element: h("div", { class: "code-box" }, h("div", {}, numbers), input), input, write, mark };
}
