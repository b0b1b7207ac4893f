//! One account's mail through many nodes, while they die and are rebuilt.

use std::collections::BTreeMap;

use futures_util::future::join_all;
use ringbox_tests::{Node, Ring, User, eventually};
use serde_json::json;

use super::account::{Account, long_note, note};

const WRITERS: usize = 12;
const MESSAGES_EACH: usize = 10;

async fn check_searches(nodes: &[Node], user: &User, searches: &[(&str, &[&str])]) {
    for node in nodes {
        for (words, found) in searches {
            let subjects = Account::on(node, user).search("INBOX", words).await;
            assert_eq!(subjects, *found, "{words:?} on {}", node.name());
        }
    }
}

#[tokio::test]
async fn search_is_right_on_every_node_and_after_every_replica_is_rebuilt() {
    let ring = Ring::builder(4)
        .set("storage.partitions", 4)
        .set("storage.sweep_every", "200ms")
        .start()
        .await;
    let ada = ring.sign_up("ada").await;
    let mail = Account::on(&ring.node("a"), &ada);
    mail.add("INBOX", note("Picnic", "Bring the blue blanket to the café.")).await;
    mail.add("INBOX", long_note("Minutes", "The blanket order is blue.")).await;
    mail.add("INBOX", note("Tokyo", "明日の会議は東京です")).await;
    let gone = mail.add("INBOX", note("Gone", "blanket")).await;
    mail.change("INBOX", "move", json!({"uids": [gone], "to": "Archive"})).await;
    Account::on(&ring.node("b"), &ring.sign_up("bob").await)
        .add("INBOX", note("Bob's", "blanket"))
        .await;
    let searches: [(&str, &[&str]); 10] = [
        ("BLANKET", &["Minutes", "Picnic"]),
        ("\"blue blanket\"", &["Picnic"]),
        ("cafe", &["Picnic"]),
        ("blank ord", &["Minutes"]),
        ("from:ida@far.test subject:pic", &["Picnic"]),
        ("subject:blanket", &[]),
        ("blanket NOT \"( OR * ^col:", &[]),
        ("*", &[]),
        ("会議", &["Tokyo"]),
        ("議会", &[]),
    ];
    check_searches(&ring.nodes(), &ada, &searches).await;
    let inbox = mail.mailbox("INBOX").await;

    for node in ring.nodes() {
        ring.wait_settled().await;
        node.wipe();
        node.start().await;
    }
    ring.wait_settled().await;
    check_searches(&ring.nodes(), &ada, &searches).await;
    assert_eq!(mail.search("Archive", "blanket").await, ["Gone"]);
    assert_eq!(mail.mailbox("INBOX").await, inbox);
}

#[tokio::test]
async fn many_writers_on_all_nodes_never_collide_even_while_each_node_is_killed() {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let through = |number: usize| Account::on(&ring.node(number % 3), &ada);
    let validity = through(0).mailbox("INBOX").await["uid_validity"].clone();

    let written = join_all((0..WRITERS).map(async |writer| {
        let (mail, mut uids) = (through(writer), Vec::new());
        for number in 0..MESSAGES_EACH {
            uids.push(mail.add("INBOX", note(&format!("{writer}.{number}"), "")).await);
            mail.change("INBOX", "flags", json!({"uids": [1], "add": [format!("w{writer}")]}))
                .await;
        }
        assert!(uids.is_sorted());
        uids
    }))
    .await;
    let mut uids = written.concat();
    uids.sort_unstable();
    assert_eq!(uids, Vec::from_iter(1..=(WRITERS * MESSAGES_EACH) as u64));
    assert_eq!(through(1).read("INBOX", 1).await["flags"].as_array().unwrap().len(), WRITERS);

    let mut expected = uids.len();
    for (round, victim) in ring.nodes().into_iter().enumerate() {
        let write = async |writer: usize| {
            for number in 0..3 {
                let raw = long_note(&format!("round {round} {writer}.{number}"), "");
                let mut node = writer;
                eventually("a message to be taken", || {
                    node += 1;
                    let request = through(node).adding("INBOX", &raw).query("once", "");
                    async {
                        request
                            .try_send()
                            .await
                            .is_ok_and(|reply| [200, 201].contains(&reply.status))
                    }
                })
                .await;
                if (writer, number) == (0, 0) {
                    victim.kill();
                }
            }
        };
        join_all((0..WRITERS).map(write)).await;
        expected += 3 * WRITERS;
        victim.start().await;
    }

    let listing = through(0).list("INBOX").await;
    let by_subject =
        BTreeMap::from_iter(listing.iter().map(|one| (one["subject"].as_str(), &one["uid"])));
    assert_eq!((listing.len(), by_subject.len()), (expected, expected));
    for node in 0..3 {
        let inbox = through(node).mailbox("INBOX").await;
        assert_eq!(through(node).list("INBOX").await, listing);
        assert_eq!((&inbox["uid_validity"], &inbox["unseen"]), (&validity, &json!(expected)));
    }
}
