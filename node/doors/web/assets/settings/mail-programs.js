// What to type into a mail program.

import { api } from "../lib/api.js";
import { copyable, linkButton, notice } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { section } from "../lib/section.js";

/** @import { Child } from "../lib/dom.js" */
/** @typedef {{host: string, port: number, security: "tls" | "starttls"}} Server */
/**
 * @typedef {object} Settings
 * @property {string} username
 * @property {string | null} address
 * @property {boolean} self_signed
 * @property {Server[]} incoming the best first
 * @property {Server[]} outgoing
 */

const SECURITY = { tls: "SSL/TLS", starttls: "STARTTLS" };

/** @param {AbortSignal} signal */
export async function mailPrograms(signal) {
  /** @type {Settings} */
  const settings = await api.get("/mail/settings", {}, signal);
  const appPassword = h("a", { href: "/settings/programs" }, "app password");
  const untrusted = "The ring made its own certificate, so your program will ask whether to trust it.";
  return [
    section(
      "Account",
      "Thunderbird, Apple Mail and other programs that speak IMAP ask for these.",
      facts([
        ["Address", settings.address ? copyable(settings.address) : "None yet: this ring has no mail domain"],
        ["User name", copyable(settings.username)],
        ["Password", ["An ", appPassword, ", or your own while two-step verification is off"]],
      ]),
      settings.self_signed && notice("warn", untrusted),
    ),
    serverSection("Incoming mail (IMAP)", settings.incoming, "imap"),
    serverSection("Outgoing mail (SMTP)", settings.outgoing, "submission"),
    deviceSection(settings),
  ];
}

/** @param {Settings} settings */
function deviceSection({ address, incoming }) {
  const profile = address && incoming.length > 0 && `/mail.mobileconfig?${new URLSearchParams({ email: address })}`;
  const text = [
    profile && "On an iPhone, an iPad or a Mac, the profile fills all of this in. ",
    "If a device does not trust the ring's certificate, install the ring's authority on it.",
  ];
  const links = [
    profile && linkButton("Apple profile", profile, "smartphone"),
    linkButton("The ring's authority", "/ca.pem", "download"),
  ];
  return section("For your devices", text, h("div", { class: "button-row" }, links));
}

/**
 * @param {string} title
 * @param {Server[]} servers
 * @param {string} key what opens such a port in nodes.json
 */
function serverSection(title, [best, ...others], key) {
  if (!best) return section(title, `No node offers this. An admin can add an “${key}” port in nodes.json.`);
  const lines = others.map(({ host, port, security }) => h("li", {}, `${host}, port ${port}, ${SECURITY[security]}`));
  return section(
    title,
    null,
    facts([
      ["Server", copyable(best.host)],
      ["Port", copyable(String(best.port))],
      ["Security", SECURITY[best.security]],
      ["Authentication", "Normal password"],
    ]),
    others.length > 0 &&
      h(
        "details",
        { class: "other-servers" },
        h("summary", {}, "Other servers with the same mail"),
        h("ul", {}, lines),
      ),
  );
}

/** @param {[name: string, value: Child][]} pairs */
function facts(pairs) {
  const rows = pairs.flatMap(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]);
  return h("dl", { class: "mail-settings" }, rows);
}
