//! Sessions, app passwords and API tokens: where they work, how they end, and guessing.

use ringbox_tests::{Ring, eventually};
use serde_json::json;

use super::{all_admit, all_refuse, log_in, me_by_password, me_by_token, new_sign_in};

#[tokio::test]
async fn a_sign_in_works_on_every_node_and_ends_on_every_node() {
    let ring = Ring::start(4).await;
    let ada = ring.sign_up("ada").await;
    let api = ring.node("a").api(&ada);
    let new_session = async || ring.node("b").anonymous().log_in("ada", &ada.password).await.token;

    let session = new_session().await;
    all_admit(&ring, |node| me_by_token(node, &session)).await;
    ring.node("c").anonymous().with_token(&session).post("/logout").await.expect(204);
    me_by_token(&ring.node("c"), &session).await.expect_error(401, "invalid_token");
    all_refuse(&ring, |node| me_by_token(node, &session)).await;

    let (id, app_password) = new_sign_in(&api, "app_password").await;
    all_admit(&ring, |node| me_by_password(node, &ada, &app_password)).await;
    api.delete(&format!("/sign-ins/{id}")).await.expect(204);
    api.delete(&format!("/sign-ins/{id}")).await.expect(404);
    all_refuse(&ring, |node| me_by_password(node, &ada, &app_password)).await;

    let (session, (_, token)) = (new_session().await, new_sign_in(&api, "api_token").await);
    all_admit(&ring, |node| me_by_token(node, &session)).await;
    all_admit(&ring, |node| me_by_token(node, &token)).await;
    all_admit(&ring, |node| me_by_password(node, &ada, &ada.password)).await;
    let change = |old| api.post("/password").json(json!({"old": old, "new": "a new password"}));
    change("not the old one").await.expect_error(403, "wrong_password");
    change(&ada.password).await.expect(204);
    // Another node may still admit the ended session for a moment, but not let it leave an heir.
    let heir = json!({"kind": "api_token", "name": "heir"});
    let late = ring.node("d").anonymous().with_token(&session).post("/sign-ins").json(heir).await;
    assert!([401, 409].contains(&late.status), "{late:?}");
    all_admit(&ring, |node| me_by_password(node, &ada, "a new password")).await;
    all_refuse(&ring, |node| me_by_token(node, &session)).await;
    all_refuse(&ring, |node| me_by_token(node, &token)).await;
    all_refuse(&ring, |node| me_by_password(node, &ada, &ada.password)).await;

    ring.node("a").kill();
    all_admit(&ring, |node| me_by_token(node, &ada.token)).await;
}

#[tokio::test]
async fn sign_ins_are_listed_kept_as_hashes_and_managed_only_by_their_owner() {
    let ring = Ring::start(1).await;
    let (node, ada, bob) = (ring.node("a"), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let api = node.api(&ada);
    log_in(&node, "ada", &ada.password).header("user-agent", "Phone/1").await.expect(200);
    let (id, token) = new_sign_in(&api, "api_token").await;
    let (_, app_password) = new_sign_in(&api, "app_password").await;

    let first = api.get("/sign-ins?limit=3").await.expect(200).json();
    let rest = api.get("/sign-ins").query("after", first["next"].as_str().unwrap()).await.json();
    let all = [first, rest].map(|page| page["sign_ins"].as_array().unwrap().clone()).concat();
    let kinds: Vec<_> = all.iter().map(|it| it["kind"].as_str().unwrap()).collect();
    assert_eq!(kinds, ["app_password", "session", "session", "api_token"]);
    assert_eq!(all.iter().filter(|it| it["current"] == true).count(), 1);
    assert!(all.iter().any(|it| it["name"] == "Phone/1" && it["address"] == "127.0.0.1"));

    node.api(&bob).delete(&format!("/sign-ins/{id}")).await.expect(404);
    me_by_password(&node, &bob, &app_password).await.expect(401);
    log_in(&node, "ada", &app_password).await.expect(401);
    let script = node.anonymous().with_token(&token);
    script.delete("/sign-ins").await.expect_error(403, "login_required");
    script.post("/sign-ins").json(json!({"kind": "api_token", "name": "x"})).await.expect(403);

    api.delete("/sign-ins").await.expect(204);
    let change = json!({"old": ada.password, "new": "a new password", "keep_programs": true});
    api.post("/password").json(change).await.expect(204);
    assert_eq!(api.get("/sign-ins").await.json()["sign_ins"].as_array().unwrap().len(), 3);
    script.get("/me").await.expect(200);

    node.kill();
    let files = walkdir::WalkDir::new(node.data()).into_iter().map(Result::unwrap);
    let files = files.filter(|file| file.file_type().is_file());
    let bytes: Vec<u8> = files.flat_map(|file| std::fs::read(file.path()).unwrap()).collect();
    let stored = String::from_utf8_lossy(&bytes).into_owned() + &node.log();
    assert!(stored.contains("$argon2id$"));
    for secret in [&ada.token, &ada.password, &token, &app_password] {
        assert!(!stored.contains(secret), "{secret} is on disk");
    }
}

#[tokio::test]
async fn wrong_passwords_are_slowed_and_the_owner_still_gets_in() {
    let ring = Ring::builder(1).set("trusted_proxies", json!(["127.0.0.1"])).start().await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let (_, app_password) = new_sign_in(&node.api(&ada), "app_password").await;
    let from = |address: &str, password: &str| {
        log_in(&node, "ada", password).header("x-forwarded-for", address)
    };

    for _ in 0..5 {
        from("192.0.2.1", "wrong").await.expect(401);
    }
    let refusal = eventually("too many attempts", || async {
        Some(from("192.0.2.1", "wrong").await).filter(|reply| reply.status == 429)
    })
    .await;
    assert!(refusal.expect_error(429, "too_many_attempts").header("retry-after").is_some());
    // A phone behind the same address is not held up.
    me_by_password(&node, &ada, &app_password)
        .header("x-forwarded-for", "192.0.2.1")
        .await
        .expect(200);

    for host in 10..40 {
        from(&format!("192.0.2.{host}"), "wrong").await.expect(401);
    }
    from("192.0.2.10", "wrong").await.expect(401);
    from("192.0.2.10", "wrong").await.expect(429);
    from("198.51.100.1", "a slip").await.expect(401);
    from("198.51.100.1", &ada.password).await.expect(200);
}
