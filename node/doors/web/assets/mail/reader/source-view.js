// A message as it was received, header and all.

import { button, copyText, download, notice } from "../../lib/controls.js";
import { openDialog } from "../../lib/dialog.js";
import { h } from "../../lib/dom.js";
import { formatBytes } from "../../lib/format.js";
import { messageRoute } from "../source.js";
import { mailApi } from "../spaces.js";

/** @import { Summary } from "../source.js" */

const SHOWN_BYTES = 256 << 10;

/** @param {Summary} message */
export async function showSource(message) {
  const api = mailApi(message.space);
  const route = `${messageRoute(message)}/raw`;
  const text = await start(await api.request("GET", route));
  const isWhole = message.size <= SHOWN_BYTES;
  const buttons = [
    isWhole && button("Copy", () => copyText(text), { icon: "copy" }),
    button("Download", () => download(api.url(route)), { icon: "download" }),
  ];
  const body = h(
    "div",
    { class: "form" },
    !isWhole && notice("info", `Only the first ${formatBytes(SHOWN_BYTES)} are shown.`),
    h("pre", { class: "mail-source", tabindex: 0, dir: "ltr" }, text),
    h("div", { class: "form-actions" }, buttons),
  );
  openDialog("Source", body, { wide: true });
}

/**
 * Reads no more of a large message than is shown.
 * @param {Response} response
 */
async function start(response) {
  const reader = response.body?.getReader();
  const decoder = new TextDecoder();
  let text = "";
  for (let left = SHOWN_BYTES; reader && left > 0;) {
    const { value } = await reader.read();
    if (!value) break;
    text += decoder.decode(value.subarray(0, left), { stream: true });
    left -= value.length;
  }
  await reader?.cancel();
  return text;
}
