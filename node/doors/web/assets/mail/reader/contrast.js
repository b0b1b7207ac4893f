// Keeps a message's text readable where it has lost what the sender put behind it, such as a picture
// that is blocked. Colours are changed only where the text could hardly be seen.

/** @typedef {[red: number, green: number, blue: number, alpha: number]} Colour */
/** @typedef {{colour: Colour | null, pictured: HTMLElement | null}} Backdrop `colour` is null if it is not known */

/** @type {Colour} */
const WHITE = [255, 255, 255, 1];
/** @type {Colour} */
const BLACK = [0, 0, 0, 1];
/** Both black and white can be read on it. */
const UNDER_PICTURES = "#767676";
/** Contrast ratios as WCAG defines them. Pale text on a pale page is a common design, so less is asked of it. */
const LEAST_ON_LIGHT = 1.5;
const LEAST_ON_DARK = 2.5;
const WANTED = 6;
const DARK_LUMINANCE = 0.18;
/** Senders hide the line that is meant for a list's preview in text as small as this. */
const HIDDEN_TEXT_PX = 2;

/** @param {Set<HTMLElement>} elements those that have text of their own */
export function keepReadable(elements) {
  /** @type {Map<HTMLElement, Backdrop>} */
  const backdrops = new Map();
  const texts = [...elements].map((element) => {
    const { color, fontSize } = getComputedStyle(element);
    const { colour: behind, pictured } = backdrop(element, backdrops);
    const own = parse(color);
    const isJudged = own && behind && own[3] > 0 && parseFloat(fontSize) > HIDDEN_TEXT_PX;
    return { element, color, pictured, better: isJudged ? readable(over(own, behind), behind) : null };
  });
  // A picture may be what makes the text readable, and may never load.
  for (const { pictured, better } of texts) {
    if (better) pictured?.style.setProperty("background-color", UNDER_PICTURES, "important");
  }
  if (!texts.some(({ pictured, better }) => better && !pictured)) return;
  // Every text is given its colour, or it could inherit one that was changed for another background.
  for (const { element, color, pictured, better } of texts) {
    element.style.setProperty("color", better && !pictured ? `rgb(${better.slice(0, 3).join()})` : color, "important");
  }
}

/**
 * @param {HTMLElement | null} element
 * @param {Map<HTMLElement, Backdrop>} known
 * @returns {Backdrop}
 */
function backdrop(element, known) {
  if (!element) return { colour: WHITE, pictured: null };
  const earlier = known.get(element);
  if (earlier) return earlier;
  const { backgroundColor, backgroundImage } = getComputedStyle(element);
  const own = backgroundImage.includes("gradient(") ? null : parse(backgroundColor);
  const outer = own?.[3] === 1 ? { colour: own, pictured: null } : backdrop(element.parentElement, known);
  const found = {
    colour: own && outer.colour && over(own, outer.colour),
    pictured: backgroundImage.includes("url(") ? element : outer.pictured,
  };
  known.set(element, found);
  return found;
}

/**
 * A darker or a lighter shade of `text`, or null if it will do as it is.
 * @param {Colour} text
 * @param {Colour} behind
 */
function readable(text, behind) {
  const isDark = luminance(behind) < DARK_LUMINANCE;
  if (contrast(text, behind) >= (isDark ? LEAST_ON_DARK : LEAST_ON_LIGHT)) return null;
  const [red, green, blue] = isDark ? WHITE : BLACK;
  const shades = [0.4, 0.6, 0.8, 1].map((share) => over([red, green, blue, share], text));
  return shades.find((shade) => contrast(shade, behind) >= WANTED) ?? shades[3];
}

/**
 * @param {string} computed
 * @returns {Colour | null}
 */
function parse(computed) {
  const numbers = computed.startsWith("rgb") && computed.match(/[\d.]+/g)?.map(Number);
  return numbers ? [numbers[0], numbers[1], numbers[2], numbers[3] ?? 1] : null;
}

/** @type {(top: Colour, under: Colour) => Colour} */
function over(top, under) {
  const mixed = (/** @type {number} */ at) => Math.round(top[at] * top[3] + under[at] * (1 - top[3]));
  return [mixed(0), mixed(1), mixed(2), 1];
}

/** @type {(one: Colour, other: Colour) => number} */
function contrast(one, other) {
  const ratio = (luminance(one) + 0.05) / (luminance(other) + 0.05);
  return Math.max(ratio, 1 / ratio);
}

/** @param {Colour} colour */
function luminance(colour) {
  const [red, green, blue] = colour.map((value) => (value / 255) ** 2.2);
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}
