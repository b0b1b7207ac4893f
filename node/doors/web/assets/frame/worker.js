// Starts the service worker in `app/worker.js`, which a phone needs to show a notification.

import { navigate } from "../lib/router.js";

const ADDRESS = "/service-worker.js";

/** @type {Promise<ServiceWorkerRegistration | null> | undefined} */
let started;

/** Gives null over plain HTTP, and where the browser forbids workers. The pages work without one. */
export function serviceWorker() {
  return (started ??= register().catch(() => null));
}

async function register() {
  // The one Trusted Types policy that the page may have. It can make this address, and no markup or script.
  const { trustedTypes } = /** @type {any} */ (window);
  const policy = trustedTypes?.createPolicy("service-worker", { createScriptURL: () => ADDRESS });
  navigator.serviceWorker.onmessage = (event) => navigate(event.data.open);
  await navigator.serviceWorker.register(policy?.createScriptURL("") ?? ADDRESS);
  return navigator.serviceWorker.ready;
}
