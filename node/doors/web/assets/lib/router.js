// Moves between pages without reloading, so that uploads go on meanwhile.
//
// A layer is something that covers the page, and that Back should close. While any is open, the history
// has one extra entry on top, with the page's own address. That entry cannot be removed when the last
// layer closes by itself, so the next page replaces it, and Back steps over it.

const LAYER_STATE = "layer";

const changes = new EventTarget();
/** @type {{close: () => unknown}[]} */
const layers = [];
let onExtraEntry = history.state === LAYER_STATE;
let shownUrl = location.href;

/**
 * @param {string} url
 * @param {{replace?: boolean}} [options]
 */
export function navigate(url, { replace = false } = {}) {
  const same = new URL(url, location.href).href === location.href;
  if (!same) {
    history[replace || onExtraEntry ? "replaceState" : "pushState"](null, "", url);
    onExtraEntry = false;
    if (layers.length > 0) addExtraEntry();
  }
  changes.dispatchEvent(new Event("change"));
}

/**
 * Makes Back call `close` once, and leave the page under it as it is.
 * @param {() => unknown} close
 * @returns {() => void} to be called when the layer closes for another reason
 */
export function closeOnBack(close) {
  const layer = { close };
  layers.push(layer);
  addExtraEntry();
  return () => {
    if (layers.includes(layer)) layers.splice(layers.indexOf(layer), 1);
  };
}

function addExtraEntry() {
  if (!onExtraEntry) history.pushState(LAYER_STATE, "");
  onExtraEntry = true;
}

function onHistoryStep() {
  const leftExtraEntry = onExtraEntry && location.href === shownUrl;
  onExtraEntry = history.state === LAYER_STATE;
  if (location.href !== shownUrl) changes.dispatchEvent(new Event("change"));
  // A dialog closes itself on Back, and what is under it stays.
  else if (leftExtraEntry && !document.querySelector("dialog:modal")) (layers.pop()?.close ?? (() => history.back()))();
  if (layers.length > 0) addExtraEntry();
}

/**
 * Calls `show` now and whenever the address changes, and takes over the links that `owns` accepts.
 * @param {(url: URL) => boolean} owns
 * @param {(url: URL) => unknown} show
 */
export function startRouter(owns, show) {
  const showCurrent = () => {
    shownUrl = location.href;
    show(new URL(shownUrl));
  };
  changes.addEventListener("change", showCurrent);
  addEventListener("popstate", onHistoryStep);
  addEventListener("click", (event) => {
    const link = event.target instanceof Element ? event.target.closest("a[href]") : null;
    if (!(link instanceof HTMLAnchorElement) || link.target || link.hasAttribute("download")) return;
    if (event.defaultPrevented || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    if (link.origin !== location.origin || !owns(new URL(link.href))) return;
    event.preventDefault();
    navigate(link.href);
  });
  showCurrent();
}

/**
 * The decoded segments of the address: `/mail/INBOX/7` gives `["mail", "INBOX", "7"]`.
 * @param {URL} url
 */
export function segments(url) {
  return url.pathname.split("/").filter(Boolean).map(decode);
}

/** @param {string} segment */
function decode(segment) {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}
