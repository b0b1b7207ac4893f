// The ring's mail domains, their catch-alls, and aliases.

import { parseAddresses } from "../lib/addresses.js";
import { api, call, explain, hasStatus } from "../lib/api.js";
import { badge, button, exactInput, field, iconButton } from "../lib/controls.js";
import { confirmDialog, formDialog, promptDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatList, quoted } from "../lib/format.js";
import { itemRow } from "../lib/items.js";
import { navigate } from "../lib/router.js";
import { sectionWithAction } from "../lib/section.js";
import { toast } from "../lib/toast.js";

/** @typedef {{name: string, fixed: boolean}} Domain */
/** @typedef {{alias: string, to: string[], fixed: boolean, problem: string | null, mailbox_of: string | null}} Alias */

const TARGETS_HINT =
  "User names, @group for each member of a group, and addresses here or elsewhere. Put commas between them.";

/** @param {AbortSignal} signal */
export async function addresses(signal) {
  /** @type {{domains: Domain[], aliases: Alias[]}} */
  const { domains, aliases } = await api.get("/admin/addresses", {}, signal);
  /** @type {(rows: HTMLElement[], none: string) => HTMLElement} */
  const list = (rows, none) => h("div", { class: "items" }, rows.length > 0 ? rows : h("p", { class: "muted" }, none));
  return [
    sectionWithAction(
      "Domains",
      "Every account has its user name at each of these, unless it is tied to one.",
      button("Add domain", addDomain, { icon: "plus" }),
      list(
        domains.map((domain, index) => domainRow(domain, index === 0, aliases)),
        "The ring takes no mail until it has a domain.",
      ),
    ),
    sectionWithAction(
      "Aliases",
      "More addresses, each for one or several people. The accounts that one reaches can also send from it.",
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
 * @param {boolean} isDefault
 * @param {Alias[]} aliases
 */
function domainRow({ name, fixed }, isDefault, aliases) {
  const catchAll = aliases.find(({ alias }) => alias === `*@${name}`);
  const remove = () =>
    confirmDialog({
      title: `Remove ${quoted(name)}?`,
      text: "Mail to it will be refused, and nobody can send from it. Mail that has arrived stays.",
      action: "Remove domain",
      submit: () => api.delete(route("domains", name)).then(reload),
    });
  const title = [name, isDefault && badge("Default", "info")];
  return itemRow(
    "globe",
    title,
    `Mail to unknown names ${catchAll ? `goes to ${formatList(catchAll.to)}` : "is refused"}${fixed ? " · set in nodes.json" : ""}`,
    [
      !catchAll && button("Add catch-all", () => editAlias(undefined, `*@${name}`)),
      !fixed && iconButton("trash-2", `Remove ${name}`, remove),
    ],
  );
}

/** @param {Alias} entry */
function aliasRow(entry) {
  const { alias, to, fixed, problem, mailbox_of: group } = entry;
  if (group)
    return itemRow("users", alias, ["The shared mailbox of the group ", h("a", { href: "/admin/groups" }, group)]);
  const remove = () =>
    confirmDialog({
      title: `Remove ${quoted(alias)}?`,
      text: `Mail to it will no longer reach ${formatList(to)}.`,
      action: "Remove alias",
      submit: () => api.delete(route("aliases", alias)).then(reload),
    });
  const facts = [`To ${formatList(to, 12)}`, !alias.includes("@") && "at every domain", fixed && "set in nodes.json"];
  return itemRow(
    "at-sign",
    [alias, alias.startsWith("*@") && badge("Catch-all", "info")],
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

/**
 * @param {Alias} [old]
 * @param {string} [name] if it is not for the admin to choose
 */
function editAlias(old, name = old?.alias) {
  const alias = exactInput("alias", { value: name, disabled: name !== undefined });
  const targets = h(
    "textarea",
    { name: "to", rows: 3, required: true, autocapitalize: "none", spellcheck: "false" },
    old?.to.join(", "),
  );
  const isCatchAll = name?.startsWith("*@");
  const hint = isCatchAll
    ? "It gets the domain's mail for every name that nobody has, and so more spam."
    : "“info” holds at every domain, and “info@example.org” at one.";
  const submit = () => {
    const to = parseAddresses(targets.value);
    if (to.length === 0) throw new Error("Name at least one who gets its mail.");
    return old ? pointAlias(old.alias, to) : addAlias(alias.value.trim(), to);
  };
  return formDialog({
    title: `${old ? "Change" : "Add"} ${isCatchAll ? "a catch-all" : "an alias"}`,
    body: [field("Alias", alias, hint), field("Goes to", targets, TARGETS_HINT)],
    action: old ? "Change" : "Add",
    submit,
  });
}

/**
 * One account is sent in the form that a ring takes during an upgrade too.
 * @param {string[]} to
 */
function targetsBody(to) {
  return to.length === 1 && !to[0].includes("@") ? { username: to[0] } : { to };
}

/**
 * @param {string} alias
 * @param {string[]} to
 */
function pointAlias(alias, to) {
  return api.put(route("aliases", alias), targetsBody(to)).then(reload);
}

/**
 * Asks first if mail to the alias goes to somebody else now.
 * @param {string} alias
 * @param {string[]} to
 */
async function addAlias(alias, to) {
  /** @param {string} text */
  const ask = (text) =>
    confirmDialog({
      title: `Give ${quoted(alias)} to ${formatList(to)}?`,
      text,
      action: "Take it over",
      submit: () => pointAlias(alias, to),
    });
  /** @type {{aliases: Alias[]}} */
  const { aliases } = await api.get("/admin/addresses");
  // An alias with no domain holds at this one too.
  const [exact, wider] = [alias, alias.split("@")[0]].map((name) =>
    aliases.find((it) => it.alias === name.toLowerCase()),
  );
  if (exact?.mailbox_of) throw new Error(`That is the shared mailbox of the group ${exact.mailbox_of}.`);
  const wanted = to.map((target) => target.toLowerCase());
  const losers = (exact ?? wider)?.to.filter((target) => !wanted.includes(target.toLowerCase())) ?? [];
  if (!exact?.fixed && losers.length > 0) {
    return ask(`Mail to it goes to ${formatList(losers)} now, who will no longer get it.`);
  }
  // Nobody loses by it. It may also be this same request again, after a lost reply.
  if (exact) return pointAlias(alias, to);
  try {
    await call("PUT", route("aliases", alias), { json: targetsBody(to), headers: { "If-None-Match": "*" } });
    reload();
  } catch (error) {
    // Another admin has added it meanwhile.
    if (!hasStatus(error, 412)) throw error;
    await ask(explain(error));
  }
}
