// Turns HTML from the clipboard, a draft or a quoted message into elements that are safe in this page.
//
// The page's policy forbids handing markup to the browser's parser, so the tags are read here and each element is
// built from a list of what is allowed. What is not on the lists never exists, whatever the markup says. Nothing that
// is built fetches anything: a picture on another server keeps its address in `data-remote`.

import { h } from "../../../lib/dom.js";

/** Elements that are nested deeper give their content to the one around them. */
const MAX_DEPTH = 100;
/** Of a message's style sheets, which are copied into its elements. */
const MAX_RULES = 500;

/** @param {string} list */
const words = (list) => new Set(list.split(" "));
const KEPT = words(
  "a b big blockquote br caption center code dd del div dl dt em font h1 h2 h3 h4 h5 h6 hr i img ins li ol p pre s " +
    "small span strike strong sub sup table tbody td tfoot th thead tr tt u ul",
);
const AS_DIV = words("address article aside body details figcaption figure footer header main nav section summary");
const DROPPED_WHOLE = words("iframe math object script select style svg template textarea title xml");
export const VOID = words("br hr img");
const ATTRIBUTES = words("alt colspan dir rowspan start");
const ATTRIBUTES_OF_LOOK = words(
  "align bgcolor border cellpadding cellspacing class color face height id size type valign width",
);
const PROPERTIES = new RegExp(
  "^((background-)?color|font-(family|size|style|weight)|text-(align|decoration-line|transform|wrap-mode)|" +
    "line-height|letter-spacing|vertical-align|white-space(-collapse)?|(margin|padding)-(top|right|bottom|left)|" +
    "border-(top|right|bottom|left)-.*|border-(collapse|spacing)|(max-)?(width|height)|overflow-[xy]|display|float|" +
    "list-style-type|direction)$",
);
const ENTITIES = new Map(Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'", nbsp: "\u00a0" }));
const ATTRIBUTE = /([^\s=/]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?/g;

export const PICTURE = /^data:image\/(png|p?jpe?g|gif|webp|bmp|avif);base64,/i;

/**
 * With its colours, fonts and layout.
 * @param {string} html
 */
export function readHtml(html) {
  const { body, styles, sheets } = build(html, true);
  applySheets(body, sheets.join("\n"));
  for (const [element, css] of styles) copyStyle(parseStyle(css), element);
  for (const element of body.querySelectorAll("[class], [id]")) {
    element.removeAttribute("class");
    element.removeAttribute("id");
  }
  if (body.style.length === 0) return h("div", {}, [...body.childNodes]);
  const page = h("div", {}, [...body.childNodes]);
  copyStyle(body.style, page);
  return h("div", {}, page);
}

/**
 * With its emphasis, links, lists and tables, but without the look of the page that it was copied from.
 * @param {string} html
 */
export function readPasted(html) {
  const { body, styles } = build(html, false);
  for (const [element, css] of styles) {
    const { display, fontWeight, fontStyle, textDecorationLine, whiteSpace, marginBottom } = parseStyle(css);
    /** @param {"b" | "i" | "u" | "s"} tag */
    const wrap = (tag) => element.append(h(tag, {}, [...element.childNodes]));
    if (display === "none") element.remove();
    if (whiteSpace.startsWith("pre") && element.matches("div")) element.style.whiteSpace = "pre-wrap";
    if (parseFloat(marginBottom) === 0 && element.matches("p")) element.style.margin = "0";
    // Some word processors put all that is copied into a <b> that is styled not to be bold.
    if (element.matches("b") && /^(normal|400)$/.test(fontWeight)) element.replaceWith(...element.childNodes);
    if (!element.matches("span")) continue;
    if (/^(bold|[6-9]00)/.test(fontWeight)) wrap("b");
    if (fontStyle === "italic") wrap("i");
    if (textDecorationLine.includes("underline") && !element.closest("a")) wrap("u");
    if (textDecorationLine.includes("line-through")) wrap("s");
  }
  for (const bare of body.querySelectorAll("span, font")) bare.replaceWith(...bare.childNodes);
  return h("div", {}, [...body.childNodes]);
}

/**
 * The address as a link may have it, or null if following it could do harm.
 * @param {string} address
 */
export function safeLink(address) {
  return /^(https?:\/\/|mailto:|tel:)\S/i.test(address.trim()) ? address.trim() : null;
}

/**
 * @param {string} html
 * @param {boolean} withLook
 */
function build(html, withLook) {
  const token = /<!--[^]*?(?:-->|$)|<[!?][^>]*>?|<(\/?)([a-z][^\s/>]*)((?:=\s*"[^"]*"|=\s*'[^']*'|[^>=]+|=)*)>?/gi;
  const body = h("body");
  /** @type {{name: string, element: HTMLElement}[]} */
  const open = [];
  /** @type {Map<HTMLElement, string>} */
  const styles = new Map();
  const sheets = [];
  const parent = () => open.at(-1)?.element ?? body;
  for (let at = 0; at < html.length; at = token.lastIndex) {
    const found = token.exec(html);
    const text = html.slice(at, found?.index);
    if (text) parent().append(decode(text));
    if (!found) break;
    const name = found[2]?.toLowerCase();
    if (found[1]) {
      const depth = open.findLastIndex((one) => one.name === name);
      if (depth >= 0) open.length = depth;
    } else if (DROPPED_WHOLE.has(name) && !found[3].endsWith("/")) {
      const end = new RegExp(`</${name}[^>]*>?|$`, "gi");
      end.lastIndex = token.lastIndex;
      const content = html.slice(token.lastIndex, end.exec(html)?.index);
      if (name === "style") sheets.push(content);
      token.lastIndex = end.lastIndex;
    } else if (KEPT.has(name) || AS_DIV.has(name)) {
      while (endsBefore(open.at(-1)?.name, name)) open.pop();
      const attributes = attributesIn(found[3]);
      if (name === "body" && !(withLook && (attributes.has("style") || attributes.has("bgcolor")))) continue;
      const element = create(name, attributes, withLook);
      if (!element || (open.length >= MAX_DEPTH && !VOID.has(name))) continue;
      if (attributes.has("style")) styles.set(element, attributes.get("style") ?? "");
      parent().append(element);
      if (!VOID.has(name)) open.push({ name, element });
    }
  }
  return { body, styles, sheets };
}

/**
 * Whether the element that is open needs no end tag before the next.
 * @param {string | undefined} open
 * @param {string} next
 */
function endsBefore(open, next) {
  if (open === "td" || open === "th") return ["td", "th", "tr"].includes(next);
  return open === next && ["p", "li", "tr"].includes(next);
}

/** @param {string} source */
function attributesIn(source) {
  const pairs = [...source.matchAll(ATTRIBUTE)];
  return new Map(pairs.map(([, name, double, single, bare]) => [name.toLowerCase(), double ?? single ?? bare ?? ""]));
}

/**
 * @param {string} name
 * @param {Map<string, string>} attributes
 * @param {boolean} withLook
 */
function create(name, attributes, withLook) {
  const element = document.createElement(KEPT.has(name) ? name : "div");
  for (const [key, value] of attributes) {
    const isKept = ATTRIBUTES.has(key) || (withLook && ATTRIBUTES_OF_LOOK.has(key));
    if (isKept) element.setAttribute(key, decode(value));
  }
  if (name === "body") element.style.backgroundColor = attributes.get("bgcolor") ?? "";
  const link = name === "a" && safeLink(decode(attributes.get("href") ?? ""));
  if (link) element.setAttribute("href", link);
  if (name !== "img") return element;
  const source = decode(attributes.get("src") ?? "").trim();
  if (PICTURE.test(source)) element.setAttribute("src", source);
  else if (/^https?:\/\//i.test(source)) element.dataset.remote = source;
  else return null;
  return element;
}

/**
 * Browsers and the node write every other character as itself or by its number.
 * @param {string} text
 */
function decode(text) {
  return text.replace(/&(?:#(\d{1,7})|#x([\da-f]{1,6})|([a-z]+));/gi, (whole, decimal, hex, name) => {
    if (name) return ENTITIES.get(name) ?? whole;
    const code = decimal ? Number(decimal) : parseInt(hex, 16);
    return code > 0 && code <= 0x10ffff ? String.fromCodePoint(code) : "\ufffd";
  });
}

/** @param {string} css */
function parseStyle(css) {
  const { style } = h("div");
  style.cssText = decode(css);
  return style;
}

/**
 * A sheet would style the whole page, so its rules are copied into the elements that they match, in their order.
 * @param {HTMLElement} body
 * @param {string} css
 */
function applySheets(body, css) {
  if (!css) return;
  const sheet = new CSSStyleSheet();
  sheet.replaceSync(css);
  for (const rule of [...sheet.cssRules].slice(0, MAX_RULES)) {
    // A selector with a namespace is good in a sheet, but not in a query.
    if (!(rule instanceof CSSStyleRule) || rule.selectorText.includes("|")) continue;
    const matched = [...body.querySelectorAll(rule.selectorText), body.matches(rule.selectorText) && body];
    for (const element of matched) if (element instanceof HTMLElement) copyStyle(rule.style, element);
  }
}

/**
 * @param {CSSStyleDeclaration} style
 * @param {HTMLElement} element
 */
function copyStyle(style, element) {
  // A quotation always gets the same bar.
  if (element.localName === "blockquote") return;
  for (const property of style) {
    const value = style.getPropertyValue(property);
    if (PROPERTIES.test(property) && !/^-\d|(url|var|calc|min|max|clamp)\(/i.test(value))
      element.style.setProperty(property, value);
  }
}
