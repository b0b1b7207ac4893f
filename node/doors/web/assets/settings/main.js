// The settings section.

import { mountPages } from "../frame/pages.js";
import { exportPage } from "./export.js";
import { importPage } from "./import.js";
import { mailSettings } from "./mail/page.js";
import { mailPrograms } from "./mail-programs.js";
import { security } from "./security.js";
import { programs, sessions } from "./sign-ins.js";

/** @import { Frame } from "../frame/frame.js" */
/** @import { PlainPage } from "../frame/pages.js" */

/** @type {PlainPage[]} */
const PAGES = [
  { name: "", label: "Security", icon: "shield-check", render: security },
  { name: "sign-ins", label: "Sign-ins", icon: "laptop", render: sessions },
  { name: "programs", label: "Apps and tokens", icon: "key-round", render: programs },
  { name: "mail", label: "Mail settings", icon: "mail", render: mailSettings },
  { name: "mail-programs", label: "Mail programs", icon: "at-sign", render: mailPrograms },
  { name: "import", label: "Import mail", icon: "upload", render: importPage },
  { name: "export", label: "Export", icon: "download", render: exportPage },
];

/** @param {Frame} frame */
export function mount(frame) {
  return mountPages(frame, "/settings", PAGES);
}
