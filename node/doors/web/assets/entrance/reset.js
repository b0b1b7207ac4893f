// A forgotten password: asking for a link, and choosing a new password with it.

import { api, explain, hasCode } from "../lib/api.js";
import { exactInput, field, form, NEW_PASSWORD_HINT, passwordInput, submitButton } from "../lib/controls.js";
import { fill, h } from "../lib/dom.js";
import { setTitle } from "../lib/page.js";
import { emptyState } from "../lib/states.js";

/**
 * The link's token is its fragment, which reaches no server's log.
 * @param {URL} url
 */
export function reset(url) {
  const [card, token] = [h("div"), url.hash.slice(1)];
  setTitle("Reset your password");
  fill(card, token ? choosePassword(card, token) : askForLink(card));
  return card;
}

/** @param {HTMLElement} card */
function askForLink(card) {
  const username = exactInput("username", { autocomplete: "username" });
  const submit = async () => {
    await api.post("/password/forgot", { username: username.value.trim() });
    const text =
      "If that account has a recovery address, a link is on its way there, and works for an hour. " +
      "If none comes, ask this ring's admin to reset your password.";
    fill(card, emptyState("mail", "Look in your other mailbox", text), backToSignIn());
  };
  return [
    h("h1", {}, "Forgot your password?"),
    h("p", {}, "A link to choose a new one goes to your account's recovery address."),
    form(submit, field("User name", username), submitButton("Send the link")),
    backToSignIn(),
  ];
}

/**
 * @param {HTMLElement} card
 * @param {string} token
 */
function choosePassword(card, token) {
  const password = passwordInput("password", "new");
  const again = passwordInput("again", "new");
  let tried = false;
  const submit = async () => {
    if (again.value !== password.value) throw new Error("The two passwords differ.");
    try {
      await api.post("/password/reset", { token, password: password.value });
    } catch (error) {
      const mayBeSet = tried && hasCode(error, "invalid_link");
      tried = true;
      throw mayBeSet ? new Error(`${explain(error)} Your last try may have worked, so try to sign in first.`) : error;
    }
    history.replaceState(null, "", location.pathname);
    const signIn = h("a", { class: "button primary", href: "/login" }, "Sign in");
    const text = "All your sign-ins, app passwords and API tokens have ended.";
    fill(card, emptyState("circle-check", "Your password has been changed", text, signIn));
  };
  const fields = [field("New password", password, NEW_PASSWORD_HINT), field("New password again", again)];
  return [
    h("h1", {}, "Choose a new password"),
    h("p", {}, "This signs you out everywhere."),
    form(submit, fields, submitButton("Set password")),
    h("footer", {}, h("a", { href: "/reset" }, "Ask for a new link"), " · ", h("a", { href: "/login" }, "Sign in")),
  ];
}

function backToSignIn() {
  return h("footer", {}, h("a", { href: `/login${location.search}` }, "Back to signing in"));
}
