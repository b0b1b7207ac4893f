//! Junk empties itself.

use std::time::{Duration, Instant};

use ringbox_tests::mail_rig::{letter, listing};
use ringbox_tests::{Api, Ring, eventually};

use super::carry;

const KEEP: Duration = Duration::from_secs(4);
/// What ring time may gain on the test's clock.
const SLACK: Duration = Duration::from_millis(500);

async fn add_old(api: &Api, mailbox: &str, subject: &str) {
    let request = api.post(&format!("/mailboxes/{mailbox}/messages"));
    let request = request.query("received", "2020-01-01T00:00:00Z");
    request.body(letter("x@far.test", subject)).await.expect(201);
}

/// Waits until a message has left Junk, which must be a whole period after `since` or later.
async fn expect_kept_and_then_gone(api: &Api, subject: &str, since: Instant) {
    eventually(&format!("{subject:?} to leave Junk"), || async {
        listing(api, "Junk").await.iter().all(|entry| entry["subject"] != subject)
    })
    .await;
    assert!(since.elapsed() + SLACK >= KEEP, "{subject:?} went after {:?}", since.elapsed());
}

#[tokio::test]
async fn a_message_stays_in_junk_for_the_period_from_when_it_entered() {
    let ring = Ring::builder(1).set("mail.spam.keep_junk", "4s").start().await;
    let api = ring.node(0).api(&ring.sign_up("ada").await);
    add_old(&api, "INBOX", "moved later").await;
    let first_at = Instant::now();
    add_old(&api, "Junk", "rescued").await;
    add_old(&api, "Junk", "first").await;
    carry(&api, "Junk", &[1], "Archive").await;
    expect_kept_and_then_gone(&api, "first", first_at).await;

    let moved_at = Instant::now();
    assert_eq!(carry(&api, "INBOX", &[1], "Junk").await.len(), 1);
    ring.node(0).restart().await;
    expect_kept_and_then_gone(&api, "moved later", moved_at).await;
    assert_eq!(listing(&api, "Archive").await[0]["subject"], "rescued");
}

#[tokio::test]
#[ignore = "builds past releases from git's history"]
async fn what_release_1_left_in_junk_gets_the_whole_period_from_the_upgrade() {
    let ring = Ring::builder(1).build();
    let node = ring.node(0);
    node.run_release(Some(1));
    node.start().await;
    let api = node.api(&ring.sign_up("ada").await);
    add_old(&api, "Junk", "left").await;
    assert!(node.stop().await.success());

    ring.set("mail.spam.keep_junk", "4s");
    node.run_release(None);
    let upgraded_at = Instant::now();
    node.start().await;
    expect_kept_and_then_gone(&api, "left", upgraded_at).await;
}
