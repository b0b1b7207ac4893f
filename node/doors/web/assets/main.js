// The entry point: starts the page that the address names.

import { cardPage } from "./frame/card.js";
import { watchConnection } from "./frame/connection.js";
import { startFrame } from "./frame/frame.js";
import { applyTheme } from "./frame/theme.js";
import { explain } from "./lib/api.js";
import { fill, h } from "./lib/dom.js";
import { page } from "./lib/page.js";
import { segments } from "./lib/router.js";
import { emptyState, errorState } from "./lib/states.js";

applyTheme();
watchConnection();
const [first] = segments(new URL(location.href));
if (page.refusal) fill(bareRoot(), cardPage(refusalState(page.refusal)));
else if (first === "s") (await import("./share/main.js")).start(bareRoot());
else if (page.account && !["login", "signup", "reset"].includes(first)) startFrame(page.account);
else (await import("./entrance/main.js")).start(bareRoot());

/** Where a page with no frame is drawn. */
function bareRoot() {
  return document.body.appendChild(h("div", { class: "bare" }));
}

/** @param {{status: number, message: string}} refusal */
function refusalState({ status, message }) {
  if (status !== 403) return errorState(message, () => location.reload());
  const home = h("a", { class: "button", href: "/drive" }, "Go to your drive");
  return emptyState("lock", "This page is not for your account", explain(message), home);
}
