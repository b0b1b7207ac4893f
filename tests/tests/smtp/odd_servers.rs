//! Servers that are old, odd, busy or broken.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use ringbox_proto::limits::delivery::{CONNECTIONS_EACH, FAILURES_BEFORE_REST};
use ringbox_tests::mail_rig::Answer::{Say, SayAndHangUp, Usual};
use ringbox_tests::mail_rig::{Scripted, Smtp, letter, listing, source_with};
use serde_json::json;

use super::rig::Rig;
use super::{ADA, assert_holds, queue_when};

#[tokio::test]
async fn odd_servers_get_their_mail_once_and_good_mail_does_not_bounce() {
    // Each attempt but the first is one that the test asks for.
    let rig = Rig::start(1, &[("mail.first_retry", "1h")]).await;
    sloppy_replies_are_understood(&rig).await;
    a_server_that_hangs_up_on_ehlo_gets_helo(&rig).await;
    too_many_recipients_go_in_the_next_transaction(&rig).await;
    a_refusal_after_another_server_has_put_it_off_is_not_final(&rig).await;
    nor_is_one_for_want_of_tls_that_failed(&rig).await;
    one_copy_goes_out_when_the_last_reply_fails(&rig).await;
    what_is_no_reply_delivers_nothing(&rig).await;
    a_failing_destination_is_left_alone(&rig).await;
    a_silent_server_holds_up_no_other_and_connections_are_reused(&rig).await;
    a_kept_connection_that_takes_no_more_is_replaced(&rig).await;
    assert!(listing(&rig.api(), "INBOX").await.is_empty());
    a_refusal_in_the_middle_of_the_message_is_heard(&rig).await;
    nothing_is_sent_that_a_server_has_not_offered_to_take(&rig).await;
    forwarded_mail_goes_intact_or_comes_back_in_seven_bits(&rig).await;
    the_fields_for_leaving_a_list_are_signed(&rig).await;
}

fn plain(rig: &Rig, host: &str) -> Scripted {
    rig.internet.scripted(host, |_| Usual)
}

/// A server that gives `reply` to each command with this start.
fn answering(rig: &Rig, host: &str, start: &'static str, reply: &'static str) -> Scripted {
    rig.internet
        .scripted(host, move |heard| if heard.line.starts_with(start) { Say(reply) } else { Usual })
}

async fn sloppy_replies_are_understood(rig: &Rig) {
    let server = rig.internet.scripted("sloppy.test", |heard| match heard.line.get(..4) {
        None if heard.line.is_empty() => Say("\r\nWelcome\r\n220-één\n220\n"),
        Some("EHLO") => Say("250-hi\r\n250-size\r\n250-\r\n250 X-Ü=1\r\n"),
        Some("RCPT") => Say("251 will forward\r\n"),
        Some("DATA") => Say("354\r\n\r\n"),
        _ => Say("250\r\n"),
    });
    // Its MX record holds an address.
    rig.internet.dns.mx("numeric.test", 10, &server.address.ip().to_string());
    rig.send(ADA, &["bob@numeric.test"], &(letter(ADA, "sloppy") + &"Words.\r\n".repeat(50_000)))
        .await;
    rig.drained().await;
    let copy = &server.copies(1).await[0];
    assert_eq!(copy.mail, format!("MAIL FROM:<{ADA}> SIZE={}", copy.text.len()));
}

async fn a_server_that_hangs_up_on_ehlo_gets_helo(rig: &Rig) {
    for (host, last_words) in [("mute.test", ""), ("curt.test", "500 what?\r\n")] {
        let server = rig.internet.scripted(host, move |heard| {
            if heard.line.starts_with("EHLO") { SayAndHangUp(last_words) } else { Usual }
        });
        rig.send_to(&format!("bob@{host}")).await;
        server.copies(1).await;
        assert!(server.visits().commands[1].starts_with("HELO "));
        // It may be a modern server that is restarting, so what it seems to lack is not final.
        rig.send_to(&format!("jörg@{host}")).await;
        rig.drop_when_put_off("only addresses in ASCII").await;
    }
}

async fn too_many_recipients_go_in_the_next_transaction(rig: &Rig) {
    for (host, reply) in [("few.test", "452 4.5.3 enough\r\n"), ("older.test", "552 enough\r\n")] {
        let server = rig.internet.scripted(host, move |heard| {
            if heard.line.starts_with("RCPT") && heard.recipients == 2 { Say(reply) } else { Usual }
        });
        let to = Vec::from_iter((0..11).map(|number| format!("{number}@{host}")));
        rig.send(ADA, &Vec::from_iter(to.iter().map(String::as_str)), &letter(ADA, host)).await;
        rig.drained().await;
        let copies = server.visits().copies;
        assert_eq!(Vec::from_iter(copies.into_iter().flat_map(|copy| copy.recipients)), to);
    }
}

