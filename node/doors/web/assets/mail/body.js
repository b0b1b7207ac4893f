// A message's text or HTML. A sender's HTML never enters this page: the node sanitises it, and it is
// shown in a frame that can run no script and fetches nothing from elsewhere unless asked.

import { button, notice } from "../lib/controls.js";
import { h } from "../lib/dom.js";
import { messageRoute } from "./source.js";
import { mailApi } from "./spaces.js";

/** @import { Message } from "./source.js" */

const LINK = /(https?:\/\/[^\s<>"]*[^\s<>".,;:!?')\]])/;
/** HTML that is as tall as its frame would otherwise grow with it for ever. */
const MAX_FRAME_PX = 50_000;

/**
 * With its links live, and a quotation at its end folded away.
 * @param {string} text
 */
export function textBody(text) {
  const lines = text
    .replace(/^\s*\n/, "")
    .trimEnd()
    .split("\n");
  let own = lines.findLastIndex((line) => line.trim() !== "" && !line.startsWith(">")) + 1;
  if (own < lines.length && lines[own - 1]?.trimEnd().endsWith(":")) own -= 1;
  if (own === 0) own = lines.length;
  const quotation = lines.slice(own).join("\n").trim();
  return h(
    "div",
    { class: "mail-text" },
    linked(lines.slice(0, own).join("\n").trimEnd()),
    quotation && h("details", {}, h("summary", { "aria-label": "Quoted text" }, "•••"), linked(quotation)),
  );
}

/**
 * @param {Message} message
 * @param {AbortSignal} signal
 */
export function htmlBody(message, signal) {
  /** @param {boolean} images */
  const frame = (images) => {
    const sandbox = "allow-same-origin allow-popups allow-popups-to-escape-sandbox";
    const src = mailApi(message.space).url(`${messageRoute(message)}/html`, { images });
    const element = h("iframe", { class: "mail-frame", title: "Message", sandbox, src });
    element.addEventListener("load", () => fitHeight(element, signal));
    return element;
  };
  const showImages = () => host.replaceChildren(frame(true));
  const offer = notice(
    "info",
    "Images from other servers are hidden.",
    button("Show images", showImages, { kind: "quiet" }),
  );
  /** @type {HTMLElement} */
  const host = h("div", { class: "mail-html" }, message.remote_images && offer, frame(false));
  return host;
}

/**
 * @param {HTMLIFrameElement} frame
 * @param {AbortSignal} signal
 */
function fitHeight(frame, signal) {
  const page = frame.contentDocument;
  if (!page?.body) return;
  const fit = () => {
    const scrollbar = frame.clientHeight - page.documentElement.clientHeight;
    frame.style.height = `${Math.min(page.body.scrollHeight + scrollbar, MAX_FRAME_PX)}px`;
    if (page.body.scrollHeight > MAX_FRAME_PX) page.documentElement.style.overflowY = "auto";
  };
  const observer = new ResizeObserver(() => requestAnimationFrame(fit));
  observer.observe(page.body);
  signal.addEventListener("abort", () => observer.disconnect());
  fit();
}

/** @param {string} text */
function linked(text) {
  const pieces = text
    .split(LINK)
    .map((piece, index) => (index % 2 ? h("a", { href: piece, target: "_blank", rel: "noreferrer" }, piece) : piece));
  return h("div", { dir: "auto" }, pieces);
}
