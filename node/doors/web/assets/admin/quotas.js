// Quotas, as they are shown and typed.

import { explain } from "../lib/api.js";
import { exactInput, field } from "../lib/controls.js";
import { formatBytes } from "../lib/format.js";
import { exactSize, parseSize } from "../lib/sizes.js";

/**
 * In the unit that it was given in, if there is one.
 * @param {number} bytes
 */
export function formatQuota(bytes) {
  return exactSize(bytes).endsWith(" B") ? formatBytes(bytes) : exactSize(bytes);
}

/**
 * @param {string} label
 * @param {number | null} quota
 */
export function quotaField(label, quota) {
  const input = exactInput(label.toLowerCase(), {
    required: false,
    placeholder: "Default",
    value: quota !== null && exactSize(quota),
  });
  const bytes = () => {
    try {
      return input.value.trim() ? parseSize(input.value) : null;
    } catch (error) {
      throw new Error(`${label}: ${explain(error)}`);
    }
  };
  return { element: field(label, input), bytes };
}
