//! One mailbox through several nodes, also while they fail.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use ringbox_tests::eventually;
use ringbox_tests::mail_rig::Smtp;
use serde_json::json;

use super::client::{Imap, Reply, word_after};
use super::{note, ring_with_ada};

const WRITERS: u64 = 9;
const ROUNDS: usize = 12;

#[tokio::test]
async fn a_change_through_any_door_reaches_idlers_on_every_node() {
    let (ring, ada) = ring_with_ada(3).await;
    let mut idlers = Vec::new();
    for node in ring.nodes() {
        let mut imap = Imap::in_inbox(&node, &ada).await;
        imap.idle().await;
        idlers.push(imap);
    }
    let mut all_see = async |response: &str| {
        for idler in &mut idlers {
            idler.wait_for(response).await;
        }
    };
    let mut smtp = Smtp::to(&ring.node("a"), "smtp").await;
    smtp.send("bob@elsewhere.test", &[&ada.address()], &note("by SMTP")).await;
    all_see("* 1 EXISTS").await;
    let letter = json!({"to": [ada.address()], "subject": "by webmail", "text": "Hello"});
    ring.node("b").api(&ada).post("/send").json(letter).await.expect(202);
    all_see("* 2 EXISTS").await;
    let mut imap = Imap::in_inbox(&ring.node("c"), &ada).await;
    imap.ok(r"STORE 2 +FLAGS \Flagged").await;
    all_see(r"* 2 FETCH (UID 2 FLAGS (\Flagged").await;
    imap.ok("MOVE 1 Archive").await;
    all_see("* 1 EXPUNGE").await;

    idlers[0].write("DONE\r\n").await;
    idlers[0].expect("t OK").await;
    ring.node("a").stop().await;
    idlers[0].expect("* BYE [UNAVAILABLE] this node is stopping").await;
    imap.append("INBOX", note("with a node down")).await;
    idlers[1].wait_for("* 2 EXISTS").await;
}

/// A client's picture of a mailbox, built from nothing but the responses that it is sent.
struct Follower {
    imap: Imap,
    /// By sequence number: the UID and the flags, once they are known.
    messages: Vec<Option<(u32, String)>>,
}

impl Follower {
    fn follow(&mut self, reply: &Reply) {
        for response in &reply.untagged {
            let words: Vec<_> = response.splitn(4, ' ').collect();
            let Ok(number) = words[1].parse::<usize>() else { continue };
            match words[2] {
                "EXISTS" => {
                    assert!(number >= self.messages.len(), "the mailbox shrank: {response}");
                    self.messages.resize(number, None);
                }
                "EXPUNGE" => _ = self.messages.remove(number - 1),
                "FETCH" => {
                    let uid = word_after(response, "UID").unwrap().parse().unwrap();
                    let flags = response.split_once("FLAGS (").unwrap().1.trim_end_matches(')');
                    let flags: BTreeSet<_> = flags.split(' ').collect();
                    let flags = flags.into_iter().filter(|flag| !["", "\\Recent"].contains(flag));
                    let flags = flags.collect::<Vec<_>>().join(" ");
                    let old = self.messages[number - 1].replace((uid, flags));
                    assert!(old.is_none_or(|old| old.0 == uid), "renumbered: {response}");
                }
                _ => {}
            }
        }
    }

    async fn run(&mut self, command: &str) -> Reply {
        let reply = self.imap.gives(command, "OK").await;
        self.follow(&reply);
        reply
    }

    /// Asks only about the messages that it has never been told of.
    async fn catch_up(&mut self) {
        self.run("NOOP").await;
        while let Some(at) = self.messages.iter().position(Option::is_none) {
            self.run(&format!("FETCH {}:{} (UID FLAGS)", at + 1, self.messages.len())).await;
        }
    }

    /// Gives the UIDs that it appended, moved away and deleted.
    async fn work(&mut self, seed: u64) -> [Vec<u32>; 3] {
        let mut random = StdRng::seed_from_u64(seed);
        let [mut appended, mut moved, mut deleted] = [vec![], vec![], vec![]];
        for round in 0..ROUNDS {
            let reply = self.imap.append("INBOX", note(&format!("{seed}.{round}"))).await;
            self.follow(&reply);
            appended.push(reply.appended_uid());
            self.catch_up().await;
            if self.messages.is_empty() {
                continue;
            }
            let number = random.random_range(1..=self.messages.len());
            let uid = self.messages[number - 1].as_ref().unwrap().0;
            match random.random_range(0..5) {
                0 => {
                    let reply = self.run(&format!("UID MOVE {uid} Archive")).await;
                    moved.extend(
                        reply.untagged.iter().any(|r| r.contains("COPYUID")).then_some(uid),
                    );
                }
                1 => {
                    self.run(&format!(r"STORE {number} +FLAGS \Deleted")).await;
                    self.run("EXPUNGE").await;
                    deleted.push(uid);
                }
                2 => _ = self.run(&format!("STORE 1:* +FLAGS writer{seed}")).await,
                _ => _ = self.run(&format!(r"UID STORE {uid} +FLAGS (\Seen round{round})")).await,
            }
        }
        [appended, moved, deleted]
    }
}

