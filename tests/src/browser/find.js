// Runs in the page under test, to find what a user would point at.

/**
 * @param {string} target a control's text or label, or `css:` and a selector
 * @returns {Element | null}
 */
function find(target) {
  const scope = [...document.querySelectorAll("[role=menu], dialog[open]")].at(-1) ?? document;
  const shown = (selector) =>
    [...scope.querySelectorAll(selector)].filter((element) => element.checkVisibility({ visibilityProperty: true }));
  if (target.startsWith("css:")) return shown(target.slice("css:".length))[0] ?? null;

  const reads = (element) => element?.innerText?.replace(/[\u2068\u2069]/g, "").trim() === target;
  const label = shown("label").find((element) => reads(element) || reads(element.firstElementChild));
  const controls = shown("button, a[href], input, textarea, select, summary, [role=button], [role=textbox]");
  return (
    label?.control ??
    controls.find((element) => reads(element) || element.ariaLabel === target) ??
    shown("*").findLast(reads) ??
    null
  );
}
