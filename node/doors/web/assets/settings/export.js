// Taking a copy of all that the account has.

import { apiUrl } from "../lib/api.js";
import { button, download } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { section } from "../lib/section.js";

export function exportPage() {
  const save = button("Export everything", () => download(apiUrl("/export")), { icon: "download" });
  const text = "One zip file with your files, your mail and your tables. Nothing is deleted here.";
  return section("A copy of your data", text, h("div", { class: "button-row" }, save));
}
