// Sizes as people type them.

/** From the largest down. */
const UNITS = { TiB: 2 ** 40, TB: 1e12, GiB: 2 ** 30, GB: 1e9, MiB: 2 ** 20, MB: 1e6, KiB: 2 ** 10, kB: 1e3, B: 1 };

export const SIZE_HINT = "Such as 500 MB, 1.5 GB or 2 TiB. A bare number counts as GiB.";

/**
 * Reads the likes of `500 MB`, `1,5gb` and `20`, or throws why it cannot.
 * @param {string} text
 * @returns {number} bytes
 */
export function parseSize(text) {
  const typed = text.normalize("NFKC").trim();
  const [, number, letters] = /^(\d*[.,]?\d+)\s*(\p{L}*)$/u.exec(typed) ?? [];
  if (number === undefined) throw new Error(`“${typed}” is not a size. Write one number and a unit, as in 1.5 GB.`);
  if (/^[1-9]\d{0,2},\d{3}$/.test(number)) {
    throw new Error(
      `“${number}” can be read in two ways. Write ${number.replace(",", "")} or ${number.replace(",", ".")}.`,
    );
  }
  const wanted = (letters || "GiB").toLowerCase().replace(/^[kmgt]$/, "$&ib");
  const unit = Object.entries(UNITS).find(([name]) => name.toLowerCase() === wanted);
  if (!unit) throw new Error(`“${letters}” is not a unit. Use MB, GB or TB, or MiB, GiB or TiB.`);
  const bytes = Math.round(Number(number.replace(",", ".")) * unit[1]);
  if (!Number.isSafeInteger(bytes)) throw new Error(`“${typed}” is too large.`);
  return bytes;
}

/**
 * A short text from which `parseSize`, and the node, get exactly `bytes` again.
 * @param {number} bytes
 */
export function exactSize(bytes) {
  for (const [name, size] of Object.entries(UNITS)) {
    const amount = Number((bytes / size).toFixed(2));
    if (amount >= 1 && Math.round(amount * size) === bytes) return `${amount} ${name}`;
  }
  return `${bytes} B`;
}
