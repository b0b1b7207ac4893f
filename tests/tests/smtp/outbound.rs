//! Finding other servers, talking to them, and bouncing.

use std::net::IpAddr;

use ringbox_tests::Certificate;
use ringbox_tests::mail_rig::{Manner, Smtp, Tls, letter, listing, source_with};
use serde_json::json;

use super::rig::Rig;
use super::{ADA, assert_holds, put_off_with};

#[tokio::test]
async fn mail_finds_its_server_or_comes_back() {
    let rig = Rig::start(1, &[("mail.first_retry", "100ms")]).await;
    exchangers_are_tried_by_preference(&rig).await;
    with_no_mx_the_address_is_used_and_a_null_mx_fails_at_once(&rig).await;
    each_recipient_has_a_result_of_its_own(&rig).await;
    old_and_broken_servers_get_their_mail(&rig).await;
    a_bounce_is_never_bounced(&rig).await;
    a_loopback_target_is_refused_unless_allowed(&rig).await;
    in_the_end_it_gives_up(&rig).await;
    a_stranger_hears_of_a_mailbox_that_stays_full(&rig).await;
}

async fn exchangers_are_tried_by_preference(rig: &Rig) {
    let Rig { internet, .. } = rig;
    let tls = Tls::Start(Certificate::write(rig.ring.folder()));
    let last = internet.server("last.test", Manner::default());
    let rude = Manner { turns_away: Some("554 go away"), ..Manner::default() };
    let first = internet.server("first.test", rude);
    let _closed_address = internet.closed_port("second.test");
    let second = internet.server("second.test", Manner { tls, ..Manner::default() });
    for (preference, host) in
        [(30, "last.test"), (5, "first.test"), (10, "gone.test"), (20, "second.test")]
    {
        internet.dns.mx("many.test", preference, host);
    }
    let body = format!("..\r\n..dot\r\n{}", "..Words.\r\n".repeat(500_000));
    let data = format!("To: <jörg@many.test>\r\n{}{body}", letter(ADA, "dots"));
    rig.send(ADA, &["jörg@many.test"], &data).await;

    let taken = second.message_for("jörg@many.test").await;
    assert!(taken.under_tls && taken.text.starts_with("DKIM-Signature: "));
    assert!(taken.text.ends_with(&body.replace("..", ".")));
    assert_eq!(taken.mail, "MAIL FROM:<ada@example.test> BODY=8BITMIME SMTPUTF8");
    rig.drained().await;
    assert_eq!((first.connections(), second.taken().len(), last.connections()), (1, 1, 0));
}

async fn with_no_mx_the_address_is_used_and_a_null_mx_fails_at_once(rig: &Rig) {
    let plain = rig.internet.server("plain.test", Manner::default());
    let null = rig.internet.server("null.test", Manner::default());
    rig.internet.dns.mx("null.test", 0, "");

    // A repeat of a submission, as after a lost 250, is sent once.
    rig.send_to("bob@plain.test").await;
    rig.drained().await;
    rig.send_to("bob@plain.test").await;
    rig.send_to("bob@null.test").await;
    rig.send_to("bob@nowhere.test").await;
    assert_holds(&rig.bounce_for("bob@null.test").await, &["Status: 5.1.10", "null MX"]);
    assert_holds(&rig.bounce_for("bob@nowhere.test").await, &["Status: 5.1.2"]);
    rig.drained().await;
    assert_eq!((plain.taken().len(), null.connections()), (1, 0));

    let message = json!({"to": ["long@plain.test"], "subject": "s", "text": "é".repeat(5000)});
    rig.ring.node(0).api(&rig.ada).post("/send").json(message).await.expect(202);
    let text = plain.message_for("long@plain.test").await.text;
    assert!(text.lines().all(|line| line.len() <= 998), "{text}");
}

async fn each_recipient_has_a_result_of_its_own(rig: &Rig) {
    let mixed = rig.internet.server("mixed.test", Manner::default());
    mixed.set_busy(true);
    let to = ["later@mixed.test", "unknown@mixed.test", "bob@mixed.test", ADA];
    rig.send(ADA, &to, &letter(ADA, "mixed")).await;

    let bounce = rig.bounce_for("unknown@mixed.test").await;
    assert_holds(
        &bounce,
        &[
            "multipart/report; report-type=delivery-status",
            "Action: failed\r\nStatus: 5.1.1\r\nRemote-MTA: dns; mixed.test\r\n",
            "Diagnostic-Code: smtp; 550 5.1.1 nobody of that name lives here",
            "Subject: mixed",
        ],
    );
    assert_eq!(bounce.matches("Final-Recipient").count(), 1);
    let waiting = put_off_with(&rig.ring, "mixed.test said: 451 4.7.1 greylisted").await;
    assert_eq!(waiting["recipients"].as_array().unwrap().len(), 1);

    mixed.set_busy(false);
    rig.drained().await;
    let recipients: Vec<_> = mixed.taken().into_iter().map(|taken| taken.recipients).collect();
    assert_eq!(recipients, [["bob@mixed.test"], ["later@mixed.test"]]);
}

