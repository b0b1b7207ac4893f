//! Wrong guesses are counted for the whole ring.

use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::{Node, Request, Ring};
use serde_json::json;

use super::two_step::code_at;
use super::{field, log_in};

/// The ninth failure is the first whose pause is too long to wait out. A slow machine may let part
/// of a pause go by. With counts of their own, three nodes would take three times as many.
const CHECKED: Range<usize> = 9..13;

/// How many wrong guesses are checked, by these nodes in turn, before one is refused unchecked.
async fn checked(nodes: &[Node], is_throttled: impl AsyncFn(&Node) -> bool) -> usize {
    let mut count = 0;
    while count < CHECKED.end && !is_throttled(&nodes[count % nodes.len()]).await {
        count += 1;
    }
    count
}

async fn is_throttled(request: Request, host: u8) -> bool {
    let reply = request.header("x-forwarded-for", format!("192.0.2.{host}")).await;
    assert!(matches!(reply.status, 401 | 403 | 429), "{reply:?}");
    reply.status == 429
}

async fn is_login_throttled(node: &Node) -> bool {
    is_throttled(log_in(node, "ada", "wrong"), 1).await
}

#[tokio::test]
async fn going_round_the_ring_gains_no_guesses_at_any_door() {
    let builder = Ring::builder(3).mail_ports().set("trusted_proxies", json!(["127.0.0.1"]));
    let ring = builder.start().await;
    let (nodes, ada) = (ring.nodes(), ring.sign_up("ada").await);
    let api = nodes[0].api(&ada);
    api.put("/files/note").await.expect(201);
    let link = api.post("/shares").json(json!({"path": "/note", "password": "sesame"})).await;
    let unlock = format!("/public/{}/unlock", field(&link, "token"));
    let bob = ring.sign_up("bob").await;
    let as_bob = nodes[0].api(&bob);
    let secret =
        field(&as_bob.post("/totp").json(json!({"password": bob.password})).await, "secret");
    let code = code_at(&secret, jiff::Timestamp::now().as_second().cast_unsigned());
    as_bob.post("/totp/confirm").json(json!({"code": code})).await.expect(200);

    let counts = tokio::join!(
        checked(&nodes, is_login_throttled),
        checked(&nodes, async |node| {
            let login = json!({"username": "bob", "password": bob.password, "code": "wrong"});
            is_throttled(node.anonymous().post("/login").json(login), 2).await
        }),
        checked(&nodes, async |node| {
            is_throttled(node.anonymous().post(&unlock).json(json!({"password": "no"})), 3).await
        }),
        checked(&nodes, async |node| {
            is_throttled(node.anonymous().at_root("GET", "/dav/").basic_auth("cy", "no"), 4).await
        }),
        checked(&nodes, async |node| {
            if node.name() == "b" {
                let mut smtp = Smtp::to(node, "submission").await;
                let guess = format!("AUTH PLAIN {}", BASE64_STANDARD.encode("\0di\0wrong"));
                smtp.ask(&guess, "").await.contains("too many")
            } else {
                Imap::greeted(node)
                    .await
                    .gives("LOGIN di wrong", "NO")
                    .await
                    .status
                    .contains("too many")
            }
        }),
    );
    let counts = <[usize; 5]>::from(counts);
    assert!(counts.iter().all(|count| CHECKED.contains(count)), "{counts:?}");
    // The owner, from elsewhere, is not held up.
    log_in(&nodes[1], "ada", &ada.password)
        .header("x-forwarded-for", "192.0.2.9")
        .await
        .expect(200);
}

#[tokio::test]
async fn a_node_that_was_down_learns_the_counts_and_holds_no_sign_in_up() {
    let ring = Ring::builder(3).set("trusted_proxies", json!(["127.0.0.1"])).start().await;
    let (nodes, ada) = (ring.nodes(), ring.sign_up("ada").await);
    nodes[2].freeze();
    assert!(CHECKED.contains(&checked(&nodes[..2], is_login_throttled).await));
    log_in(&nodes[0], "ada", &ada.password).await.expect(200);
    nodes[2].restart().await;
    assert!(checked(&nodes[2..], is_login_throttled).await < 3);
}

#[tokio::test]
#[ignore = "builds release 1"]
async fn sign_ins_work_and_are_counted_beside_a_node_of_release_1() {
    let ring = Ring::builder(3).set("trusted_proxies", json!(["127.0.0.1"])).build();
    ring.node("c").run_release(Some(1));
    ring.start_all().await;
    let (nodes, ada) = (ring.nodes(), ring.sign_up("ada").await);
    assert!(CHECKED.contains(&checked(&nodes[..2], is_login_throttled).await));
    for node in &nodes {
        log_in(node, "ada", &ada.password).await.expect(200);
    }
}
