// One message of a conversation: a line while it is closed, and all of it once it is opened.

import { avatar, badge, download, iconButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { formatDate, formatDateTime } from "../lib/format.js";
import { openMenu } from "../lib/menu.js";
import { load } from "../lib/states.js";
import { attempt } from "../lib/toast.js";
import { move, starButton } from "./actions.js";
import { contents } from "./body.js";
import { editDraft, forward, forwardWhole, reply } from "./compose/start.js";
import { nameOf, nameOrMe, spell } from "./people.js";
import { showSource } from "./reader/source-view.js";
import { unsubscribeOffer } from "./reader/unsubscribe.js";
import { fetchMessage, messageRoute } from "./source.js";
import { mailApi } from "./spaces.js";
import { blockSender, canBlock, showVerdict, whyInJunk } from "./spam.js";

/** @import { Message, Person, Summary } from "./source.js" */

export class MessageCard {
  #header = h("header");
  #body = h("div", { class: "mail-body" });
  element = h("article", { class: "mail-card" }, this.#header, this.#body);
  #drawn = "";
  #hasHtml = false;
  #asText = false;

  /**
   * @param {Summary} summary
   * @param {boolean} open
   * @param {AbortSignal} signal
   * @param {() => void} onMoved called once its own buttons have moved it into or out of Junk
   * @param {string[]} [terms] the words of the search that found it
   */
  constructor(summary, open, signal, onMoved, terms = []) {
    this.terms = terms;
    this.onMoved = onMoved;
    this.summary = summary;
    this.open = open && summary.mailbox !== "Drafts";
    this.signal = signal;
  }

  /** @param {Summary} summary */
  update(summary) {
    this.summary = summary;
    const look = JSON.stringify([summary.flags, this.open]);
    if (look === this.#drawn) return;
    this.#drawn = look;
    this.element.classList.toggle("open", this.open);
    this.#body.hidden = !this.open;
    const { from, date, preview, mailbox } = summary;
    const isDraft = mailbox === "Drafts";
    const onclick = () => (isDraft ? attempt(() => editDraft(summary)) : this.#toggle());
    fill(
      this.#header,
      h(
        "button",
        { type: "button", class: "mail-from", "aria-expanded": !isDraft && String(this.open), onclick },
        avatar(nameOf(from)),
        h(
          "span",
          { class: "mail-from-name" },
          isDraft ? badge("Draft", "warn") : h("bdi", { class: "truncate" }, nameOf(from)),
          h("small", { class: "truncate" }, h("bdi", {}, this.open ? from.name && from.address : preview)),
        ),
        h("time", { class: "wide-only", datetime: date }, formatDateTime(date)),
        h("time", { class: "phone-only", datetime: date }, formatDate(date)),
      ),
      !isDraft && starButton([summary]),
      !isDraft && iconButton("ellipsis-vertical", "Message options", (event) => this.#menu(event)),
    );
    if (this.open && !this.#body.hasChildNodes()) load(this.#body, () => this.#content());
  }

  #toggle() {
    this.open = !this.open;
    this.update(this.summary);
    this.#header.querySelector("button")?.focus();
  }

  async #content() {
    const [message, unsubscribe] = await Promise.all([fetchMessage(this.summary), unsubscribeOffer(this.summary)]);
    this.#hasHtml = message.html !== null;
    const view = { place: message, terms: this.terms, asText: this.#asText, signal: this.signal };
    return [
      h("div", { class: "mail-envelope" }, recipients(message), unsubscribe),
      message.mailbox === "Junk" && (await whyInJunk(message, this.onMoved)),
      ...contents(message, view),
    ];
  }

  #switchForm() {
    this.#asText = !this.#asText;
    return load(this.#body, () => this.#content());
  }

  async #block() {
    const isBlocked = await blockSender(this.summary, this.onMoved);
    if (isBlocked && this.open && this.summary.mailbox === "Junk") await load(this.#body, () => this.#content());
  }

  /** @param {MouseEvent} event */
  #menu(event) {
    const { summary } = this;
    openMenu(event, [
      { label: "Reply", icon: "reply", run: () => reply(summary, false) },
      { label: "Reply all", icon: "reply-all", run: () => reply(summary, true) },
      { label: "Forward", icon: "forward", run: () => forward(summary) },
      { label: "Forward as attachment", icon: "paperclip", run: () => forwardWhole(summary) },
      "divider",
      this.open &&
        this.#hasHtml && {
          label: this.#asText ? "Show formatted" : "Show plain text",
          icon: "file-text",
          run: () => this.#switchForm(),
        },
      { label: "Show source", icon: "code", run: () => showSource(summary) },
      {
        label: "Download original",
        icon: "download",
        run: () => download(mailApi(summary.space).url(`${messageRoute(summary)}/raw`)),
      },
      summary.mailbox !== "Sent" && { label: "Spam check", icon: "shield", run: () => showVerdict(summary) },
      canBlock(summary) && { label: "Block sender", icon: "ban", run: () => this.#block() },
      summary.mailbox !== "Trash" && {
        label: "Delete this message",
        icon: "trash-2",
        run: () => move([summary], "Trash"),
      },
    ]);
  }
}

/** @param {Message} message */
function recipients({ space, from, to, cc, bcc, reply_to, date }) {
  /** @type {[string, Person[]][]} */
  const fields = [
    ["From", [from]],
    ["Reply to", reply_to],
    ["To", to],
    ["Cc", cc],
    ["Bcc", bcc],
  ];
  const lines = fields
    .filter(([, people]) => people.length > 0)
    .flatMap(([label, people]) => [h("dt", {}, label), h("dd", {}, people.map(spell).join(", "))]);
  const names = [...to, ...cc, ...bcc].map((person) => nameOrMe(person, space)).join(", ");
  return h(
    "details",
    { class: "mail-recipients" },
    h("summary", { class: "truncate" }, `to ${names || "undisclosed recipients"}`),
    h("dl", {}, lines, h("dt", {}, "Date"), h("dd", {}, formatDateTime(date))),
  );
}
