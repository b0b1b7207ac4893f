// The banner that says when this node is dead, suspended or failing, has no quorum, or has signed the user out.

import { apiEvents } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { icon } from "../lib/icons.js";
import { page } from "../lib/page.js";

const CHECK_EVERY_MS = 3000;
const CHECK_TIMEOUT_MS = 8000;
const MAX_OFFERS = 3;

/** Where "Continue on" leads at the other node. An open composer puts its unsaved text here. */
export const onward = { path: () => location.pathname + location.search + location.hash };

export function watchConnection() {
  const banner = h("div", { class: "banner", role: "alert" });
  document.body.prepend(banner);
  const trouble = { down: false, suspended: false, failing: false, signedOut: false, stale: false };
  /** @param {Partial<typeof trouble>} change */
  const note = (change) => {
    const before = JSON.stringify(trouble);
    if (JSON.stringify(Object.assign(trouble, change)) === before) return;
    if (trouble.down || trouble.suspended) fill(banner, nodeAway(trouble.down ? "not answering" : "suspended"));
    else if (trouble.failing) fill(banner, nodeAway("having trouble with its disk"));
    else fill(banner, trouble.signedOut ? signedOut() : trouble.stale && noQuorum());
  };

  const check = async () => {
    note({ down: !(await answers("/healthz")) });
    // A page that is left alone makes no request that would show that the trouble is over.
    const waits = !trouble.down && (trouble.stale || trouble.suspended || trouble.failing);
    if (waits && (await answers("/readyz"))) note({ stale: false, suspended: false, failing: false });
  };
  const keepChecking = async () => {
    if (!document.hidden) await check();
    setTimeout(keepChecking, CHECK_EVERY_MS);
  };
  setTimeout(keepChecking, CHECK_EVERY_MS);
  apiEvents.addEventListener("unreachable", check);
  apiEvents.addEventListener("stale", () => note({ stale: true }));
  apiEvents.addEventListener("fresh", () => note({ stale: false, suspended: false, failing: false, signedOut: false }));
  apiEvents.addEventListener("suspended", () => note({ suspended: true }));
  apiEvents.addEventListener("failing", () => note({ failing: true }));
  apiEvents.addEventListener("signed-out", () => note({ signedOut: page.account !== null }));
}

/** @param {string} probe */
async function answers(probe) {
  try {
    return (await fetch(probe, { cache: "no-store", signal: AbortSignal.timeout(CHECK_TIMEOUT_MS) })).ok;
  } catch {
    return false;
  }
}

/** @param {string} state */
function nodeAway(state) {
  const offers = page.others.slice(0, MAX_OFFERS).map(({ name, url }) => {
    const samePage = () => url + onward.path();
    const link = h("a", { class: "button", href: samePage() }, `Continue on ${name}`);
    // The user may move to another page while the banner is up.
    for (const type of ["pointerdown", "click"]) link.addEventListener(type, () => (link.href = samePage()));
    return link;
  });
  const advice = offers.length > 0 ? "Any other node has the same files and mail." : "This page will keep trying.";
  return [icon("cloud-off"), h("p", {}, h("strong", {}, `Node ${page.node} is ${state}. `), advice), ...offers];
}

function signedOut() {
  return [
    icon("lock"),
    h("p", {}, h("strong", {}, "You have been signed out. "), "Sign in from a new tab to keep what is on this one."),
    h("a", { class: "button", href: "/login", target: "_blank" }, "Sign in"),
  ];
}

function noQuorum() {
  const text = "What you see may be out of date, and changes must wait until they are back.";
  return [icon("triangle-alert"), h("p", {}, h("strong", {}, "Too many nodes are down. "), text)];
}
