//! No secret reaches a log, with every crate's logging turned all the way up.

use std::time::SystemTime;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{ADMIN_PASSWORD, Api, Node, Ring, User, run};
use serde_json::json;

use super::belongings::{Belongings, SHARE_PASSWORD, text_at};
use super::peers::key_of;
use super::rules::walk_as_owner;

const RING_SECRET: &str = "the secret of a ring whose logs are searched";
const METRICS_TOKEN: &str = "a-token-for-the-metrics";
const MISTYPED: &str = "nearly-the-right-password";
const NEW_PASSWORD: &str = "a password that comes later";

/// The ways in which a log line could spell these bytes.
fn spellings(secret: &[u8]) -> Vec<String> {
    let escaped = format!("{:?}", Bytes::copy_from_slice(secret));
    let mut all = vec![
        String::from_utf8_lossy(secret).into_owned(),
        escaped[2..escaped.len() - 1].to_owned(),
        format!("{secret:?}").trim_matches(['[', ']']).to_owned(),
        secret.iter().map(|byte| format!("{byte:02x}")).collect(),
    ];
    // Within longer base64, it may start at any of three places.
    for rest in (0..3).map(|skipped| &secret[skipped..]) {
        all.push(BASE64_STANDARD.encode(&rest[..rest.len() / 3 * 3]));
    }
    all
}

#[tokio::test]
async fn no_secret_reaches_a_log_at_trace_level() {
    let builder = Ring::builder(2).mail_ports().set("storage.partitions", 2);
    let builder = builder.env("RUST_LOG", "trace,openraft=trace,sqlx=trace");
    let builder = builder.env("RINGBOX_SECRET", RING_SECRET);
    let ring = builder.env("RINGBOX_METRICS_TOKEN", METRICS_TOKEN).start().await;
    let (node, ada, admin) = (ring.node("b"), ring.sign_up("ada").await, ring.admin().await);
    let owned = Belongings::make(&node, &ada).await;
    let mut texts = ["$app_password", "$share", "$key"].map(|name| owned.fill(name)).to_vec();
    texts.extend([&ada.password, &ada.token, &admin.token].map(String::clone));
    let fixed =
        [RING_SECRET, METRICS_TOKEN, MISTYPED, NEW_PASSWORD, ADMIN_PASSWORD, SHARE_PASSWORD];
    texts.extend(fixed.map(str::to_owned));
    let mut secrets = vec![key_of(RING_SECRET).to_vec()];

    for password in [&ada.password, &texts[0], MISTYPED] {
        sign_in_everywhere(&node, password).await;
    }
    // People type a password where the name goes.
    node.anonymous().at_root("GET", "/dav/").basic_auth(MISTYPED, "ada").await.expect(401);
    node.anonymous().with_token(METRICS_TOKEN).at_root("GET", "/metrics").await.expect(200);
    let cookie = format!("ringbox_session={}", ada.token);
    node.anonymous().get("/me").header("cookie", cookie).await.expect(200);
    node.anonymous().at_root("GET", &owned.fill("/s/$share")).await.expect(200);
    walk_as_owner(&node.api(&ada), &ada, &owned).await;

    let invitation = node.api(&admin).post("/admin/invitations").json(json!({})).await;
    texts.push(text_at(&invitation, "/code"));
    let token = node.api(&ada).post("/sign-ins").json(json!({"kind": "api_token", "name": "a"}));
    texts.push(text_at(&token.await, "/secret"));
    secrets.push(sign_with_dkim(&node, &admin, &ada).await);
    secrets.push(turn_on_totp(&node.api(&ada), &ada, &mut texts).await);
    let change = json!({"old": ada.password, "new": NEW_PASSWORD});
    node.api(&ada).post("/password").json(change).await.expect(204);

    let backup = run(&mut ring.node_command(&["backup", "backup"]), b"").await.expect(0);
    let mut logs = backup.stdout + &backup.stderr;
    for route in ["/admin/events", "/admin/audit"] {
        logs += &node.api(&admin).get(route).await.expect(200).text();
    }
    ring.kill_all();
    logs.extend(ring.nodes().iter().map(Node::log));
    assert!(logs.contains(" TRACE "));
    secrets.extend(texts.into_iter().map(String::into_bytes));
    for spelling in secrets.iter().flat_map(|secret| spellings(secret)) {
        if logs.contains(&spelling) {
            let line = logs.lines().find(|line| line.contains(&spelling)).unwrap_or_default();
            panic!("{spelling:?} is logged: {line:.1000}");
        }
    }
}

/// With the password in its place, and in commands that are malformed.
async fn sign_in_everywhere(node: &Node, password: &str) {
    let plain = BASE64_STANDARD.encode(format!("\0ada\0{password}"));
    // A door that turned every password away unread would have none to log.
    let (status, imap, smtp_reply) =
        if password == MISTYPED { (401, "NO", "535 ") } else { (200, "OK", "235 ") };
    node.anonymous().at_root("GET", "/dav/").basic_auth("ada", password).await.expect(status);
    node.anonymous().post("/login").json(json!(password)).await.expect(400);
    Imap::greeted(node).await.gives(&format!("LOGIN ada \"{password}"), "BAD").await;
    for command in [format!("LOGIN ada \"{password}\""), format!("AUTHENTICATE PLAIN {plain}")] {
        Imap::greeted(node).await.gives(&command, imap).await;
    }
    let mut smtp = Smtp::to(node, "submission").await;
    smtp.ask(&plain, "500 ").await;
    smtp.ask(&format!("AUTH PLAIN {plain}"), smtp_reply).await;
}

/// Gives a piece of the key's modulus. The private key holds it, so a log of that key would too.
async fn sign_with_dkim(node: &Node, admin: &User, ada: &User) -> Vec<u8> {
    let records = node.api(admin).get("/admin/dns").await.expect(200).text();
    let public = records.split("k=rsa; p=").nth(1).unwrap().split('"').next().unwrap();
    // Look-ups are off, so it is signed and stays in the queue.
    let mut smtp = Smtp::signed_in(node, ada).await;
    smtp.send(&ada.address(), &["someone@rig.test"], &letter(&ada.address(), "signed")).await;
    BASE64_STANDARD.decode(public).unwrap()[100..124].to_vec()
}

/// Gives the key, and adds its text and the recovery codes to `texts`.
async fn turn_on_totp(api: &Api, ada: &User, texts: &mut Vec<String>) -> Vec<u8> {
    let setup = api.post("/totp").json(json!({"password": ada.password})).await.expect(200);
    let text = text_at(&setup, "/secret");
    let digits = text.chars().map(|it| "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".find(it).unwrap());
    let bits: String = digits.map(|digit| format!("{digit:05b}")).collect();
    let key = std::array::from_fn(|at| u8::from_str_radix(&bits[8 * at..][..8], 2).unwrap());
    let totp = totp_rs::Builder::new().with_secret(totp_rs::Secret::new_stack(key)).build();
    let code = totp.unwrap().generate(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs());
    let codes = api.post("/totp/confirm").json(json!({"code": code.to_string()})).await.expect(200);
    let codes = codes.json()["recovery_codes"].take();
    let login = json!({"username": "ada", "password": ada.password, "code": codes[0]});
    api.post("/login").json(login).await.expect(200);
    texts.extend(codes.as_array().unwrap().iter().map(|code| code.as_str().unwrap().to_owned()));
    texts.push(text);
    key.to_vec()
}
