// Leaving the list that a message came from.

import { badge, button } from "../../lib/controls.js";
import { formDialog, openDialog } from "../../lib/dialog.js";
import { fill, h } from "../../lib/dom.js";
import { toast } from "../../lib/toast.js";
import { messageRoute } from "../source.js";
import { mailApi } from "../spaces.js";

/** @import { Summary } from "../source.js" */
/** @typedef {{method: string | null, target: string, done: boolean}} Way */

/**
 * A button, if the message names a way out. Junk gets none: an answer tells a spammer that the address is read.
 * @param {Summary} message
 */
export async function unsubscribeOffer(message) {
  if (["Junk", "Sent"].includes(message.mailbox)) return null;
  const api = mailApi(message.space);
  const route = `${messageRoute(message)}/unsubscribe`;
  /** @type {Way | null} */
  // The message can be read without knowing this.
  const way = await api.get(route).catch(() => null);
  if (!way?.method) return null;
  const submit = async () => {
    /** @type {Way} */
    const outcome = await api.post(route);
    if (!outcome.done) return offerPage(outcome.target);
    fill(host, badge("Unsubscribed", "good"));
    toast("The list has been asked to stop");
  };
  const ask = () => {
    if (way.method === "link") return offerPage(way.target);
    if (way.method === "one_click") return submit();
    const body = h("p", {}, "A message will be sent from your address to ", h("bdi", {}, way.target), ".");
    return formDialog({ title: "Unsubscribe", body, action: "Send request", submit });
  };
  /** @type {HTMLElement} */
  const host = h("div", {}, way.done ? badge("Unsubscribed", "good") : button("Unsubscribe", ask, { kind: "quiet" }));
  return host;
}

/** @param {string} address */
function offerPage(address) {
  const link = h("a", { href: address, target: "_blank", rel: "noreferrer" }, new URL(address).host);
  openDialog("Unsubscribe", h("p", {}, "To leave this list, go to its page at ", link, "."));
}
