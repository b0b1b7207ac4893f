// Everything that can act as the account: sessions, app passwords and API tokens.

import { api } from "../lib/api.js";
import { badge, button, copyable, field } from "../lib/controls.js";
import { confirmDialog, promptDialog, revealDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatDate, formatRelative, quoted } from "../lib/format.js";
import { itemRow, pagedList } from "../lib/items.js";
import { page, publicUrl } from "../lib/page.js";
import { section, sectionWithAction } from "../lib/section.js";

/**
 * @typedef {{id: string, kind: "session" | "app_password" | "api_token", name: string, address: string,
 *   created: string, last_used: string | null, current: boolean}} SignIn
 */

const PROGRAM_KINDS = /** @type {const} */ ({
  app_password: {
    title: "App passwords",
    noun: "app password",
    icon: "key-round",
    text: "Give each WebDAV or mail program its own, in place of your password.",
    label: "Which program is it for?",
  },
  api_token: {
    title: "API tokens",
    noun: "API token",
    icon: "terminal",
    text: "For scripts and linked rings, as a bearer token or in RINGBOX_TOKEN.",
    label: "What is it for?",
  },
});

/** The first match counts, since each browser also claims to be the ones after it. */
const BROWSERS = {
  Edge: /Edg\w*\//,
  Opera: /OPR\//,
  Firefox: /Firefox|FxiOS/,
  Chrome: /Chrome|CriOS/,
  Safari: /Safari/,
};
const SYSTEMS = { Android: /Android/, iOS: /iPhone|iPad/, Windows: /Windows/, macOS: /Mac OS/, Linux: /Linux|X11/ };

export function sessions() {
  /** @param {SignIn} session */
  const row = (session) => {
    const [browser, system] = [BROWSERS, SYSTEMS].map((patterns) => firstMatch(patterns, session.name));
    const title = browser ? browser + (system ? ` on ${system}` : "") : session.name || "A program";
    const picture = !browser ? "terminal" : system === "Android" || system === "iOS" ? "smartphone" : "laptop";
    const used = session.last_used && !session.current && `last used ${formatRelative(session.last_used)}`;
    const detail = [`Signed in ${formatRelative(session.created)} from ${session.address}`, used];
    const end = () => api.delete(`/sign-ins/${session.id}`).then(list.refresh);
    const action = session.current ? badge("This browser", "info") : button("Sign out", end);
    return itemRow(picture, title, detail.filter(Boolean).join(" · "), action);
  };
  const list = signInList("session", row);
  const text = "Sign out any that you do not know, and then change your password.";
  const endOthers = button("Sign out all others", () => api.delete("/sign-ins").then(list.refresh));
  return sectionWithAction("Where you are signed in", text, endOthers, list.element);
}

export function programs() {
  const text = "Connect to this address from Explorer, Finder, GNOME Files or rclone.";
  const dav = section("Your drive as a network folder", text, copyable(publicUrl("/dav/")));
  return [programSection("app_password"), programSection("api_token"), dav];
}

/** @param {keyof typeof PROGRAM_KINDS} kind */
function programSection(kind) {
  const { title, noun, icon, text, label } = PROGRAM_KINDS[kind];
  /** @param {SignIn} signIn */
  const row = ({ id, name, created, last_used: used }) => {
    const revoke = () =>
      confirmDialog({
        title: `Revoke ${quoted(name)}?`,
        text: `Whatever uses this ${noun} is signed out.`,
        action: "Revoke",
        submit: () => api.delete(`/sign-ins/${id}`).then(list.refresh),
      });
    const detail = `Created ${formatDate(created)} · ${used ? `last used ${formatRelative(used)}` : "never used"}`;
    return itemRow(icon, h("bdi", {}, name), detail, button("Revoke", revoke));
  };
  const list = signInList(kind, row);
  /** @param {string} name */
  const submit = async (name) => {
    const { secret } = await api.post("/sign-ins", { kind, name });
    list.refresh();
    const user = kind === "app_password" && field("User name", copyable(page.account?.username ?? ""));
    revealDialog(`Your new ${noun}`, [user, field(user ? "Password" : "Token", copyable(secret))]);
  };
  const create = () => promptDialog({ title: `New ${noun}`, label, action: "Create", submit });
  return sectionWithAction(title, text, button(`New ${noun}`, create, { icon: "plus" }), list.element);
}

/**
 * @param {SignIn["kind"]} kind
 * @param {(signIn: SignIn) => HTMLElement} row
 */
function signInList(kind, row) {
  return pagedList({
    route: "/sign-ins",
    field: "sign_ins",
    row: (/** @type {SignIn} */ signIn) => signIn.kind === kind && row(signIn),
    empty: h("p", { class: "none-yet" }, "None yet"),
  });
}

/**
 * @param {Record<string, RegExp>} patterns
 * @param {string} text
 */
function firstMatch(patterns, text) {
  return Object.keys(patterns).find((name) => patterns[name].test(text));
}
