//! CONDSTORE and QRESYNC: a client that comes back is told just what it has missed.

use std::collections::BTreeMap;
use std::time::Instant;

use futures_util::future::join_all;
use ringbox_proto::limits::mail::CHANGES_KEPT;
use ringbox_tests::{Node, User, eventually};

use super::client::{Imap, Reply, word_after};
use super::{note, ring_with_ada};
use crate::groups::make_support;

/// A client that keeps a mailbox's flags between connections, as a phone does.
#[derive(Clone, Default)]
struct Phone {
    mailbox: &'static str,
    uid_validity: String,
    modseq: u64,
    flags: BTreeMap<u32, String>,
}

impl Phone {
    async fn first_sync(node: &Node, user: &User, mailbox: &'static str) -> Self {
        let mut imap = Imap::signed_in(node, user).await;
        let opened = imap.gives(&format!("EXAMINE {mailbox} (CONDSTORE)"), "OK").await;
        let modseq = opened.after("HIGHESTMODSEQ").parse().unwrap();
        let uid_validity = opened.after("UIDVALIDITY").to_owned();
        let mut phone = Self { mailbox, uid_validity, modseq, flags: BTreeMap::new() };
        imap.ok("UID FETCH 1:* FLAGS").await.iter().for_each(|line| phone.follow(line));
        phone
    }

    /// Gives the responses that told it something, and checks them against a full listing.
    async fn catch_up(&mut self, node: &Node, user: &User) -> Vec<String> {
        let (mut imap, began) = (with_qresync(node, user).await, Instant::now());
        let Self { mailbox, uid_validity, modseq, .. } = &*self;
        let command = format!("EXAMINE {mailbox} (QRESYNC ({uid_validity} {modseq}))");
        let mut reply = imap.gives(&command, "OK").await;
        let bytes: usize = reply.untagged.iter().map(|line| line.len() + 2).sum();
        println!(
            "caught up on {} messages: {bytes} bytes, {:?}",
            self.flags.len(),
            began.elapsed()
        );
        assert_eq!(reply.after("UIDVALIDITY"), uid_validity);
        self.modseq = reply.after("HIGHESTMODSEQ").parse().unwrap();
        reply.untagged.retain(|line| line.contains(" FETCH ") || line.contains(" VANISHED "));
        reply.untagged.iter().for_each(|line| self.follow(line));
        assert!(self.flags == Self::first_sync(node, user, self.mailbox).await.flags, "{reply:?}");
        reply.untagged
    }

    fn follow(&mut self, line: &str) {
        if let Some(set) = line.strip_prefix("* VANISHED (EARLIER) ") {
            for range in set.split(',') {
                let (first, last) = range.split_once(':').unwrap_or((range, range));
                let gone = first.parse::<u32>().unwrap()..=last.parse().unwrap();
                self.flags.retain(|uid, _| !gone.contains(uid));
            }
        } else if let Some((_, flags)) = line.split_once(" FLAGS (") {
            let flags = flags.split_once(')').unwrap().0.replace("\\Recent", "");
            self.flags
                .insert(word_after(line, "UID").unwrap().parse().unwrap(), flags.trim().into());
        }
    }
}

async fn with_qresync(node: &Node, user: &User) -> Imap {
    let mut imap = Imap::signed_in(node, user).await;
    assert_eq!(imap.ok("ENABLE qresync X-OTHER").await, ["* ENABLED QRESYNC"]);
    imap
}

/// Leaves the mailbox selected, with the UIDs from 1 to `count` and none of them recent.
async fn fill(imap: &mut Imap, mailbox: &str, count: usize) {
    imap.ok(&format!("SELECT {mailbox}")).await;
    imap.append(mailbox, note("one")).await;
    let mut there = 1;
    while there < count {
        let more = there.min(count - there).min(2048);
        imap.ok(&format!("COPY 1:{more} {mailbox}")).await;
        there += more;
    }
    imap.ok(&format!("SELECT {mailbox}")).await;
}

