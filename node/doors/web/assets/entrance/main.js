// Signing in, signing up, and the way back in after a forgotten password.

import { cardPage } from "../frame/card.js";
import { api, hasCode } from "../lib/api.js";
import { exactInput, field, form, NEW_PASSWORD_HINT, passwordInput, submitButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { page, setTitle } from "../lib/page.js";
import { startRouter } from "../lib/router.js";
import { emptyState } from "../lib/states.js";
import { reset } from "./reset.js";

const HOME = "/drive";

/** @param {HTMLElement} root */
export function start(root) {
  if (page.account && location.pathname === "/login") return goOn();
  startRouter(
    (url) => ["/login", "/signup", "/reset"].includes(url.pathname),
    (url) => {
      fill(
        root,
        cardPage(url.pathname === "/signup" ? signUp(url) : url.pathname === "/reset" ? reset(url) : signIn()),
      );
      root.querySelector("input")?.focus();
    },
  );
}

function signIn() {
  const username = exactInput("username", { autocomplete: "username" });
  const password = passwordInput("password", "current");
  const code = exactInput("code", { autocomplete: "one-time-code", required: false });
  const secondStep = field("Code", code, "From your authenticator app, or one of your recovery codes.");
  secondStep.hidden = true;
  const submit = async () => {
    try {
      await api.post("/login", { username: username.value, password: password.value, code: code.value || undefined });
      goOn();
    } catch (error) {
      if (!hasCode(error, "code_required") || !secondStep.hidden) throw error;
      secondStep.hidden = false;
      code.focus();
    }
  };
  setTitle("Sign in");
  return [
    h("h1", {}, "Welcome back"),
    h("p", {}, "Sign in to your files and mail."),
    form(submit, [field("User name", username), field("Password", password), secondStep], submitButton("Sign in")),
    h("footer", {}, h("a", { href: `/reset${location.search}` }, "Forgot password?")),
    page.signup !== "closed" &&
      otherWay(page.signup === "open" ? "New here?" : "Have an invitation?", "/signup", "Create an account"),
  ];
}

/** @param {URL} url */
function signUp(url) {
  const back = otherWay("Have an account?", "/login", "Sign in");
  setTitle("Create an account");
  if (page.signup === "closed") {
    return [emptyState("lock", "Sign-up is closed", "Ask this ring's admin for an account."), back];
  }
  const username = exactInput("username", { autocomplete: "username" });
  const password = passwordInput("password", "new");
  const again = passwordInput("again", "new");
  const invitation = exactInput("invitation", { value: url.searchParams.get("invitation") });
  let made = "";
  const submit = async () => {
    if (again.value !== password.value) throw new Error("The two passwords differ.");
    const account = { username: username.value.trim(), password: password.value };
    // If only the login failed, a second try must not be told that the name is taken.
    if (made !== account.username) {
      await api.post("/signup", { ...account, invitation: invitation.value.trim() || undefined });
    }
    made = account.username;
    await api.post("/login", account);
    goOn();
  };
  const fields = [
    field("User name", username, "It is also the first part of your mail address."),
    field("Password", password, NEW_PASSWORD_HINT),
    field("Password again", again),
    page.signup === "invite" && field("Invitation", invitation, "The code that an admin gave you."),
  ];
  return [
    h("h1", {}, "Create an account"),
    h("p", {}, "One account for your files and mail."),
    form(submit, fields, submitButton("Create account")),
    back,
  ];
}

/**
 * @param {string} question
 * @param {string} path
 * @param {string} label
 */
function otherWay(question, path, label) {
  return h("footer", {}, `${question} `, h("a", { href: path + location.search }, label));
}

/** Goes to the page that the visitor wanted, if it is one of ours. */
function goOn() {
  const next = new URLSearchParams(location.search).get("next");
  // After our origin and a slash, nothing can name another site.
  location.replace(location.origin + (next?.startsWith("/") ? next : HOME) + location.hash);
}
