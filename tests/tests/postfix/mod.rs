//! A real Postfix exchanges mail with a ring of three, while each node in turn is killed.

mod far_side;

use std::collections::{BTreeMap, BTreeSet};

use ringbox_tests::mail_rig::{Internet, Smtp, listing};
use ringbox_tests::network::{Link, in_private_as_root};
use ringbox_tests::{Api, Node, Ring, User, eventually};
use serde_json::{Value, json};

use self::far_side::FarSide;

const ADA: &str = "ada@example.test";
const FORWARD: &str = "carol@third.test";
const RULES: &str = r#"require ["fileinto", "copy"];
if header :contains "subject" "order" { redirect :copy "carol@third.test"; fileinto "Orders"; }
"#;
/// One with no kill, and then one for each node.
const ROUNDS: usize = 4;
/// Messages each way in a round. The node is killed after half of them.
const EACH: usize = 8;

/// Each writes two orders in a row, which often reach different nodes at once. The last of each
/// round has written before.
fn customer(number: usize) -> String {
    format!("bob{}@far.test", if number % EACH == EACH - 1 { 0 } else { number / 2 })
}

fn message(from: &str, to: &str, subject: &str) -> String {
    let (id, date) = (subject.replace(' ', "."), "Sat, 02 Jan 2027 10:00:00 +0000");
    format!(
        "From: <{from}>\r\nTo: <{to}>\r\nSubject: {subject}\r\nDate: {date}\r\n\
         Message-ID: <{id}@desk.test>\r\n\r\nTwo  spaces, and one at the end \r\n{}",
        "Words.\r\n".repeat(subject.len() % 2 * 2000)
    )
}

/// Each node has an address of its own and port 25, and the DNS has just what the ring asks for.
async fn start_ring(internet: &Internet) -> Ring {
    let ring = internet.ring(3).set("mail.remote_port", 25).set("mail.first_retry", "1s").build();
    far_side::serve_dns(ring.config()["mail"]["dns"].as_str().unwrap().parse().unwrap()).await;
    ring.set("mail.dns", format!("{}:53", far_side::ADDRESS));
    // With a public name, the mail ports show certificates of the ring's authority.
    ring.set("public_name", "home.example.test");
    for (index, node) in ring.nodes().iter().enumerate() {
        Link::new(node.name(), index + 1).plug_in(node);
        let address = node.address("http").ip();
        ring.set(&format!("nodes.{index}.smtp"), format!("{address}:25"));
        let host = format!("{}.example.test", node.name());
        internet.dns.address(&host, address);
        ring.set(&format!("nodes.{index}.host"), host);
    }
    ring.start_all().await;
    ring.wait_status("level 2", |status| status["feature_level"] == 2).await;
    let listed = ring.node(0).api(&ring.admin().await).get("/admin/dns").await.expect(200).json();
    for record in listed["records"].as_array().unwrap() {
        let [name, kind, value] = ["name", "type", "value"].map(|it| record[it].as_str().unwrap());
        match kind {
            "MX" => internet.dns.mx(name, 10, value.split_once(' ').unwrap().1),
            "TXT" => internet.dns.txt(name, value),
            _ => {}
        }
    }
    ring
}

async fn write_out(node: &Node, ada: &User, number: usize) {
    let to = format!("dora{number}@far.test");
    let text = message(ADA, &to, &format!("offer {number}"));
    Smtp::signed_in(node, ada).await.send(ADA, &[&to], &text).await;
}

async fn orders(api: &Api) -> Vec<String> {
    let subject = |entry: &Value| entry["subject"].as_str().unwrap().to_owned();
    listing(api, "Orders").await.iter().map(subject).collect()
}

#[track_caller]
fn assert_holds(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "not all of {parts:?} in:\n{text}");
}

