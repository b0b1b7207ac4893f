//! Two-step verification.

use std::time::SystemTime;

use futures_util::future::join_all;
use ringbox_tests::Ring;
use serde_json::json;

use super::{all_admit, all_refuse, field, log_in, me_by_password, new_sign_in};

/// What an authenticator with this base32 secret shows at a time.
pub fn code_at(secret: &str, seconds: u64) -> String {
    let digit = |letter| "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".find(letter).unwrap();
    let bits: String = secret.chars().map(|letter| format!("{:05b}", digit(letter))).collect();
    let bytes = std::array::from_fn(|at| u8::from_str_radix(&bits[8 * at..][..8], 2).unwrap());
    let builder = totp_rs::Builder::new().with_secret(totp_rs::Secret::new_stack(bytes));
    builder.build().unwrap().generate(seconds).to_string()
}

#[tokio::test]
async fn each_code_works_once_and_programs_need_an_app_password() {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let api = ring.node("a").api(&ada);
    let proof = json!({"password": ada.password});
    let with_code = |node: usize, code: &str| {
        let body = json!({"username": "ada", "password": ada.password, "code": code});
        ring.node(node).anonymous().post("/login").json(body)
    };

    api.post("/totp").json(json!({"password": "wrong"})).await.expect(403);
    let setup = api.post("/totp").json(proof.clone()).await.expect(200);
    let secret = field(&setup, "secret");
    assert!(field(&setup, "uri").contains(&format!("secret={secret}")));
    assert!(field(&setup, "qr").starts_with("data:image/svg+xml;base64,"));
    all_admit(&ring, |node| me_by_password(node, &ada, &ada.password)).await;

    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let confirm = |code: &str| api.post("/totp/confirm").json(json!({"code": code}));
    confirm("12345").await.expect_error(400, "wrong_code");
    let recovery =
        confirm(&code_at(&secret, now)).await.expect(200).json()["recovery_codes"].take();
    let recovery = |index: usize| recovery[index].as_str().unwrap();

    log_in(&ring.node("b"), "ada", &ada.password).await.expect_error(401, "code_required");
    log_in(&ring.node("b"), "ada", "wrong").await.expect_error(401, "wrong_password");
    with_code(1, &code_at(&secret, now)).await.expect_error(401, "wrong_code");
    for code in [&code_at(&secret, now + 30), &recovery(0).to_uppercase()] {
        let replies = join_all((0..3).map(|node| with_code(node, code).into_future())).await;
        let mut statuses: Vec<_> = replies.iter().map(|reply| reply.status).collect();
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 401, 401]);
    }

    let (_, app_password) = new_sign_in(&api, "app_password").await;
    let dav = |node: &ringbox_tests::Node, password: &str| {
        node.anonymous().at_root("GET", "/dav/").basic_auth("ada", password)
    };
    all_refuse(&ring, |node| dav(node, &ada.password)).await;
    all_admit(&ring, |node| dav(node, &app_password)).await;
    assert_eq!(api.get("/me").await.json()["recovery_codes_left"], 9);

    api.post("/totp/recovery-codes").json(proof.clone()).await.expect(200);
    with_code(2, recovery(1)).await.expect_error(401, "wrong_code");
    api.post("/totp/disable").json(proof).await.expect(204);
    log_in(&ring.node("c"), "ada", &ada.password).await.expect(200);
}
