// Fits a message to the width of its frame, and the frame to the height of its message.
//
// What is too wide is first made to flow into the width that there is, which keeps its text large.
// What cannot flow, such as a table of many columns, is then scaled down, and past a point it scrolls.

const MAX_FRAME_PX = 50_000;
const LEAST_SCALE = 0.35;
const NARROW_PX = 500;
/** A table would squeeze a picture that may shrink, so those up to this width may not. */
const SMALL_PICTURE_PX = 160;

export const FITTING_RULES = `
  body { box-sizing: border-box; transform-origin: 0 0; }
  [data-wide] { box-sizing: border-box !important; width: 100% !important; min-width: 0 !important;
    table-layout: auto !important; }
  :is(td, th, col, colgroup)[data-wide] { width: auto !important; }
  img:where([data-small]) { max-width: none; }`;

/**
 * @param {HTMLIFrameElement} frame
 * @param {Document} page
 * @param {boolean} hasMargin
 * @param {AbortSignal} signal
 */
export function keepFitted(frame, page, hasMargin, signal) {
  for (const picture of page.images) keepShape(picture);
  let waiting = 0;
  const observer = new ResizeObserver(() => {
    cancelAnimationFrame(waiting);
    waiting = requestAnimationFrame(() => fit(frame, page, hasMargin));
  });
  observer.observe(page.body);
  observer.observe(frame);
  signal.addEventListener("abort", () => observer.disconnect());
  fit(frame, page, hasMargin);
}

/**
 * A picture whose size is given in attributes gets lower as it gets narrower.
 * @param {HTMLImageElement} picture
 */
function keepShape(picture) {
  const [width, height] = ["width", "height"].map((name) => Number(picture.getAttribute(name)));
  if (width > 0 && width <= SMALL_PICTURE_PX) picture.toggleAttribute("data-small", true);
  else if (width > 0 && height > 0 && !picture.style.height && picture.hasAttribute("src")) {
    Object.assign(picture.style, { height: "auto", aspectRatio: `${width} / ${height}` });
  }
}

/**
 * @param {HTMLIFrameElement} frame
 * @param {Document} page
 * @param {boolean} hasMargin
 */
function fit(frame, { body, documentElement: root }, hasMargin) {
  const room = frame.clientWidth;
  if (room === 0) return;
  const margin = !hasMargin ? 0 : room < NARROW_PX ? 8 : 16;
  root.style.overflow = "hidden";
  Object.assign(body.style, { padding: `${margin}px`, width: "", transform: "" });
  for (const element of body.querySelectorAll("[data-wide]")) element.removeAttribute("data-wide");
  if (widthNeeded(body) > room) {
    const all = /** @type {NodeListOf<HTMLElement>} */ (body.querySelectorAll(":not(img)"));
    const wide = [...all].filter((element) => element.offsetWidth > room - 2 * margin);
    for (const element of wide) element.toggleAttribute("data-wide", true);
  }
  const needed = widthNeeded(body);
  const width = needed > room ? needed + margin : room;
  const scale = Math.max(room / width, LEAST_SCALE);
  if (scale < 1) Object.assign(body.style, { width: `${width}px`, transform: `scale(${scale})` });
  const height = Math.ceil(body.scrollHeight * scale);
  if (scale === LEAST_SCALE) root.style.overflowX = "auto";
  if (height > MAX_FRAME_PX) root.style.overflowY = "auto";
  const scrollbar = frame.clientHeight - root.clientHeight;
  frame.style.height = `${Math.min(height + scrollbar, MAX_FRAME_PX)}px`;
}

/**
 * What sticks out on the left, as right-to-left text does, is only counted in that direction.
 * @param {HTMLElement} body
 */
function widthNeeded(body) {
  const rightwards = body.scrollWidth;
  body.style.direction = "rtl";
  const leftwards = body.scrollWidth;
  body.style.direction = "";
  return Math.max(rightwards, leftwards);
}
