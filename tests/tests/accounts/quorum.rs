//! What a node says when it has lost its quorum.

use futures_util::future::join_all;
use ringbox_tests::{Node, Ring, User, eventually};

use super::{log_in, me_by_password, me_by_token};

/// Leaves node `a` alone, with a copy of a file and of a cell.
async fn lone_node(ring: &Ring) -> (Node, User) {
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    node.api(&ada).put("/kv/row/column").body("value").await.expect(200);
    node.api(&ada).put("/files/file").body("bytes").await.expect(201);
    ring.wait_settled().await;
    ring.node("b").kill();
    ring.node("c").kill();
    let is_unready = || async { node.anonymous().at_root("GET", "/readyz").await.status == 503 };
    eventually("a to miss the others", is_unready).await;
    (node, ada)
}

#[tokio::test]
async fn what_is_found_is_marked_stale_and_nothing_is_said_to_be_missing_or_wrong() {
    let ring = Ring::start(3).await;
    let (node, ada) = lone_node(&ring).await;
    let api = node.api(&ada);
    let cell = api.get("/kv/row/column").await.expect(200);
    assert!(cell.is_stale() && cell.text() == "value", "{cell:?}");

    let mut other_token = ada.token.clone();
    other_token.replace_range(30..40, "AAAAAAAAAA");
    let unanswerable = [
        api.get("/kv/row/other"),
        api.get("/kv/empty"),
        api.get("/kv/row/column").header("if-match", "\"0\""),
        api.put("/kv/row/column").body("new"),
        api.get("/files/other"),
        api.at_root("PROPFIND", "/dav/").header("depth", "1"),
        api.at_root("GET", "/dav/file"),
        me_by_token(&node, &other_token),
        me_by_password(&node, &ada, "wrong"),
        log_in(&node, "nobody", "wrong"),
    ];
    for reply in join_all(unanswerable.map(IntoFuture::into_future)).await {
        reply.expect(503);
    }
}

#[tokio::test]
async fn stale_replies_can_be_turned_off() {
    let ring = Ring::builder(3).set("storage.stale_reads", false).start().await;
    let (node, ada) = lone_node(&ring).await;
    node.api(&ada).get("/kv/row/column").await.expect_error(503, "unavailable");
}
