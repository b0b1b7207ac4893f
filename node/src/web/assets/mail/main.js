// Webmail.

import { fill } from "../lib/dom.js";
import { setTitle } from "../lib/page.js";
import { emptyState } from "../lib/states.js";

/** @import { Frame, Show } from "../frame/frame.js" */

/**
 * @param {Frame} frame
 * @returns {Show}
 */
export function mount(frame) {
  return () => {
    setTitle("Mail");
    fill(frame.main, emptyState("inbox", "Mail"));
  };
}
