// Letting a machine into the ring, and locking a stolen one out.

import { api, explain, hasStatus } from "../lib/api.js";
import { button, copyable, download, exactInput, field, notice } from "../lib/controls.js";
import { formDialog, openDialog, revealDialog } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { formatRelative } from "../lib/format.js";
import { page } from "../lib/page.js";
import { withCode } from "./panel.js";

/** @import { RingStatus } from "./status.js" */

export function addMachineButton() {
  return button("Add a machine", invite, { icon: "plus" });
}

async function invite() {
  const { invitation, expires } = await api.post("/admin/nodes/invitations");
  const how =
    "Install Ringbox on the new machine and run this there, with its name or address in place of `HOST`. Add `--service` to have systemd run it.";
  revealDialog("Add a machine", [
    h("p", {}, withCode(how)),
    copyable(`ringbox-node join ${invitation} --host HOST --dir /var/lib/ringbox`),
    h(
      "small",
      {},
      `It works once, and expires ${formatRelative(expires)}. Whoever has it can read all that the ring holds.`,
    ),
  ]);
}

/**
 * @param {string | null} name with none, the keys are changed and every node stays
 * @param {RingStatus} status
 */
export function lockOut(name, { nodes }) {
  if (name === page.node) {
    return openDialog(
      `Lock out node ${name}`,
      "This page comes from that node. Open it on another, and give the order there.",
    );
  }
  const off = nodes.filter((node) => node.state === "crashed" && !node.leaving && node.name !== name);
  const typed = exactInput("confirmation");
  const submit = async () => {
    if (name !== null && typed.value.trim() !== name) throw new Error("That is not its name.");
    const outcome = await api.post("/admin/lock-out", { node: name }).catch((error) => {
      if (!hasStatus(error, 0)) throw error;
      throw new Error(`${explain(error)} The keys may have changed all the same: reload, and look at the audit log.`);
    });
    showOutcome(name, outcome);
  };
  const changes = "The ring's secret, its authority and its DKIM keys are changed, while the ring keeps serving.";
  return formDialog({
    title: name === null ? "Change the ring's keys?" : `Lock out node ${name}?`,
    body: [
      h(
        "p",
        {},
        name === null ? "This locks out a machine that has left the ring with its disk." : "It is removed for good.",
      ),
      h("p", {}, `${changes} Devices must then trust the new authority, and the DKIM records must be published anew.`),
      off.length > 0 && leftBehind(off.map((node) => node.name)),
      name !== null && field("Type the node's name to confirm", typed),
    ],
    action: name === null ? "Change the keys" : "Lock out",
    danger: true,
    submit,
  });
}

/** @param {string[]} names */
function leftBehind(names) {
  const text = "A node that is off does not get the new secret. It comes back by an invitation from “Add a machine”.";
  return notice("warn", h("strong", {}, `Left behind: ${names.join(", ")}. `), text);
}

/**
 * @param {string | null} name
 * @param {{authority: string, left_behind: string[]}} outcome
 */
function showOutcome(name, { authority, left_behind: left }) {
  // From the reply, since this browser may no longer trust the node enough to fetch it.
  const save = () => download(`data:application/x-pem-file,${encodeURIComponent(authority)}`, "ringbox-ca.pem");
  const steps = [
    "On each device that trusts the ring's old authority, remove that and trust the new one. This browser may be one.",
    "Publish the new DKIM records, which the DNS page lists.",
    "Unless the disk was encrypted, the thief can read it. Change all passwords, and those of the relay and the backup.",
  ];
  const done = button("Done", () => dialog.close(), { kind: "primary" });
  const dialog = openDialog(name === null ? "The keys have been changed" : `Node ${name} is locked out`, [
    left.length > 0 && leftBehind(left),
    h(
      "ol",
      { class: "steps" },
      steps.map((step) => h("li", {}, step)),
    ),
    h("div", { class: "form-actions" }, button("Download the new authority", save, { icon: "download" }), done),
  ]);
}
