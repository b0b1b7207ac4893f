// Junk as the reader sees it: why a message is there, the way out, and blocking its sender.

import { button, check, field, notice, select } from "../lib/controls.js";
import { formDialog, openDialog } from "../lib/dialog.js";
import { fill, h } from "../lib/dom.js";
import { formatDuration } from "../lib/format.js";
import { page } from "../lib/page.js";
import { toast } from "../lib/toast.js";
import { move } from "./actions.js";
import { isMe, looksValid } from "./people.js";
import { fetchRules, setBlocked } from "./rules.js";
import { fetchMessage } from "./source.js";

/** @import { Message, Summary, Verdict } from "./source.js" */
/** @import { View } from "./views.js" */

/** A higher score was filed in Junk. */
const SPAM_ABOVE = 0.5;

/** @param {View} view */
export function junkNotice({ mailbox, words }) {
  if (mailbox !== "Junk" || words) return null;
  const text = `Junk empties itself: a message is deleted for good after ${formatDuration(page.keepJunkSeconds)} here.`;
  return h("div", { class: "mail-notices" }, notice("info", text));
}

/**
 * @param {Message} message one that is in Junk
 * @param {() => void} onMoved
 */
export async function whyInJunk(message, onMoved) {
  const { space, spam, from } = message;
  const element = h("div", { class: "why-junk" });
  const rescue = () => move([message], "INBOX").then(onMoved);
  const draw = async () => {
    // The message can be read without knowing this.
    const { blocked } = await fetchRules(space).catch(() => ({ blocked: [] }));
    const entry = blocked.find((one) => covers(one, from.address));
    const unblock = () => setBlocked(space, entry ?? "", false).then(draw);
    const block = () => blockSender(message, onMoved).then(draw);
    const isSpam = !!spam && spam.score > SPAM_ABOVE;
    const other = entry
      ? []
      : ["It was moved here, or put here by a rule or a block. The filter did not take it for spam."];
    const buttons = [
      button("Not spam", rescue),
      entry ? button("Unblock", unblock) : canBlock(message) && button("Block sender", block),
    ];
    const reasons = [...(entry ? [`Mail from ${entry} is blocked.`] : []), ...(isSpam ? spam.reasons : other)];
    const title = h("strong", {}, "Why this is in Junk");
    fill(element, notice("warn", title, reasonList(reasons), h("div", { class: "button-row" }, buttons)));
  };
  await draw();
  return element;
}

/** @param {Summary} message */
export async function showVerdict(message) {
  const { spam } = await fetchMessage(message);
  const unjudged =
    "The filter has not judged this message. It was written or imported here, or came while the filter was off.";
  openDialog("Spam check", spam ? verdict(spam) : h("p", {}, unjudged));
}

/** @param {Summary} message */
export function canBlock({ space, from }) {
  return looksValid(from) && !isMe(from, space);
}

/**
 * @param {Summary} message
 * @param {() => void} onMoved
 * @returns {Promise<boolean>} false if it was cancelled
 */
export function blockSender(message, onMoved) {
  const address = message.from.address.toLowerCase();
  const domain = address.slice(address.lastIndexOf("@") + 1);
  const whom = select([
    [address, address],
    [domain, `Everyone at ${domain}`],
  ]);
  const alsoMove = h("input", { type: "checkbox", checked: message.mailbox !== "Junk" });
  const submit = async () => {
    await setBlocked(message.space, whom.value, true);
    if (alsoMove.checked) await move([message], "Junk").then(onMoved);
    toast(`Mail from ${whom.value} now goes to Junk`);
  };
  return formDialog({
    title: "Block sender",
    body: [
      field(
        "Sender",
        whom,
        "Their later mail goes to Junk, and they are not told. Mail settings lists who is blocked.",
      ),
      alsoMove.checked && check(alsoMove, "Move this message to Junk"),
    ],
    action: "Block",
    submit,
  });
}

/**
 * @param {string} entry an address, or a domain with its subdomains
 * @param {string} address
 */
function covers(entry, address) {
  const sender = address.toLowerCase();
  return entry.includes("@") ? sender === entry : sender.endsWith(`@${entry}`) || sender.endsWith(`.${entry}`);
}

/** @param {Verdict} spam */
function verdict({ score, reasons }) {
  const kind = score > SPAM_ABOVE ? "spam" : "good mail";
  return [
    h("p", {}, "When it arrived, the filter took it for ", h("strong", {}, kind), "."),
    reasonList(reasons),
    h(
      "small",
      {},
      `Its score is ${score.toFixed(2)}, where above ${SPAM_ABOVE} is spam. Moving mail to or from Junk teaches the filter.`,
    ),
  ];
}

/** @param {string[]} reasons */
function reasonList(reasons) {
  const items = reasons.map((reason) => h("li", {}, reason));
  return items.length > 0 && h("ul", { class: "reasons" }, items);
}
