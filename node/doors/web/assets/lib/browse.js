// The browser's own file chooser.

import { h } from "./dom.js";

/**
 * @param {{multiple?: boolean, webkitdirectory?: boolean}} attributes
 * @returns {Promise<File[]>} empty if it was cancelled
 */
export function browse(attributes) {
  return new Promise((resolve) => {
    const finish = () => {
      resolve([...(input.files ?? [])]);
      input.remove();
    };
    // Safari drops the choice of an input that is not in the page.
    const input = h("input", { type: "file", hidden: true, ...attributes, onchange: finish, oncancel: finish });
    document.body.append(input);
    input.click();
  });
}
