// Moves between pages without reloading, so that uploads go on meanwhile.

const changes = new EventTarget();

/**
 * @param {string} url
 * @param {{replace?: boolean}} [options]
 */
export function navigate(url, { replace = false } = {}) {
  const same = new URL(url, location.href).href === location.href;
  history[replace || same ? "replaceState" : "pushState"](null, "", url);
  changes.dispatchEvent(new Event("change"));
}

/**
 * Calls `show` now and whenever the address changes, and takes over the links that `owns` accepts.
 * @param {(url: URL) => boolean} owns
 * @param {(url: URL) => unknown} show
 */
export function startRouter(owns, show) {
  const showCurrent = () => show(new URL(location.href));
  changes.addEventListener("change", showCurrent);
  addEventListener("popstate", showCurrent);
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
