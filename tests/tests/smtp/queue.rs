//! Mail that waits, what the admin does with it, and the relay.

use std::fs;

use ringbox_tests::mail_rig::{Internet, Manner, Smtp, Tls, letter, listing};
use ringbox_tests::{Certificate, Ring};
use serde_json::{Value, json};

use super::{ADA, assert_holds, put_off_with, queue_when};

#[tokio::test]
async fn with_look_ups_off_mail_waits_and_the_admin_lists_and_drops_it() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada, admin) = (ring.node(0), ring.sign_up("ada").await, ring.admin().await);
    let cli = ring.cli(&admin);
    cli.run(&["queue", "list"]).await.expect(0).says("The queue is empty.");
    let mut smtp = Smtp::signed_in(&node, &ada).await;
    for number in 0..20 {
        let data = letter(ADA, &number.to_string()) + &"x".repeat(20_000) + "\r\n";
        smtp.send(ADA, &["bob@far.test"], &data).await;
    }
    let is_tried = |message: &Value| message["attempts"] == 1;
    let all =
        queue_when(&ring, "attempts", |all| all.len() == 20 && all.iter().all(is_tried)).await;
    cli.run(&["queue", "list"]).await.expect(0).says("to <bob@far.test>: DNS look-ups are off");

    let (api, mut paged, mut after) = (node.api(&admin), Vec::new(), json!(""));
    while let Some(id) = after.as_str() {
        let page = api.get("/admin/queue").query("limit", 3).query("after", id).await.json();
        paged.extend_from_slice(page["messages"].as_array().unwrap());
        after = page["next"].clone();
    }
    assert_eq!(paged, all);
    api.get("/admin/queue?after=nonsense").await.expect(400);

    let ids: Vec<_> = all.iter().map(|message| message["id"].as_str().unwrap()).collect();
    node.api(&ada).get("/admin/queue").await.expect(403);
    node.api(&ada).post(&format!("/admin/queue/{}/retry", ids[0])).await.expect(403);
    node.api(&ada).delete(&format!("/admin/queue/{}", ids[0])).await.expect(403);
    cli.run(&["queue", "drop", ids[0]]).await.expect(0);
    cli.run(&["queue", "drop", ids[0]]).await.expect(1);
    cli.run(&["queue", "retry", "nonsense"]).await.expect(1).says("no such message");
    assert!(ring.chunk_bytes() > 0);
    for id in &ids[1..] {
        api.delete(&format!("/admin/queue/{id}")).await.expect(204);
    }
    ringbox_tests::eventually("the bytes to be freed", || async { ring.chunk_bytes() == 0 }).await;
    assert!(listing(&node.api(&ada), "INBOX").await.is_empty());
}

#[tokio::test]
async fn a_blocked_port_points_to_the_relay_which_must_prove_itself() {
    let internet = Internet::start().await;
    let ring = internet.ring(1).set("mail.first_retry", "1h").start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let cli = ring.cli(&ring.admin().await);
    let certificate = Certificate::write(ring.folder());
    let manner = |tls| Manner { tls, login: Some(("me", "sesame")), ..Manner::default() };
    let relay = internet.server("relay.test", manner(Tls::Start(certificate.clone())));
    let plain = internet.server("plain.test", manner(Tls::None));
    let _blocked = internet.closed_port("far.test");

    Smtp::signed_in(&node, &ada).await.send(ADA, &["bob@far.test"], &letter(ADA, "one")).await;
    let waiting = put_off_with(&ring, "cannot connect to far.test").await;
    let error = waiting["recipients"][0]["error"].as_str().unwrap();
    assert_holds(error, &["is probably blocked", "set \"relay\""]);

    let retry = ["queue", "retry", waiting["id"].as_str().unwrap()];
    let use_relay = async |host: &str, tls: &str| {
        let port = relay.address.port();
        let settings = json!({
            "host": host, "port": port, "tls": tls, "username": "me", "password_file": "password",
        });
        ring.set("mail.relay", settings);
        node.restart().await;
    };
    let fails_with = async |text: &str| {
        cli.run(&retry).await.expect(0);
        put_off_with(&ring, text).await;
    };
    ring.set("mail.allow_private_targets", false);
    node.set_env("SSL_CERT_FILE", certificate.ca.to_str().unwrap());
    use_relay("plain.test", "starttls").await;
    fails_with("does not offer STARTTLS").await;
    // The certificate is for 127.0.0.1, and not for this name of it.
    use_relay("relay.test", "starttls").await;
    fails_with("TLS with relay.test failed").await;
    assert_eq!((plain.sign_ins(), relay.sign_ins()), (0, 0));

    use_relay("127.0.0.1", "starttls").await;
    fails_with("cannot read the relay's password").await;
    fs::write(ring.folder().join("password"), "wrong\n").unwrap();
    fails_with("535 5.7.8 wrong password").await;
    fs::write(ring.folder().join("password"), "sesame\n").unwrap();
    cli.run(&retry).await.expect(0);
    let taken = relay.message_for("bob@far.test").await;
    assert!(taken.under_tls && taken.text.starts_with("DKIM-Signature: "));
    queue_when(&ring, "an empty queue", <[_]>::is_empty).await;

    let elsewhere = Internet::start().await;
    let implicit = elsewhere.server("relay.test", manner(Tls::Implicit(certificate)));
    ring.set("mail.relay.port", implicit.address.port());
    ring.set("mail.relay.tls", "implicit");
    ring.set("mail.dns", "off");
    node.restart().await;
    Smtp::signed_in(&node, &ada).await.send(ADA, &["bob@far.test"], &letter(ADA, "two")).await;
    assert!(implicit.message_for("bob@far.test").await.under_tls);
    assert!(listing(&node.api(&ada), "INBOX").await.is_empty());
}
