// Light, dark, or whichever the system uses.

import { recall, remember } from "../lib/preferences.js";

/** @import { MenuAction } from "../lib/menu.js" */

const THEMES = /** @type {const} */ ([
  { name: "system", label: "Match system", icon: "monitor" },
  { name: "light", label: "Light", icon: "sun" },
  { name: "dark", label: "Dark", icon: "moon" },
]);

export function applyTheme(name = recall("theme") ?? "system") {
  document.documentElement.dataset.theme = name;
}

/** @returns {MenuAction[]} */
export function themeChoices() {
  return THEMES.map(({ name, label, icon }) => ({
    label,
    icon,
    checked: document.documentElement.dataset.theme === name,
    run: () => {
      remember("theme", name);
      applyTheme(name);
    },
  }));
}