async fn a_refusal_after_another_server_has_put_it_off_is_not_final(rig: &Rig) {
    for (domain, start) in [("grey.test", "RCPT"), ("shy.test", "")] {
        let (first, second) = (format!("first.{domain}"), format!("second.{domain}"));
        let _first = answering(rig, &first, start, "451 4.7.1 later\r\n");
        let second_server = answering(rig, &second, "RCPT", "554 5.7.1 no relaying\r\n");
        rig.internet.dns.mx(domain, 10, &first);
        rig.internet.dns.mx(domain, 20, &second);
        rig.send_to(&format!("bob@{domain}")).await;
        rig.drop_when_put_off(if start.is_empty() { "554 5.7.1" } else { "451 4.7.1" }).await;
        assert_eq!(second_server.visits().connections, 1);
    }
}

async fn nor_is_one_for_want_of_tls_that_failed(rig: &Rig) {
    for (host, start, reply) in [
        ("strict.test", "MAIL", "530 5.7.0 must issue a STARTTLS command first\r\n"),
        ("stricter.test", "RCPT", "550 encryption required\r\n"),
    ] {
        let _server = rig.internet.scripted(host, move |heard| match heard.line {
            line if line.starts_with("EHLO") => Say("250-hi\r\n250 STARTTLS\r\n"),
            "STARTTLS" => Say("454 4.7.0 TLS not available\r\n"),
            line if line.starts_with(start) => Say(reply),
            _ => Usual,
        });
        rig.send_to(&format!("bob@{host}")).await;
        rig.drop_when_put_off(reply.trim()).await;
    }
}

async fn one_copy_goes_out_when_the_last_reply_fails(rig: &Rig) {
    for (host, reply, text) in [
        ("closing.test", "421 4.3.0 closing\r\n", "421 4.3.0"),
        ("lost.test", "", "hung up"),
        ("filter.test", "451 4.3.0 the filter is down\r\n", "451 4.3.0"),
    ] {
        let servers = [(); 3].map(|()| {
            rig.internet.scripted(
                host,
                move |heard| if heard.line == "." { SayAndHangUp(reply) } else { Usual },
            )
        });
        let copies = || servers.each_ref().map(|server| server.visits().copies.len());
        rig.send_to(&format!("bob@{host}")).await;
        let waiting = rig.put_off(text, 1).await;
        assert_eq!(copies(), [1, 0, 0]);
        // The address that failed is now tried last.
        rig.retry(&waiting).await;
        rig.put_off(text, 2).await;
        assert_eq!(copies(), [1, 1, 0]);
        rig.drop_when_put_off(text).await;
    }
}

async fn what_is_no_reply_delivers_nothing(rig: &Rig) {
    let endless = "250-more\r\n".repeat(10_000).leak();
    for (host, start, reply, text) in [
        ("endless.test", "EHLO", &*endless, "too long"),
        ("eager.test", "DATA", "250 ok\r\n", "250 ok"),
    ] {
        let server = rig.internet.scripted(host, move |heard| match heard.line {
            line if line.starts_with(start) || line.starts_with("HELO") => Say(reply),
            _ => Usual,
        });
        rig.send_to(&format!("bob@{host}")).await;
        rig.drop_when_put_off(text).await;
        assert!(server.visits().copies.is_empty());
    }
}

async fn a_failing_destination_is_left_alone(rig: &Rig) {
    let is_busy = Arc::new(AtomicBool::new(true));
    let seen = is_busy.clone();
    let server = rig.internet.scripted("mx.weary.test", move |_| {
        if seen.load(Relaxed) { SayAndHangUp("421 4.7.0 slow down\r\n") } else { Usual }
    });
    let mut waiting = Vec::new();
    for number in 0..6 {
        rig.internet.dns.mx(&format!("{number}.weary.test"), 10, "mx.weary.test");
        rig.send_to(&format!("bob@{number}.weary.test")).await;
        waiting = queue_when(&rig.ring, "an attempt at each", |queue| {
            queue.len() > number && queue.iter().all(|message| message["attempts"] == 1)
        })
        .await;
    }
    assert_eq!(server.visits().connections, FAILURES_BEFORE_REST as usize);
    is_busy.store(false, Relaxed);
    for message in &waiting {
        assert_holds(message["recipients"][0]["error"].as_str().unwrap(), &["421 4.7.0 slow down"]);
        rig.retry(message).await;
    }
    rig.drained().await;
    assert_eq!(server.visits().copies.len(), 6);
}

