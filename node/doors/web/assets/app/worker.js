// The service worker, served as /service-worker.js. It opens the page that a notification leads to, and
// explains a page that cannot be reached.
//
// It stores nothing. So no mail stays on the device, and no script outlives its release.

/** The page's types, which check this file too, do not describe a worker. @type {any} */
const worker = self;

const PAGES = /^\/(mail|drive|settings|admin)(\/|$)/;
const UNREACHABLE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta http-equiv="refresh" content="10">
<title>No connection · Ringbox</title>
<body style="font: 16px/1.5 system-ui, sans-serif; text-align: center; padding: 20vh 24px 0">
<h1 style="font-size: 21px">Ringbox cannot be reached</h1>
<p>This device is offline, or the node is down. This page will keep trying.</p>
<p><a href="" style="display: inline-block; padding: 12px">Try again</a></p>`;

worker.addEventListener("install", () => worker.skipWaiting());
worker.addEventListener("activate", (/** @type {any} */ event) => event.waitUntil(worker.clients.claim()));

worker.addEventListener("fetch", (/** @type {any} */ event) => {
  const { mode, method, url } = event.request;
  if (mode !== "navigate" || method !== "GET" || !PAGES.test(new URL(url).pathname)) return;
  const headers = {
    "Content-Type": "text/html; charset=utf-8",
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'",
  };
  event.respondWith(fetch(event.request).catch(() => new Response(UNREACHABLE, { status: 503, headers })));
});

worker.addEventListener("notificationclick", (/** @type {any} */ event) => {
  event.notification.close();
  event.waitUntil(show(event.notification.data.url));
});

/**
 * An open tab is asked to go there by itself, since a reload would drop its uploads and drafts.
 * @param {string} url
 */
async function show(url) {
  /** @type {any[]} */
  const tabs = await worker.clients.matchAll({ type: "window", includeUncontrolled: true });
  const tab = tabs.find((one) => PAGES.test(new URL(one.url).pathname));
  if (!tab) return worker.clients.openWindow(url);
  tab.postMessage({ open: url });
  return tab.focus();
}