#[tokio::test]
async fn many_writers_on_several_nodes_never_fail_and_end_with_one_view() {
    let (ring, ada) = ring_with_ada(3).await;
    let mut writers = Vec::new();
    for index in 0..WRITERS {
        let imap = Imap::in_inbox(&ring.node(index as usize % 3), &ada).await;
        writers.push(Follower { imap, messages: Vec::new() });
    }
    let done = join_all(writers.iter_mut().zip(0..).map(|(writer, seed)| writer.work(seed))).await;
    let [appended, moved, deleted] = [0, 1, 2].map(|kind| {
        let mut uids: Vec<u32> = done.iter().flat_map(|lists| lists[kind].clone()).collect();
        uids.sort_unstable();
        uids
    });
    assert_eq!(appended, (1..=WRITERS as u32 * ROUNDS as u32).collect::<Vec<_>>());
    assert!(moved.is_sorted_by(|a, b| a < b), "a message was moved twice: {moved:?}");

    let imap = Imap::signed_in(&ring.node(0), &ada).await;
    let mut fresh = Follower { imap, messages: Vec::new() };
    fresh.run("SELECT INBOX").await;
    fresh.catch_up().await;
    let left: BTreeMap<_, _> = fresh.messages.iter().flatten().cloned().collect();
    let spared = appended.iter().filter(|uid| !moved.contains(uid) && !deleted.contains(uid));
    assert!(left.keys().eq(spared), "{left:?} after moving {moved:?} and deleting {deleted:?}");
    let archived = fresh.run("STATUS Archive (MESSAGES)").await;
    assert_eq!(archived.after("MESSAGES"), moved.len().to_string());
    for writer in &mut writers {
        writer.catch_up().await;
        assert_eq!(writer.messages, fresh.messages);
    }
}

#[tokio::test]
async fn without_a_quorum_every_answer_is_unavailable() {
    let (ring, ada) = ring_with_ada(3).await;
    let node = ring.node("a");
    let mut writer = Imap::in_inbox(&node, &ada).await;
    writer.append("INBOX", note("kept")).await;
    let mut idler = Imap::in_inbox(&node, &ada).await;
    idler.idle().await;
    let mut asking = Vec::new();
    for command in [
        "NOOP",
        "SELECT INBOX",
        "SELECT Nowhere",
        "LIST \"\" *",
        "LSUB \"\" *",
        "STATUS INBOX (MESSAGES)",
        "UID FETCH 1:* FLAGS",
        "FETCH 1 BODY.PEEK[]",
        "UID SEARCH ALL",
        "STORE 1 +FLAGS \\Seen",
        "APPEND Drafts {2+}\r\nhi",
    ] {
        asking.push((Imap::in_inbox(&node, &ada).await, command));
    }
    for command in ["LOGIN ada wrong", "LOGIN nobody wrong"] {
        asking.push((Imap::greeted(&node).await, command));
    }

    ring.node("b").kill();
    ring.node("c").kill();
    let refusals = asking.iter_mut().map(|(imap, command)| imap.gives(command, "NO [UNAVAILABLE]"));
    for refusal in join_all(refusals).await {
        // A SELECT that fails has still closed the mailbox before it.
        let closes = |line: &String| line.starts_with("* OK [CLOSED]");
        assert!(refusal.untagged.iter().all(closes), "{refusal:?}");
    }
    idler.expect("* NO [UNAVAILABLE]").await;

    // The same connections go on once the ring is back.
    ring.node("b").start().await;
    node.wait_ready().await;
    let ready = || async { node.api(&ada).get("/mailboxes/INBOX/messages").await };
    eventually("a fresh listing", || async { !ready().await.is_stale() }).await;
    assert_eq!(writer.append("INBOX", note("after")).await.appended_uid(), 2);
    idler.wait_for("* 2 EXISTS").await;
}

#[tokio::test]
async fn a_suspended_node_turns_programs_away() {
    let (ring, ada) = ring_with_ada(3).await;
    let node = ring.node("c");
    let mut idler = Imap::in_inbox(&node, &ada).await;
    idler.idle().await;
    ring.node("a").api(&ring.admin().await).post("/admin/nodes/c/suspend").await.expect(202);
    idler.wait_for("* BYE [UNAVAILABLE] this node is suspended").await;
    let is_refused =
        || async { tokio::net::TcpStream::connect(node.address("imap")).await.is_err() };
    ringbox_tests::eventually("the port to close", is_refused).await;
}
