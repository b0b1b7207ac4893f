//! Mail while nodes die.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::join_all;
use ringbox_tests::mail_rig::{Internet, Manner, Smtp, letter, listing};
use ringbox_tests::{Ring, eventually, eventually_within, run};
use tokio::process::Command;

use super::{ADA, STRANGER, dns_records, queue_when};

const SENDERS: usize = 8;
/// How many more messages each sender must have had taken before the test goes on.
const STRETCH: usize = 4;
/// The promise for a message whose node has died.
const TAKEOVER: Duration = Duration::from_secs(30);
const LIST_FIELD: &str = "List-Unsubscribe: <https://example.test/leave>\r\n";

async fn offer(address: SocketAddr, data: &str) -> io::Result<String> {
    let mut smtp = Smtp::connect(address).await?;
    let greeting = smtp.reply().await?;
    if greeting.starts_with("220 ") {
        smtp.try_send(STRANGER, &[ADA], data).await
    } else {
        Ok(greeting)
    }
}

#[tokio::test]
async fn eight_senders_lose_and_repeat_nothing_while_each_node_is_killed() {
    let ring = Ring::builder(3).mail_ports().start().await;
    let ada = ring.sign_up("ada").await;
    let doors: Vec<_> = ring.nodes().iter().map(|node| node.address("smtp")).collect();
    let taken: [AtomicUsize; SENDERS] = Default::default();
    let is_over = AtomicBool::new(false);

    // Like a real server, a sender offers each message to one node after another until it is taken.
    let sender = async |me: usize| {
        let turn = AtomicUsize::new(me);
        while !is_over.load(Relaxed) {
            let number = taken[me].load(Relaxed);
            let padding = "Words.\r\n".repeat(number % 3 * 2000);
            let data = letter(STRANGER, &format!("{me} {number}")) + &padding;
            eventually("a node to take a message", || async {
                let reply = offer(doors[turn.fetch_add(1, Relaxed) % doors.len()], &data).await?;
                assert!(!reply.starts_with('5'), "refused for good: {reply}");
                if reply.starts_with("250 ") { Ok(()) } else { Err(io::Error::other(reply)) }
            })
            .await;
            taken[me].fetch_add(1, Relaxed);
        }
    };
    let stretch = async || {
        let goals = taken.each_ref().map(|count| count.load(Relaxed) + STRETCH);
        let is_reached =
            || taken.iter().zip(goals).all(|(count, goal)| count.load(Relaxed) >= goal);
        eventually("every sender to get on", || async { is_reached() }).await;
    };
    let killer = async {
        for node in ring.nodes() {
            stretch().await;
            node.kill();
            stretch().await;
            node.start().await;
        }
        stretch().await;
        is_over.store(true, Relaxed);
    };
    tokio::join!(join_all((0..SENDERS).map(&sender)), killer);

    queue_when(&ring, "an empty queue", <[_]>::is_empty).await;
    let subjects = |me: usize| (0..taken[me].load(Relaxed)).map(move |n| (format!("{me} {n}"), 1));
    let expected: BTreeMap<_, _> = (0..SENDERS).flat_map(subjects).collect();
    for node in ring.nodes() {
        let mut found = BTreeMap::new();
        for message in listing(&node.api(&ada), "INBOX").await {
            *found.entry(message["subject"].as_str().unwrap().to_owned()).or_insert(0) += 1;
        }
        assert_eq!(found, expected, "on node {}", node.name());
    }
    println!("{} messages", expected.len());
}

