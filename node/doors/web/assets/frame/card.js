// The layout of the pages that come before signing in: one card under the logo.

import { h } from "../lib/dom.js";
import { page } from "../lib/page.js";
import { brand } from "./brand.js";

/** @import { Child } from "../lib/dom.js" */

/** @param {...Child} children */
export function cardPage(...children) {
  const where = h("small", {}, `Ring ${page.ring} · node ${page.node}`);
  return h("div", { class: "card-page" }, brand(), h("main", {}, ...children), where);
}
