// Keeps a part of a live page fresh.

import { api, isAbort } from "../lib/api.js";

/**
 * Reports a route's reply, or why there is none, again and again while the page is visible.
 * @param {{route: string, everyMs: number, signal: AbortSignal}} source
 * @param {(reply: any) => void} onReply
 * @param {(error: unknown) => void} onFailure
 */
export async function follow({ route, everyMs, signal }, onReply, onFailure) {
  for (let first = true; !signal.aborted; first = false) {
    const turn = new Promise((resolve) => setTimeout(resolve, everyMs));
    if (first || !document.hidden) {
      await api.get(route, {}, signal).then(onReply, (error) => isAbort(error) || onFailure(error));
    }
    await turn;
  }
}