#[tokio::test]
async fn without_a_quorum_every_answer_is_temporary() {
    let ring = Ring::builder(3).mail_ports().start().await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let mut begun = Smtp::to(&node, "smtp").await;
    begun.ask("MAIL FROM:<>", "250 ").await;
    begun.ask("RCPT TO:<ada@example.test>", "250 ").await;
    begun.ask("DATA", "354 ").await;
    ring.node("b").kill();
    ring.node("c").kill();

    let data = letter(STRANGER, "put off");
    let unknown = async {
        let mut smtp = Smtp::to(&node, "smtp").await;
        smtp.ask("MAIL FROM:<>", "250 ").await;
        smtp.ask("RCPT TO:<nobody@example.test>", "451 ").await;
        smtp.ask("DATA", "451 ").await;
    };
    // "\0nobody\0password"
    let sign_in = async {
        let mut smtp = Smtp::to(&node, "submission").await;
        smtp.ask("AUTH PLAIN AG5vYm9keQBwYXNzd29yZA==", "454 ").await;
    };
    let ended = format!("{data}.");
    tokio::join!(begun.ask(&ended, "451 "), unknown, sign_in);

    ring.start_all().await;
    begun.send("", &[ADA], &data).await;
    queue_when(&ring, "an empty queue", <[_]>::is_empty).await;
    assert_eq!(listing(&node.api(&ada), "INBOX").await.len(), 1);

    node.api(&ring.admin().await).post("/admin/nodes/a/suspend").await.expect(202);
    eventually("a suspended node to send senders on", || async {
        Smtp::connect(node.address("smtp")).await.is_err()
    })
    .await;
}

#[tokio::test]
#[ignore = "needs python3-dkim"]
async fn mail_queued_on_a_killed_node_reaches_the_second_mx_once_and_signed() {
    let internet = Internet::start().await;
    let _first = internet.closed_port("first.far.test");
    let second = internet.server("second.far.test", Manner::default());
    let ring = internet.ring(3).start().await;
    let ada = ring.sign_up("ada").await;
    let records = dns_records(&ring).await;
    let key = records.iter().find(|record| record["name"] == "ringbox._domainkey.example.test");
    let key = key.unwrap()["value"].as_str().unwrap();

    // Node a takes them all, and dies in the middle of sending some of them.
    second.set_silent(true);
    let mut smtp = Smtp::signed_in(&ring.node("a"), &ada).await;
    let mut sent = 0;
    let orphans = loop {
        let body = "..Dots,  spaces \r\nand a bare\rCR\r\n \r\n\r\n".repeat(sent % 2 * 1000 + 1);
        let data = format!("{LIST_FIELD}{}{body}", letter(ADA, &sent.to_string()));
        // The third host makes each a destination of its own, so none waits for a connection.
        let domain = format!("{sent}.far.test");
        for (preference, host) in [(10, "first.far.test"), (20, "second.far.test"), (30, &domain)] {
            internet.dns.mx(&domain, preference, host);
        }
        smtp.send(ADA, &[&format!("bob@{domain}")], &data).await;
        sent += 1;
        eventually("an attempt at each", || async { second.connections() == sent }).await;
        let queue = queue_when(&ring, "a listing", |queue| queue.len() == sent).await;
        let on_a = queue.iter().filter(|message| message["sending_on"] == "a").count();
        if (1..sent).contains(&on_a) {
            break on_a;
        }
    };
    ring.node("a").kill();
    let are_taken_over = || async { second.connections() >= sent + orphans };
    eventually_within(TAKEOVER, "the takeover", are_taken_over).await;
    // The other attempts have by now outlasted a lease, and must still be the only ones.
    second.set_silent(false);
    queue_when(&ring, "an empty queue", <[_]>::is_empty).await;
    assert_eq!((second.taken().len(), second.connections()), (sent, sent + orphans));

    let verify = async |text: &str| {
        let script = "import dkim, sys\n\
            dns = {b'ringbox._domainkey.example.test.': sys.argv[1].encode()}\n\
            print(dkim.verify(sys.stdin.buffer.read(), dnsfunc=lambda name, **_: dns.get(name)))";
        let mut python = Command::new("/usr/bin/python3");
        run(python.args(["-c", script, key]), text.as_bytes()).await.expect(0).stdout == "True\n"
    };
    for number in 0..sent {
        let text = second.message_for(&format!("bob@{number}.far.test")).await.text;
        assert!(verify(&text).await, "{text}");
    }
    let text = &second.taken()[0].text;
    assert!(!verify(&text.replace("Hello.", "Hullo.")).await);
    assert!(!verify(&text.replace("/leave", "/stay")).await);
    assert!(!verify(&format!("From: <bob@example.test>\r\n{text}")).await);
}
