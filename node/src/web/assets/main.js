// The entry point: starts the page that the address names.

import { watchConnection } from "./frame/connection.js";
import { startFrame } from "./frame/frame.js";
import { applyTheme } from "./frame/theme.js";
import { page } from "./lib/page.js";

applyTheme();
watchConnection();
if (page.account) startFrame(page.account);