async fn a_silent_server_holds_up_no_other_and_connections_are_reused(rig: &Rig) {
    const BACKLOG: usize = 40;
    let (silent, healthy) = (plain(rig, "silent.test"), plain(rig, "healthy.test"));
    silent.set_silent(true);
    let mut smtp = Smtp::signed_in(&rig.ring.node(0), &rig.ada).await;
    for number in 0..BACKLOG {
        smtp.send(ADA, &["bob@silent.test"], &letter(ADA, &format!("silent {number}"))).await;
    }
    queue_when(&rig.ring, "the backlog to be put back", |queue| {
        let waits =
            |message: &&serde_json::Value| message.to_string().contains("waits for its turn");
        queue.iter().filter(waits).count() == BACKLOG - CONNECTIONS_EACH
    })
    .await;
    rig.send_to("bob@healthy.test").await;
    healthy.copies(1).await;
    assert_eq!(silent.visits().connections, CONNECTIONS_EACH);
    let queue = queue_when(&rig.ring, "only the backlog", |queue| queue.len() == BACKLOG).await;
    assert!(queue.iter().all(|message| message["attempts"] == 0));

    silent.set_silent(false);
    rig.drained().await;
    let visits = silent.visits();
    assert_eq!(visits.copies.len(), BACKLOG);
    assert!(visits.connections < BACKLOG, "no connection carried two messages");
}

async fn a_kept_connection_that_takes_no_more_is_replaced(rig: &Rig) {
    let server = rig.internet.scripted("mx.once.test", |heard| match heard.line.get(..4) {
        Some("MAIL") if heard.messages == 1 => Say("554 one message a session\r\n"),
        Some("RCPT") if heard.recipients == 1 => Say("452 one recipient a message\r\n"),
        _ => Usual,
    });
    rig.internet.dns.mx("once.test", 10, "mx.once.test");
    rig.send(ADA, &["bob@once.test", "eve@once.test"], &letter(ADA, "once")).await;
    rig.drained().await;
    assert_eq!((server.visits().copies.len(), server.visits().connections), (2, 2));
}

async fn a_refusal_in_the_middle_of_the_message_is_heard(rig: &Rig) {
    let server = answering(rig, "hasty.test", "DATA", "354 go on\r\n552 5.3.4 too large\r\n");
    rig.send(ADA, &["bob@hasty.test"], &(letter(ADA, "large") + &"Words.\r\n".repeat(50_000)))
        .await;
    assert_holds(
        &rig.bounce_for("bob@hasty.test").await,
        &["Status: 5.3.4", "552 5.3.4 too large"],
    );
    assert!(server.visits().copies.is_empty());
}

async fn nothing_is_sent_that_a_server_has_not_offered_to_take(rig: &Rig) {
    let server = answering(rig, "seven.test", "EHLO", "250-hi\r\n250 SIZE 5000\r\n");
    let text = "Content-Type: text/plain; charset=utf-8\r\n\r\nGrüße\r\n";
    let sealed =
        format!("Content-Type: multipart/signed; boundary=b\r\n\r\n--b\r\n{text}--b--\r\n");
    for (to, rest, status) in [
        ("large@seven.test", format!("\r\n{}", "Words.\r\n".repeat(1000)), "5.3.4"),
        ("sealed@seven.test", sealed, "5.6.3"),
        ("header@seven.test", format!("Cc: <jörg@far.test>\r\n{text}"), "5.6.9"),
    ] {
        rig.send(ADA, &[to], &format!("From: <{ADA}>\r\n{rest}")).await;
        assert_holds(&rig.bounce_for(to).await, &[&format!("Status: {status}")]);
    }
    let data = format!("From: <{ADA}>\r\nTo: <bob@bücher.test>\r\nSubject: Grüße\r\n{text}");
    rig.send(ADA, &["bob@seven.test"], &data).await;
    rig.drained().await;
    let copies = server.visits().copies;
    assert!(copies.len() == 1 && copies[0].text.is_ascii(), "{copies:?}");
}