#[tokio::test]
#[ignore = "needs root, namespaces, postfix, python3-authheaders and python3-spf"]
async fn nothing_is_lost_or_acted_on_twice_and_all_checks_pass_while_nodes_are_killed() {
    in_private_as_root(async {
        let internet = Internet::start().await;
        let ring = start_ring(&internet).await;
        let (ada, admin) = (ring.sign_up("ada").await, ring.admin().await);
        let api = ring.node(0).api(&ada);
        api.post("/mailboxes").json(json!({"name": "Orders"})).await.expect(201);
        let holiday = json!({"enabled": true, "subject": "Away", "text": "Back soon."});
        for request in [api.put("/mail/sieve").body(RULES), api.put("/mail/vacation").json(holiday)]
        {
            let reply = request.await;
            assert!(reply.status < 300, "{reply:?}");
        }
        let far =
            FarSide::start(&internet.dns, &api.at_root("GET", "/ca.pem").await.expect(200).text())
                .await;
        let all = 0..ROUNDS * EACH;
        let order = |number| message(&customer(number), ADA, &format!("order {number}"));
        let signed = far.sign(all.clone().map(order).collect()).await;

        // For each kill, what the node handed to Postfix just before. It may have missed the 250s.
        let mut in_doubt = Vec::<BTreeSet<String>>::new();
        let mut desk = far.submission().await;
        for round in 0..ROUNDS {
            let (victim, witness) = (ring.node((round + 2) % 3), ring.node(round % 3));
            let address = victim.address("http").ip().to_string();
            let earlier = far.ids_from(&address).len();
            for number in round * EACH..(round + 1) * EACH {
                if round > 0 && number % EACH == EACH / 2 {
                    victim.kill();
                }
                let running = ring.running();
                write_out(&running[number % running.len()], &ada, number).await;
                desk.send(&customer(number), &[ADA], &signed[number]).await;
            }
            let api = witness.api(&ada);
            eventually("the orders", || async { orders(&api).await.len() >= (round + 1) * EACH })
                .await;
            if round > 0 {
                in_doubt.push(far.ids_from(&address).into_iter().skip(earlier).collect());
                victim.start().await;
            } else {
                wait_until_quiet(&far, &witness.api(&admin)).await;
            }
        }
        wait_until_quiet(&far, &ring.node(0).api(&admin)).await;

        // The ring knows a message that Postfix sends again, so not even a lost reply files it twice.
        let (api, mut right) =
            (ring.node(0).api(&ada), Vec::from_iter(all.clone().map(|it| format!("order {it}"))));
        let mut filed = orders(&api).await;
        filed.sort();
        right.sort();
        assert_eq!(filed, right);
        for entry in listing(&api, "Orders").await {
            let source = api
                .get(&format!("/mailboxes/Orders/messages/{}/raw", entry["uid"]))
                .await
                .expect(200)
                .text();
            assert_holds(&source, &["with ESMTPS", "spf=pass", "dkim=pass", "dmarc=pass"]);
        }
        for mailbox in ["INBOX", "Junk"] {
            assert_eq!(listing(&api, mailbox).await, [] as [Value; 0], "{mailbox}");
        }
        assert_holds(&far.log(), &["Verified TLS connection established to"]);

        let mut expected = BTreeSet::new();
        for number in all {
            expected.insert((format!("dora{number}@far.test"), format!("offer {number}")));
            expected.insert((FORWARD.to_owned(), format!("order {number}")));
            expected.insert((customer(number), "Away".to_owned()));
        }
        let copies = copies_that_pass(&far.delivered().await);
        assert_eq!(BTreeSet::from_iter(copies.keys().cloned()), expected);
        for (what, ids) in &copies {
            let excused = in_doubt.iter().filter(|doubts| ids.iter().any(|id| doubts.contains(id)));
            assert!(ids.len() <= 1 + excused.count(), "{what:?} came as {ids:?}:\n{}", far.log());
        }
        let repeats = copies.values().map(|ids| ids.len() - 1).sum::<usize>();
        println!("Postfix got {} messages, and {repeats} again after a lost reply", copies.len());
    })
    .await;
}

/// Either side may give the other more to do, so Postfix must be idle before and after.
async fn wait_until_quiet(far: &FarSide, admin: &Api) {
    eventually("both queues to be empty", || async {
        let was_idle = far.is_idle();
        let queue = admin.get("/admin/queue").await.expect(200).json();
        if was_idle && queue["messages"] == json!([]) && far.is_idle() {
            Ok(())
        } else {
            Err(queue)
        }
    })
    .await;
}

/// Checks how each message arrived. Gives Postfix's ids, by recipient and subject.
fn copies_that_pass(delivered: &[Value]) -> BTreeMap<(String, String), Vec<String>> {
    let mut copies = BTreeMap::<_, Vec<_>>::new();
    for copy in delivered {
        let field = |name: &str| copy[name].as_str().unwrap().to_owned();
        let (recipient, sender, results) = (field("recipient"), field("sender"), field("results"));
        assert_holds(&field("received"), &["with ESMTPS", "using TLSv1.3"]);
        assert_holds(&results, &["dkim=pass", "dmarc=pass"]);
        if recipient == FORWARD {
            assert!(
                sender.to_uppercase().starts_with("SRS0") && sender.ends_with("@example.test"),
                "{copy}"
            );
            assert_holds(&results, &["spf=pass", "header.d=far.test", "header.from=far.test"]);
        } else if recipient.starts_with("bob") {
            // A holiday reply has no sender, so that nothing answers it.
            assert_eq!(sender, "");
            assert_holds(&results, &["header.d=example.test", "header.from=example.test"]);
        } else {
            assert_holds(
                &results,
                &["spf=pass", "header.d=example.test", "header.from=example.test"],
            );
        }
        copies.entry((recipient, field("subject"))).or_default().push(field("id"));
    }
    copies
}
