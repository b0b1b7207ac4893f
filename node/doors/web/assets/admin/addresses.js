// The ring's mail domains and aliases.

import { api, call, explain, hasStatus } from "../lib/api.js";
import { badge, button, field, iconButton } from "../lib/controls.js";
import { confirmDialog, formDialog, promptDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { quoted } from "../lib/format.js";
import { itemRow } from "../lib/items.js";
import { navigate } from "../lib/router.js";
import { sectionWithAction } from "../lib/section.js";
import { toast } from "../lib/toast.js";

/** @typedef {{name: string, fixed: boolean}} Domain */
/** @typedef {{alias: string, username: string, fixed: boolean, problem: string | null}} Alias */

/** @param {AbortSignal} signal */
export async function addresses(signal) {
  /** @type {{domains: Domain[], aliases: Alias[]}} */
  const { domains, aliases } = await api.get("/admin/addresses", {}, signal);
  /** @type {(rows: HTMLElement[], none: string) => HTMLElement} */
  const list = (rows, none) => h("div", { class: "items" }, rows.length > 0 ? rows : h("p", { class: "muted" }, none));
  return [
    sectionWithAction(
      "Domains",
      "Every account has its user name at each of these.",
      button("Add domain", addDomain, { icon: "plus" }),
      list(domains.map(domainRow), "The ring takes no mail until it has a domain."),
    ),
    sectionWithAction(
      "Aliases",
      "More addresses for an account, which it can also send from.",
      button("Add alias", () => editAlias(), { icon: "plus" }),
      list(aliases.map(aliasRow), "There are none. Mail to postmaster and abuse goes to admin."),
    ),
  ];
}

function reload() {
  navigate(location.href);
}

/**
 * @param {"domains" | "aliases"} kind
 * @param {string} name
 */
function route(kind, name) {
  if (/^\.*$/.test(name.trim())) throw new Error("That is not a name.");
  return `/admin/${kind}/${encodeURIComponent(name.trim())}`;
}

/**
 * @param {Domain} domain
 * @param {number} index
 */
function domainRow({ name, fixed }, index) {
  const remove = () =>
    confirmDialog({
      title: `Remove ${quoted(name)}?`,
      text: "Mail to it will be refused, and nobody can send from it. Mail that has arrived stays.",
      action: "Remove domain",
      submit: () => api.delete(route("domains", name)).then(reload),
    });
  const title = [name, index === 0 && badge("Default", "info")];
  return itemRow(
    "globe",
    title,
    fixed && "Set in nodes.json",
    !fixed && iconButton("trash-2", `Remove ${name}`, remove),
  );
}

/** @param {Alias} entry */
function aliasRow(entry) {
  const { alias, username, fixed, problem } = entry;
  const remove = () =>
    confirmDialog({
      title: `Remove ${quoted(alias)}?`,
      text: `Mail to it will no longer reach ${username}.`,
      action: "Remove alias",
      submit: () => api.delete(route("aliases", alias)).then(reload),
    });
  const facts = [`To ${username}`, !alias.includes("@") && "at every domain", fixed && "set in nodes.json"];
  return itemRow(
    "at-sign",
    alias,
    [facts.filter(Boolean).join(" · "), problem && h("span", { class: "delivery-error" }, explain(problem))],
    !fixed && [
      iconButton("pencil", `Change ${alias}`, () => editAlias(entry)),
      iconButton("trash-2", `Remove ${alias}`, remove),
    ],
  );
}

function addDomain() {
  /** @param {string} name */
  const submit = async (name) => {
    await api.put(route("domains", name));
    toast("Domain added. Now publish its DNS records.", { label: "Show", run: () => navigate("/admin/dns") });
    reload();
  };
  return promptDialog({ title: "Add a domain", label: "Domain", action: "Add", submit });
}

/** @param {Alias} [old] */
function editAlias(old) {
  const plain = { required: true, autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  const alias = h("input", { ...plain, name: "alias", value: old?.alias, disabled: old !== undefined });
  const username = h("input", { ...plain, name: "account", value: old?.username });
  return formDialog({
    title: old ? "Change an alias" : "Add an alias",
    body: [
      field("Alias", alias, "“info” holds at every domain, and “info@example.org” at one."),
      field("Account", username, "The user name that gets its mail."),
    ],
    action: old ? "Change" : "Add",
    submit: () => (old ? pointAlias : addAlias)(alias.value.trim(), username.value.trim()),
  });
}

/**
 * @param {string} alias
 * @param {string} username
 */
function pointAlias(alias, username) {
  return api.put(route("aliases", alias), { username }).then(reload);
}

/**
 * Asks first if mail to the alias goes to another account now.
 * @param {string} alias
 * @param {string} username
 */
async function addAlias(alias, username) {
  /** @param {string} text */
  const ask = (text) =>
    confirmDialog({
      title: `Give ${quoted(alias)} to ${username}?`,
      text,
      action: "Take it over",
      submit: () => pointAlias(alias, username),
    });
  /** @type {{aliases: Alias[]}} */
  const { aliases } = await api.get("/admin/addresses");
  // An alias with no domain holds at this one too.
  const [exact, wider] = [alias, alias.split("@")[0]].map((name) =>
    aliases.find((it) => it.alias === name.toLowerCase()),
  );
  const holder = exact ?? wider;
  if (holder && !exact?.fixed && holder.username !== username.toLowerCase()) {
    return ask(`Mail to it goes to ${holder.username} now, who will no longer get it.`);
  }
  try {
    await call("PUT", route("aliases", alias), { json: { username }, headers: { "If-None-Match": "*" } });
    reload();
  } catch (error) {
    // Another admin has added it meanwhile.
    if (!hasStatus(error, 412)) throw error;
    await ask(explain(error));
  }
}
