// Lists of addresses and names as people type and paste them.

/**
 * Splits at commas, semicolons and white space. Of `Ann Lee <ann@a.test>` it takes the address.
 * @param {string} text
 */
export function parseAddresses(text) {
  const bare = text.replace(/(?:"[^"\n]*"\s*|[^,;\n<>]*)<([^<>]*)>/g, " $1 ");
  const words = bare.split(/[\s,;]+/).map((word) => word.replace(/^mailto:/i, ""));
  return [...new Set(words.filter(Boolean))];
}
