// The messages that the ring is to send later: their entry in the sidebar, and the dialog that lists them.

import { badge, button, iconButton } from "../../lib/controls.js";
import { openDialog } from "../../lib/dialog.js";
import { fill, h } from "../../lib/dom.js";
import { formatDateTime, formatList } from "../../lib/format.js";
import { icon } from "../../lib/icons.js";
import { itemRow } from "../../lib/items.js";
import { openMenu } from "../../lib/menu.js";
import { emptyState, load } from "../../lib/states.js";
import { toast } from "../../lib/toast.js";
import { nameOf } from "../people.js";
import { NO_SUBJECT, knownOverview, onMailChange } from "../source.js";
import { mailApi } from "../spaces.js";
import { draftRoute, placeOf } from "./draft.js";
import { askWhen } from "./send-later.js";
import { editDraft } from "./start.js";
import { sendEvents } from "./window.js";

/** @import { Status } from "./draft.js" */

/** @type {Map<string, {element: HTMLElement, state?: string, asked: number}>} */
const links = new Map();

sendEvents.addEventListener("change", () => links.forEach((_, space) => count(space)));

/**
 * The same element each time. It is hidden while nothing is scheduled.
 * @param {string} space
 */
export function scheduledLink(space) {
  const attributes = { type: "button", class: "nav-link scheduled-link", hidden: true };
  const link = links.get(space) ?? { element: h("button", { ...attributes, onclick: () => show(space) }), asked: 0 };
  links.set(space, link);
  const overview = knownOverview(space);
  // What is scheduled waits in Drafts.
  const mayHaveSome = !link.element.hidden || overview?.mailboxes.find(({ name }) => name === "Drafts")?.messages;
  if (mayHaveSome && link.state !== overview?.state) count(space);
  link.state = overview?.state;
  return link.element;
}

/** @param {string} space */
function count(space) {
  // The next change of the mail asks again.
  fetchScheduled(space).catch(() => {});
}

/**
 * @param {string} space
 * @returns {Promise<Status[]>}
 */
async function fetchScheduled(space) {
  const link = links.get(space);
  const turn = link && (link.asked += 1);
  const { drafts } = await mailApi(space).get("/mail/scheduled");
  if (link && link.asked === turn) {
    const number = h("span", { class: "nav-count" }, drafts.length.toLocaleString());
    fill(link.element, icon("calendar-clock"), h("span", { class: "truncate" }, "Scheduled"), number);
    link.element.hidden = drafts.length === 0;
  }
  return drafts;
}

/** @param {string} space */
async function show(space) {
  const list = h("div", { class: "items" });
  const refresh = () =>
    load(list, async () => {
      const drafts = await fetchScheduled(space);
      return drafts.length > 0 ? drafts.map(row) : emptyState("calendar-clock", "Nothing is scheduled");
    });
  /** @param {Status} draft */
  const row = (draft) => {
    const { id, revision, state, subject, to, at, failure } = draft;
    /** @type {(verb: string, json: object, done: string) => Promise<void>} */
    const post = async (verb, json, done) => {
      await mailApi(space)
        .post(`${draftRoute(id)}/${verb}`, json)
        .finally(refresh);
      toast(done);
    };
    const edit = async () => {
      const place = placeOf(
        space,
        await mailApi(space)
          .post(`${draftRoute(id)}/cancel`)
          .finally(refresh),
      );
      dialog.close();
      if (place) await editDraft(place);
    };
    /** @param {Date} time */
    const move = (time) => post("send", { revision, at: time }, `Scheduled for ${formatDateTime(time)}`);
    const actions = [
      // The second of two clicks would land on the next message.
      button("Cancel sending", ({ detail }) => detail > 1 || post("cancel", {}, "Not sent, and kept in Drafts")),
      iconButton("ellipsis-vertical", "More", (event) =>
        openMenu(event, [
          { label: "Send now", icon: "send", run: () => post("send", { revision }, "Message sent") },
          { label: "Change the time", icon: "calendar-clock", run: () => askWhen(move) },
          { label: "Cancel and edit", icon: "pencil", run: edit },
        ]),
      ),
    ];
    const when = state === "held" ? failure : state === "sending" || !at ? "Being sent" : formatDateTime(at);
    return itemRow(
      "calendar-clock",
      [h("bdi", {}, subject || NO_SUBJECT), state === "held" && badge("Not sent", "bad")],
      [when, to.length > 0 && " · to ", h("bdi", {}, formatList(to.map(nameOf), 3))],
      state !== "sending" && actions,
    );
  };
  const dialog = openDialog("Scheduled", list, { wide: true });
  const open = new AbortController();
  onMailChange(refresh, open.signal);
  refresh();
  await dialog.closed;
  open.abort();
}
