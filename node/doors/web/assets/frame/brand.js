// The logo and the name.

import { h } from "../lib/dom.js";

export function brand() {
  const logo = h("img", { src: new URL("../logo.svg", import.meta.url), alt: "", width: 30, height: 30 });
  return h("span", { class: "brand" }, logo, h("span", {}, "Ringbox"));
}
