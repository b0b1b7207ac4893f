//! What an admin does to accounts.

use ringbox_tests::{Ring, eventually, random_bytes};
use serde_json::{Value, json};

use super::{all_refuse, log_in, me_by_password, me_by_token, new_sign_in};

#[tokio::test]
async fn an_admin_disables_resets_limits_and_promotes() {
    let ring = Ring::start(1).await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let admin = node.api(&ring.admin().await);
    let change = |body: Value| admin.request("PATCH", "/admin/accounts/ada").json(body);
    let (_, token) = new_sign_in(&node.api(&ada), "api_token").await;

    change(json!({"drive_quota_bytes": 10})).await.expect(200);
    node.api(&ada).put("/files/a").body("eleven long").await.expect(507);
    assert_eq!(change(json!({"mail_quota_bytes": 7})).await.json()["drive_quota_bytes"], 10);
    change(json!({"drive_quota_bytes": null})).await.expect(200);
    node.api(&ada).put("/files/a").body("eleven long").await.expect(201);
    change(json!({"disable": true})).await.expect_error(400, "invalid_json");

    change(json!({"disabled": true})).await.expect(200);
    log_in(&node, "ada", &ada.password).await.expect_error(401, "account_disabled");
    me_by_token(&node, &token).await.expect_error(401, "account_disabled");
    me_by_password(&node, &ada, &ada.password).await.expect(401);
    change(json!({"disabled": false})).await.expect(200);
    me_by_token(&node, &ada.token).await.expect(401);
    me_by_token(&node, &token).await.expect(200);

    change(json!({"password": "short", "admin": true})).await.expect(400);
    assert_eq!(admin.get("/admin/accounts/ADA").await.json()["admin"], false);
    change(json!({"password": "set by the admin", "admin": true})).await.expect(200);
    me_by_token(&node, &token).await.expect(401);
    let promoted = node.api(&node.anonymous().log_in("ada", "set by the admin").await);
    for name in ["admin", "ada"] {
        let route = format!("/admin/accounts/{name}");
        promoted.delete(&route).await.expect_error(409, "protected_account");
        promoted.request("PATCH", &route).json(json!({"admin": false})).await.expect(409);
    }
    let page = promoted.get("/admin/accounts?limit=1").await.expect(200).json();
    assert_eq!((&page["accounts"][0]["username"], &page["next"]), (&json!("ada"), &json!("ada")));
    let page = promoted.get("/admin/accounts?after=ada").await.json();
    assert_eq!((&page["accounts"][0]["username"], &page["next"]), (&json!("admin"), &json!(null)));
}

#[tokio::test]
async fn a_deleted_account_frees_its_space_and_only_an_admin_gives_its_name_again() {
    let ring = Ring::builder(3).set("storage.sweep_every", "200ms").start().await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    node.api(&ada).put("/files/a/b").body(random_bytes(1, 100_000)).await.expect(201);
    node.api(&ada).put("/kv/row/column").body("value").await.expect(200);
    assert!(ring.chunk_bytes() > 0);

    let admin = ring.node("b").api(&ring.admin().await);
    admin.delete("/admin/accounts/ada").await.expect(204);
    admin.delete("/admin/accounts/ada").await.expect(404);
    assert_eq!(admin.get("/admin/accounts").await.json()["accounts"].as_array().unwrap().len(), 1);
    all_refuse(&ring, |node| me_by_token(node, &ada.token)).await;

    let again = json!({"username": "ada", "password": ada.password});
    node.anonymous().post("/signup").json(again.clone()).await.expect_error(409, "username_taken");
    admin.post("/admin/accounts").json(again).await.expect(201);
    let namesake = node.api(&node.anonymous().log_in("ada", &ada.password).await);
    namesake.get("/files/a/b").await.expect(404);
    namesake.get("/kv/row/column").await.expect(404);
    me_by_token(&node, &ada.token).await.expect(401);
    eventually("the chunks to be freed", || async { ring.chunk_bytes() == 0 }).await;
    let erased = |node: &ringbox_tests::Node| node.log().contains("erased what a deleted account");
    eventually("the erasure to end", || async { ring.nodes().iter().any(erased) }).await;
}
