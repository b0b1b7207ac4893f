// The buttons that format text, and their keys.

import { browse } from "../../../lib/browse.js";
import { exactInput, field, iconButton } from "../../../lib/controls.js";
import { formDialog } from "../../../lib/dialog.js";
import { h } from "../../../lib/dom.js";
import { attempt } from "../../../lib/toast.js";
import { toggleList, toggleQuotation } from "./lines.js";
import { isPicture } from "./pictures.js";
import { safeLink } from "./read-html.js";

/** @import { IconName } from "../../../lib/icons.js" */
/** @import { Emphasis, RichText } from "./rich-text.js" */
/** @typedef {{label: string, icon: IconName, key?: string, run: () => unknown, isOn?: () => boolean}} Tool */

/**
 * @param {RichText} editor
 * @param {{pictures: boolean}} options
 */
export function toolbar(editor, { pictures }) {
  /** @type {(label: string, name: Emphasis) => Tool} */
  const emphasis = (label, name) => ({
    label,
    icon: name,
    key: label[0],
    run: () => editor.command(name),
    isOn: () => document.queryCommandState(name),
  });
  /** @type {(label: string, icon: IconName, key: string, kind: "ul" | "ol") => Tool} */
  const list = (label, icon, key, kind) => ({
    label,
    icon,
    key,
    run: () => editor.rearrange((lines) => toggleList(lines, kind)),
    isOn: () => editor.anchor?.closest("ul, ol")?.localName === kind,
  });
  /** @type {Tool[]} */
  const tools = [
    emphasis("Bold", "bold"),
    emphasis("Italic", "italic"),
    emphasis("Underline", "underline"),
    { label: "Link", icon: "link", key: "K", run: () => linkDialog(editor) },
    list("Numbered list", "list-ordered", "Shift+7", "ol"),
    list("Bulleted list", "list", "Shift+8", "ul"),
    {
      label: "Quote",
      icon: "text-quote",
      key: "Shift+9",
      run: () => editor.rearrange(toggleQuotation),
      isOn: () => Boolean(editor.anchor?.closest("blockquote")),
    },
  ];
  if (pictures) tools.push({ label: "Insert a picture", icon: "image", run: () => choosePictures(editor) });

  const mark = () => {
    tools.forEach(({ isOn }, index) => isOn && (buttons[index].ariaPressed = String(editor.anchor !== null && isOn())));
  };
  /** @param {Tool} tool */
  const use = (tool) => attempt(tool.run).then(mark);
  const buttons = tools.map((tool, index) => {
    const element = iconButton(tool.icon, tool.label, () => void use(tool));
    if (tool.key) element.title += ` (Ctrl+${tool.key})`;
    element.tabIndex = index === 0 ? 0 : -1;
    return element;
  });
  const element = h("div", { class: "format-bar", role: "toolbar", "aria-label": "Formatting" }, buttons);
  // The text keeps the focus, and a phone its keyboard.
  element.addEventListener("mousedown", (event) => event.preventDefault());
  element.addEventListener("keydown", ({ key, target }) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (step) buttons.at((buttons.findIndex((one) => one === target) + step) % buttons.length)?.focus();
  });
  editor.element.addEventListener("keydown", (event) => {
    if (!(event.ctrlKey || event.metaKey) || event.altKey) return;
    // With Shift, the character of a digit's key depends on the keyboard's layout.
    const key = event.shiftKey ? `Shift+${event.code.replace("Digit", "")}` : event.key.toUpperCase();
    const tool = tools.find((one) => one.key === key);
    if (!tool) return;
    event.preventDefault();
    use(tool);
  });
  for (const type of ["keyup", "pointerup", "input", "focus"]) editor.element.addEventListener(type, mark);
  mark();
  return element;
}

/** @param {RichText} editor */
async function choosePictures(editor) {
  const files = [...(await browse({ multiple: true }))];
  const other = files.find((file) => !isPicture(file));
  if (other) throw new Error(`${other.name} is not a PNG, JPEG, GIF or WebP picture. Attach it instead.`);
  await editor.insertPictures(files);
}

/** @param {RichText} editor */
async function linkDialog(editor) {
  const { link, text } = editor.selected;
  const address = exactInput("address", { value: link?.getAttribute("href"), required: !link, inputmode: "url" });
  const words = h("input", { name: "text", autocomplete: "off", dir: "auto" });
  const isAccepted = await formDialog({
    title: link ? "Edit link" : "Add a link",
    body: [
      field("Address", address, link && "Leave it empty to remove the link."),
      !link && !text && field("Text to show", words),
    ],
    action: link ? "Save link" : "Add link",
    submit: () => address.value && completed(address.value),
  });
  if (!isAccepted) return editor.focus();
  const href = address.value && completed(address.value);
  if (link) editor.change(() => (href ? link.setAttribute("href", href) : link.replaceWith(...link.childNodes)));
  else if (text) editor.command("createLink", href);
  else editor.insert(h("div", {}, h("a", { href }, words.value || address.value.trim())));
}

/**
 * `example.org` is a web address, and `ann@example.org` a mail address.
 * @param {string} typed
 */
function completed(typed) {
  const text = typed.trim();
  const hasScheme = /^[a-z][a-z\d+-]*:(?!\d+(\/|$))|^tel:/i.test(text);
  const address = safeLink(hasScheme ? text : /^[^\s/]+@[^\s/]+$/.test(text) ? `mailto:${text}` : `https://${text}`);
  if (!address || !URL.canParse(address) || /^[^/]*(\/\/)?[^/]*\s/.test(address)) {
    throw new Error("Give a web address or a mail address.");
  }
  return address;
}