async fn forwarded_mail_goes_intact_or_comes_back_in_seven_bits(rig: &Rig) {
    let modern = answering(rig, "modern.test", "EHLO", "250-hi\r\n250 8BITMIME\r\n");
    let (old, origin) = (plain(rig, "ancient.test"), plain(rig, "origin.test"));
    let admin = rig.ring.node(0).api(&rig.ring.admin().await);
    let to = json!({"to": ["bob@modern.test", "bob@ancient.test"]});
    assert!(admin.put("/admin/aliases/team").json(to).await.status < 300);
    let data = letter("eve@origin.test", "forward") + "Grüße\r\n";
    Smtp::to(&rig.ring.node(0), "smtp")
        .await
        .send("eve@origin.test", &["team@example.test"], &data)
        .await;

    let (copy, bounce) = (&modern.copies(1).await[0], &origin.copies(1).await[0]);
    assert!(copy.text.ends_with(&data) && !copy.text.contains("DKIM-Signature"), "{}", copy.text);
    assert!(copy.mail.ends_with(" BODY=8BITMIME") && old.visits().copies.is_empty());
    assert_eq!((&*bounce.mail, &*bounce.recipients[0]), ("MAIL FROM:<>", "eve@origin.test"));
    assert_holds(&bounce.text, &["Status: 5.6.3", "Original-Recipient: rfc822; team@example.test"]);
    assert!(bounce.text.is_ascii());
}

async fn the_fields_for_leaving_a_list_are_signed(rig: &Rig) {
    let server = plain(rig, "reader.test");
    let fields = "List-Unsubscribe: <https://example.test/leave>\r\n\
                  List-Unsubscribe-Post: List-Unsubscribe=One-Click\r\n";
    let mut signed = Vec::new();
    for (number, fields) in [fields, ""].into_iter().enumerate() {
        rig.send(ADA, &["bob@reader.test"], &(fields.to_owned() + &letter(ADA, "news"))).await;
        let text = server.copies(number + 1).await.remove(number).text;
        let names = text.split(';').find_map(|tag| tag.trim().strip_prefix("h=")).unwrap();
        signed.push(names.split(':').filter(|name| name.trim().starts_with("List-Unsub")).count());
    }
    assert_eq!(signed, [2, 0]);
}

#[tokio::test]
async fn another_node_sends_what_one_cannot_and_the_sender_is_warned_once() {
    let rig = Rig::start(3, &[("mail.first_retry", "1h"), ("mail.warn_after", "3s")]).await;
    let server = plain(&rig, "far.test");
    // Nothing listens on the port that these two call.
    let blocked = ringbox_tests::reserve_ports();
    let mut config = rig.ring.config();
    config["mail"]["remote_port"] = blocked.address(0).port().into();
    config["mail"]["give_up_after"] = "1ms".into();
    for node in ["a", "b"].map(|name| rig.ring.node(name)) {
        node.stop().await;
        node.spawn_with_config(&config);
        node.wait_ready().await;
    }
    rig.ring.wait_balanced().await;
    for number in 0..20 {
        rig.send_to(&format!("{number}@far.test")).await;
    }
    server.copies(20).await;
    rig.drained().await;
    assert_eq!(server.visits().copies.len(), 20);
    assert!(["a", "b"].iter().any(|name| rig.ring.node(*name).log().contains("cannot connect")));
    assert!(listing(&rig.api(), "INBOX").await.is_empty());

    for name in ["a", "b"] {
        rig.ring.node(name).restart().await;
    }
    let _busy = answering(&rig, "busy.test", "RCPT", "451 4.2.1 not now\r\n");
    let automatic = "Auto-Submitted: auto-generated\r\n".to_owned() + &letter(ADA, "cron");
    rig.send(ADA, &["cron@busy.test"], &automatic).await;
    rig.send("", &["receipt@busy.test"], &letter(ADA, "receipt")).await;
    rig.send(ADA, &["bob@busy.test", "bob@far.test"], &letter(ADA, "late")).await;
    let warning = source_with(&rig.api(), "INBOX", "Action: delayed").await;
    assert_holds(
        &warning,
        &["bob@busy.test", "Status: 4.2.1", "Will-Retry-Until", "Subject: late"],
    );
    assert!(!warning.contains("bob@far.test") && !warning.contains("Hello."), "{warning}");

    // Further attempts, on whichever node, add no warning.
    rig.ring.node("c").kill();
    for _ in 0..2 {
        let is_at_rest = |queue: &[serde_json::Value]| {
            queue.len() == 3 && queue.iter().all(|message| message["sending_on"].is_null())
        };
        for message in queue_when(&rig.ring, "no attempt under way", is_at_rest).await {
            rig.retry(&message).await;
            queue_when(&rig.ring, "another attempt", |queue| {
                queue
                    .iter()
                    .any(|it| it["id"] == message["id"] && it["attempts"] != message["attempts"])
            })
            .await;
        }
    }
    queue_when(&rig.ring, "only the three", |queue| queue.len() == 3).await;
    assert_eq!(listing(&rig.api(), "INBOX").await.len(), 1);
}