async fn old_and_broken_servers_get_their_mail(rig: &Rig) {
    let old = rig.internet.server("old.test", Manner { is_ancient: true, ..Manner::default() });
    let broken =
        rig.internet.server("broken.test", Manner { tls: Tls::Broken, ..Manner::default() });
    let crowd: Vec<_> = (0..150).map(|number| format!("{number}@old.test")).collect();
    let mut to = vec!["jörg@old.test", "bob@broken.test"];
    to.extend(crowd.iter().map(String::as_str));
    rig.send(ADA, &to, &letter(ADA, "old")).await;

    rig.drained().await;
    assert!(!broken.message_for("bob@broken.test").await.under_tls);
    let counts: Vec<_> = old.taken().iter().map(|taken| taken.recipients.len()).collect();
    assert!(counts.iter().sum::<usize>() == 150 && counts.iter().all(|&n| n <= 100), "{counts:?}");
    source_with(&rig.ring.node(0).api(&rig.ada), "INBOX", "Status: 5.6.7").await;
}

async fn a_bounce_is_never_bounced(rig: &Rig) {
    let server = rig.internet.server("quiet.test", Manner::default());
    let api = rig.ring.node(0).api(&rig.ada);
    let before = listing(&api, "INBOX").await.len();
    rig.send("", &["unknown@quiet.test", "bob@quiet.test"], &letter(ADA, "receipt")).await;
    rig.drained().await;
    assert_eq!(server.taken()[0].mail, "MAIL FROM:<>");
    assert_eq!(listing(&api, "INBOX").await.len(), before);
}

async fn a_loopback_target_is_refused_unless_allowed(rig: &Rig) {
    let server = rig.internet.server("inside.test", Manner::default());
    let IpAddr::V4(address) = server.address.ip() else { unreachable!() };
    rig.internet.dns.address("mapped.test", address.to_ipv6_mapped().into());
    rig.internet.dns.mx("pointing.test", 10, "inside.test");

    rig.restart_with("mail.allow_private_targets", false.into()).await;
    for address in ["bob@inside.test", "bob@mapped.test", "bob@pointing.test"] {
        rig.send_to(address).await;
        assert_holds(&rig.bounce_for(address).await, &["Status: 5.4.4", "allow_private_targets"]);
    }
    let mut smtp = Smtp::signed_in(&rig.ring.node(0), &rig.ada).await;
    smtp.ask("MAIL FROM:<ada@example.test>", "250 ").await;
    smtp.ask(&format!("RCPT TO:<bob@[{address}]>"), "553 ").await;
    assert_eq!(server.connections(), 0);
    rig.drained().await;
    rig.ring.set("mail.allow_private_targets", true);
}

async fn in_the_end_it_gives_up(rig: &Rig) {
    let server = rig.internet.server("busy.test", Manner::default());
    server.set_busy(true);
    rig.internet.dns.fail("failing.test");
    rig.restart_with("mail.give_up_after", "1s".into()).await;
    rig.send(ADA, &["later@busy.test", "bob@failing.test"], &letter(ADA, "hopeless")).await;

    assert_holds(&rig.bounce_for("later@busy.test").await, &["Status: 5.4.7", "451 4.7.1"]);
    assert_holds(&rig.bounce_for("bob@failing.test").await, &["Status: 5.4.7", "look-up"]);
    rig.drained().await;
}

async fn a_stranger_hears_of_a_mailbox_that_stays_full(rig: &Rig) {
    let server = rig.internet.server("outside.test", Manner::default());
    let (node, bob) = (rig.ring.node(0), rig.ring.sign_up("bob").await);
    let admin = node.api(&rig.ring.admin().await);
    admin
        .request("PATCH", "/admin/accounts/bob")
        .json(json!({"mail_quota_bytes": 10}))
        .await
        .expect(200);

    // The second report is refused in its turn, and that is the end of it.
    let mut smtp = Smtp::to(&node, "smtp").await;
    for sender in ["eve@outside.test", "unknown@outside.test"] {
        smtp.send(sender, &[ADA, &bob.address()], &letter(sender, "too much")).await;
    }
    let report = server.message_for("eve@outside.test").await;
    assert_eq!(report.mail, "MAIL FROM:<>");
    assert_holds(&report.text, &["DKIM-Signature", "rfc822; bob@example.test", "is full"]);
    rig.drained().await;
    assert_eq!((server.connections(), server.taken().len()), (2, 1));
}
