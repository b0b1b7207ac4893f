//! The web UI: how it is served, and what a user does with it in Chromium.

mod accounts;
mod admin;
mod backups;
mod drive;
mod failover;
mod groups;
mod lists;
mod outages;
mod people;
mod phone;
mod previews;
mod problems;
mod rules;
mod serving;
mod setup;
mod shares;
mod sign_out;
mod spam;

use ringbox_tests::browser::Browser;
use ringbox_tests::{Api, Ring, User, encode_path};

/// Signs `ada` up, stores her files, and opens her drive on the first node.
async fn drive_with(ring: &Ring, files: &[(&str, &[u8])]) -> (Browser, User) {
    let (browser, ada) = tokio::join!(Browser::start(), ring.sign_up("ada"));
    for (path, bytes) in files {
        let route = format!("/files{}", encode_path(path));
        ring.node(0).api(&ada).put(&route).body(bytes.to_vec()).await.expect(201);
    }
    browser.sign_in(&ring.node(0), &ada, "/drive").await;
    (browser, ada)
}

async fn stored(api: &Api, path: &str) -> Vec<u8> {
    api.get(&format!("/files{}", encode_path(path))).await.expect(200).body.into()
}

/// The target that is a listing's row.
fn row(name: &str) -> String {
    format!("css:tr:has(bdi[title={name:?}])")
}

/// Chooses `action` from the menu of a listing's row.
async fn act_on(browser: &Browser, name: &str, action: &str) {
    browser.click(&format!("{} .row-menu button", row(name))).await;
    browser.click(action).await;
}

/// Waits until the listing has just these rows, in this order.
async fn expect_rows(browser: &Browser, names: &[&str]) {
    let shown = "[...document.querySelectorAll('tbody bdi')].map((name) => name.textContent)";
    browser.until(&format!("{shown}.join('/') === {:?}", names.join("/"))).await;
}

/// Chooses `verb` from a node's menu on the ring's page.
async fn order(browser: &Browser, node: &str, verb: &str) {
    browser.click(&format!("Actions for node {node}")).await;
    browser.click(verb).await;
}

async fn dialog_closes(browser: &Browser) {
    browser.until("!document.querySelector('dialog')").await;
}

/// Picks an option of a drop-down list.
async fn choose(browser: &Browser, list: &str, option: &str) {
    browser.find(list).await.select_by_label(option).await.unwrap();
}

/// The page's next request with this method is carried out, and its reply does not arrive.
async fn lose_next_reply(browser: &Browser, method: &str) {
    let script = "const [method] = arguments, real = fetch;
        window.fetch = async (url, options) => {
            const reply = await real(url, options);
            if (options?.method !== method) return reply;
            window.fetch = real;
            throw new TypeError('Failed to fetch');
        };";
    browser.client().execute(script, vec![method.into()]).await.unwrap();
}