#[tokio::test]
async fn mod_sequences_are_shown_compared_and_never_run_ahead_of_an_expunge() {
    let (ring, ada) = ring_with_ada(1).await;
    let node = ring.node(0);
    let mut plain = Imap::signed_in(&node, &ada).await;
    assert_eq!(plain.ask("SELECT INBOX").await.after("HIGHESTMODSEQ"), "1");
    plain.gives("UID FETCH 1:* FLAGS (CHANGEDSINCE 1 VANISHED)", "BAD ENABLE").await;
    plain.gives("SELECT INBOX (QRESYNC (1 1))", "BAD ENABLE").await;
    fill(&mut plain, "INBOX", 4).await;
    let mut imap = with_qresync(&node, &ada).await;
    imap.ok("SELECT INBOX").await;
    let mut says = async |command: &str, untagged: &[&str], status: &str| {
        assert_eq!(imap.gives(command, status).await.untagged, untagged, "{command}");
    };
    let both = ["* 1 FETCH (MODSEQ (2))", "* 2 FETCH (MODSEQ (3))"];
    says("FETCH 1:2 MODSEQ (CHANGEDSINCE 0)", &both, "OK done").await;
    says("FETCH 1:2 MODSEQ (CHANGEDSINCE 2)", &both[1..], "OK done").await;
    says(
        r"STORE 1:2 (UNCHANGEDSINCE 2) +FLAGS.SILENT (\Draft)",
        &["* 1 FETCH (UID 1 MODSEQ (6))", "* 2 FETCH (UID 2 FLAGS () MODSEQ (3))"],
        "OK [MODIFIED 2]",
    )
    .await;
    let seen = "* 2 FETCH (UID 2 FLAGS (\\Seen) MODSEQ (7) BODY[TEXT] {12}\r\nAbout one.\r\n)";
    says("FETCH 2 BODY[TEXT]", &[seen], "OK [HIGHESTMODSEQ 6]").await;
    says("SEARCH MODSEQ 5", &["* SEARCH 1 2 4 (MODSEQ 7)"], "OK done").await;
    says("SEARCH RETURN (MAX) MODSEQ 5", &[r#"* ESEARCH (TAG "t") MAX 4 MODSEQ 5"#], "OK").await;

    // The expunge has number 8, and cannot be told during a FETCH.
    plain.ok("MOVE 4 Trash").await;
    plain.ok(r"STORE 3 FLAGS \Deleted").await;
    let later = r"* 3 FETCH (UID 3 FLAGS (\Deleted) MODSEQ (9))";
    says("FETCH 1 UID", &[later, "* 1 FETCH (UID 1)"], "OK [HIGHESTMODSEQ 7]").await;
    says("SEARCH 3:4", &["* SEARCH 3"], "OK [EXPUNGEISSUED]").await;
    says("NOOP", &["* VANISHED 4"], "OK [HIGHESTMODSEQ 9]").await;
    says("EXPUNGE", &["* VANISHED 3"], "OK [HIGHESTMODSEQ 10]").await;
    let gone = ["* VANISHED (EARLIER) 3:4"];
    says("UID FETCH 1:* FLAGS (CHANGEDSINCE 7 VANISHED)", &gone, "OK done").await;
    says("FETCH 1:* FLAGS (CHANGEDSINCE 7 VANISHED)", &[], "BAD").await;

    imap.idle().await;
    plain.ok("MOVE 1 Trash").await;
    imap.expect("* VANISHED 1").await;
    imap.expect("* OK [HIGHESTMODSEQ 11]").await;
    imap.write("DONE\r\n").await;
    imap.expect("t OK").await;
    let validity = imap.ask("STATUS INBOX (UIDVALIDITY)").await.after("UIDVALIDITY").to_owned();
    let known = imap.ok(&format!("SELECT INBOX (QRESYNC ({validity} 7 2:3 (1 2)))")).await;
    assert!(known[0].starts_with("* OK [CLOSED]"), "{known:?}");
    assert_eq!(known.last().unwrap(), "* VANISHED (EARLIER) 3");
    assert!(!imap.ok("SELECT INBOX (QRESYNC (1 7))").await.concat().contains("VANISHED"));
}

#[tokio::test]
async fn a_phone_catches_up_through_another_node_after_a_death_and_after_a_recovery() {
    const SHARED: &str = "Shared/support/INBOX";
    let (ring, ada) = ring_with_ada(3).await;
    let ([a, b, c], bob) = (["a", "b", "c"].map(|name| ring.node(name)), ring.sign_up("bob").await);
    make_support(&a.api(&ring.admin().await), &["ada", "bob"]).await;
    let mut colleague = Imap::signed_in(&b, &bob).await;
    fill(&mut colleague, SHARED, 6).await;
    let mut phone = Phone::first_sync(&a, &ada, SHARED).await;
    ring.wait_settled().await;

    // Of several who claim a message at once, through whichever node, one gets it.
    let claim = format!("UID STORE 1 (UNCHANGEDSINCE {}) +FLAGS $Mine", phone.modseq);
    let claims = join_all([&a, &b, &c].map(|node| async {
        let mut imap = Imap::signed_in(node, &ada).await;
        imap.ok(&format!("SELECT {SHARED}")).await;
        imap.gives(&claim, "OK").await
    }));
    let lost = |reply: &&Reply| reply.status.starts_with("OK [MODIFIED 1]");
    assert_eq!(claims.await.iter().filter(lost).count(), 2);

    colleague.ok("UID MOVE 2 Shared/support/Archive").await;
    a.kill();
    colleague.ok("UID MOVE 6 INBOX").await;
    colleague.append(SHARED, note("new")).await;
    let told = phone.catch_up(&c, &ada).await;
    assert_eq!((told[0].as_str(), told.len()), ("* VANISHED (EARLIER) 2,6", 3), "{told:?}");
    assert!(phone.catch_up(&b, &ada).await.is_empty());

    // The phone sees changes that only `b` and `c` ever have, and then both are lost.
    colleague.ok(r"UID STORE 3 +FLAGS \Flagged").await;
    phone.catch_up(&b, &ada).await;
    b.wipe();
    c.wipe();
    a.spawn();
    a.wait_listening().await;
    ring.recover().await.expect(0);
    a.wait_ready().await;
    let before = phone.modseq;
    let told = phone.catch_up(&a, &ada).await;
    assert_eq!((phone.flags[&3].as_str(), phone.flags.contains_key(&7)), ("", false));
    for line in &told[1..] {
        let modseq: u64 = word_after(line, "MODSEQ").unwrap()[1..].parse().unwrap();
        assert!((before + 1..=phone.modseq).contains(&modseq), "{line} after {before}");
    }
    assert!(phone.catch_up(&a, &ada).await.is_empty());
}

/// `RINGBOX_MAILBOX_MESSAGES=100000` makes it a large one.
#[tokio::test]
async fn catching_up_costs_what_changed_and_works_below_the_floor_of_the_log() {
    let count = std::env::var("RINGBOX_MAILBOX_MESSAGES").map_or(600, |it| it.parse().unwrap());
    let (ring, ada) = ring_with_ada(1).await;
    let node = ring.node(0);
    let mut desk = Imap::signed_in(&node, &ada).await;
    fill(&mut desk, "INBOX", count).await;
    let mut phone = Phone::first_sync(&node, &ada, "INBOX").await;
    assert_eq!(phone.flags.len(), count);
    desk.ok(r"UID STORE 7,300 +FLAGS \Seen").await;
    desk.ok("UID MOVE 10:12,* Archive").await;
    desk.append("INBOX", note("new")).await;
    let told = phone.catch_up(&node, &ada).await;
    assert_eq!((&told[0], told.len()), (&format!("* VANISHED (EARLIER) 10:12,{count}"), 4));

    // A small mailbox, whose log soon forgets an expunge. What is gone must then be worked out, and
    // that shows in the reply naming one that the phone knew of already.
    fill(&mut desk, "Drafts", 130).await;
    desk.ok("UID MOVE 1 Trash").await;
    let phone = Phone::first_sync(&node, &ada, "Drafts").await;
    desk.ok("UID MOVE 3 Trash").await;
    desk.ok(r"UID STORE 4 +FLAGS \Seen").await;
    for _ in 0..(CHANGES_KEPT + 640) / 250 {
        desk.ok(r"UID STORE 6:130 +FLAGS.SILENT \Draft").await;
        desk.ok(r"UID STORE 6:130 -FLAGS.SILENT \Draft").await;
    }
    eventually("the log to be trimmed", || async {
        let told = phone.clone().catch_up(&node, &ada).await;
        assert_eq!(told.len(), 1 + 1 + 125);
        told[0] == "* VANISHED (EARLIER) 1,3"
    })
    .await;
}
