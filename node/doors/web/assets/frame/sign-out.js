// Signing out, which works even while the node does not answer.

import { hasStatus, request } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { page, setTitle } from "../lib/page.js";
import { emptyState } from "../lib/states.js";
import { cardPage } from "./card.js";

/** Longer than a node takes to find that it has no quorum. */
const WAIT_MS = 12_000;
/** As long as the session's own cookie may last. */
const MARK_SECONDS = 400 * 24 * 60 * 60;

export async function signOut() {
  try {
    await request("POST", "/logout", { signal: AbortSignal.timeout(WAIT_MS) });
  } catch (error) {
    // No script can delete the session's cookie. A node that gets this mark with it ends the session.
    document.cookie = `ringbox_signed_out=1; Path=/; Max-Age=${MARK_SECONDS}; SameSite=Lax`;
    if (!hasStatus(error, 401)) return showSignedOut();
  }
  location.assign("/login");
}

/** The node cannot serve the sign-in page, so this one is emptied of all that was the user's. */
function showSignedOut() {
  const text = `Node ${page.node} could not be told. The session ends as soon as this browser reaches it again.`;
  const state = emptyState(
    "log-out",
    "You are signed out",
    text,
    h("a", { class: "button", href: "/login" }, "Sign in"),
  );
  const icons = document.querySelectorAll("body > svg");
  document.body.replaceChildren(...icons, h("div", { class: "bare" }, cardPage(state)));
  setTitle("Signed out");
}
