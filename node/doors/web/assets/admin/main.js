// The admin section.

import { mountPages } from "../frame/pages.js";
import { accounts } from "./accounts.js";
import { addresses } from "./addresses.js";
import { auditLog } from "./audit.js";
import { backups } from "./backups.js";
import { checklist } from "./checklist.js";
import { dnsRecords } from "./dns.js";
import { groups } from "./groups.js";
import { overview } from "./overview.js";
import { queue } from "./queue.js";
import { rawData } from "./raw.js";
import { reports } from "./reports.js";
import { requests } from "./requests.js";
import { ringSettings } from "./settings.js";

/** @import { Frame } from "../frame/frame.js" */

/** @param {Frame} frame */
export function mount(frame) {
  return mountPages(frame, "/admin", [
    { name: "", label: "Ring", icon: "orbit", wide: true, render: overview },
    { name: "checklist", label: "Checklist", icon: "list-checks", render: checklist },
    { name: "accounts", label: "Accounts", icon: "user", render: accounts },
    { name: "groups", label: "Groups", icon: "users", render: groups },
    { name: "addresses", label: "Addresses", icon: "at-sign", render: addresses },
    { name: "queue", label: "Outgoing mail", icon: "send", render: queue },
    { name: "dns", label: "DNS", icon: "globe", render: dnsRecords },
    { name: "reports", label: "Reports", icon: "shield-check", render: reports },
    { name: "backups", label: "Backups", icon: "archive", render: backups },
    { name: "settings", label: "Ring settings", icon: "settings", render: ringSettings },
    { name: "raw", label: "Raw data", icon: "hard-drive", render: rawData },
    { name: "requests", label: "Requests", icon: "scan-search", render: requests },
    { name: "audit", label: "Audit log", icon: "history", render: auditLog },
  ]);
}
