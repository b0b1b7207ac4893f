// Builds elements. Strings become text nodes and are never parsed as HTML.

/** @typedef {Node | string | number | false | null | undefined} Leaf */
/** @typedef {Leaf | Leaf[]} Child */
/**
 * Attributes by their HTML names. `true` sets an empty attribute; `false` and null leave it out.
 * `on…` adds a listener, and `style` is an object of CSS properties.
 * @typedef {{[K in keyof HTMLElementEventMap as `on${K}`]?: (event: HTMLElementEventMap[K]) => unknown}
 *   & {style?: Record<string, string>} & Record<string, unknown>} Attributes
 */

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
/** How far below the fold the next page of a list starts to load. */
const LOOK_AHEAD = "600px";

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...Child} children
 * @returns {SVGElementTagNameMap[Tag]}
 */
export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);
}

/**
 * Replaces all that `parent` holds.
 * @param {Element} parent
 * @param {...Child} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren(...nodes(children));
}

/**
 * Calls `run` once, when `element` is about to be scrolled into view.
 * @param {Element} element
 * @param {() => void} run
 */
export function whenNear(element, run) {
  const observer = new IntersectionObserver(
    (entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      observer.disconnect();
      run();
    },
    { root: element.closest(".scroll"), rootMargin: LOOK_AHEAD },
  );
  observer.observe(element);
}

/**
 * Whether a key press belongs to a field, a menu or a dialog, and so is no shortcut.
 * @param {KeyboardEvent} event
 */
export function isTyping(event) {
  const owners = "input:not([type=checkbox]), textarea, select, [contenteditable], dialog, [popover]";
  return event.target instanceof Element && event.target.closest(owners) !== null;
}

/**
 * @template {HTMLElement | SVGElement} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Child[]} children
 */
function build(element, { style = {}, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value === null || value === undefined) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), /** @type {EventListener} */ (value));
    else element.setAttribute(name, value === true ? "" : String(value));
  }
  // The Content-Security-Policy forbids the style attribute, but not the CSS object model.
  for (const [property, value] of Object.entries(style)) element.style.setProperty(property, value);
  element.append(...nodes(children));
  return element;
}

/** @param {Child[]} children */
function nodes(children) {
  return children.flat().flatMap((child) => {
    if (child === false || child === null || child === undefined) return [];
    return [child instanceof Node ? child : String(child)];
  });
}
