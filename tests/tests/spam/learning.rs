//! What users teach, through any door and node, and what the ring makes of it.

use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Internet, Smtp, letter};
use ringbox_tests::{Ring, eventually};
use serde_json::json;

use super::{PILLS, Post, STRANGER, WORK, carry, verdict_on};

#[tokio::test]
async fn lessons_outlive_the_node_that_took_them_and_serve_new_accounts_until_their_teacher_goes() {
    let ring = Ring::builder(3).mail_ports().start().await;
    let (ada, post) = (ring.sign_up("ada").await, Post::default());
    let [a, b, c] = [0, 1, 2].map(|node| ring.node(node));
    for topic in [PILLS, WORK] {
        for _ in 0..12 {
            assert_eq!(post.deliver(&a, &ada, STRANGER, topic).await.mailbox, "INBOX");
        }
    }

    // The spam is gone, and so is the node, before anything can have been learnt for sure.
    let mut imap = Imap::in_inbox(&a, &ada).await;
    imap.ok("UID STORE 1:4 +FLAGS ($Junk \\Deleted)").await;
    imap.ok("EXPUNGE").await;
    imap.ok("UID MOVE 5:8 Junk").await;
    a.kill();
    carry(&b.api(&ada), "INBOX", &[9, 10, 11, 12], "Junk").await;
    b.api(&ada).post("/mailboxes/Junk/expunge").json(json!({"below": 100})).await.expect(200);
    assert_eq!(post.deliver(&c, &ada, STRANGER, WORK).await.mailbox, "INBOX");
    let read = json!({"below": 100, "add": ["\\Seen"]});
    c.api(&ada).post("/mailboxes/INBOX/flags").json(read).await.expect(200);

    for node in [&b, &c] {
        let spam = post.until_in("Junk", node, &ada, STRANGER, PILLS).await;
        assert!(spam.score > 0.5, "{spam:?}");
        assert!(PILLS.split_whitespace().any(|word| spam.reasons.contains(word)), "{spam:?}");
        let good = post.deliver(node, &ada, STRANGER, WORK).await;
        assert!(good.mailbox == "INBOX" && good.score < 0.5, "{good:?}");
    }

    a.start().await;
    let (bob, eva) = (ring.sign_up("bob").await, ring.sign_up("eva").await);
    let spam = post.until_in("Junk", &a, &bob, STRANGER, PILLS).await;
    assert!(spam.reasons.contains("other accounts"), "{spam:?}");
    assert!(!PILLS.split_whitespace().any(|word| spam.reasons.contains(word)), "{spam:?}");
    assert_eq!(post.deliver(&a, &bob, STRANGER, WORK).await.mailbox, "INBOX");

    // Bob wants such mail, and that is his own affair. The verdict stays with the message.
    let uids = carry(&b.api(&bob), "Junk", &[spam.uid], "Archive").await;
    assert_eq!(verdict_on(&c.api(&bob), "Archive", uids[0]).await.reasons, spam.reasons);
    post.until_in("INBOX", &c, &bob, STRANGER, PILLS).await;
    for user in [&ada, &eva] {
        assert_eq!(post.deliver(&c, user, STRANGER, PILLS).await.mailbox, "Junk");
    }

    a.api(&ring.admin().await).delete("/admin/accounts/ada").await.expect(204);
    post.until_in("INBOX", &c, &eva, STRANGER, PILLS).await;
}

#[tokio::test]
async fn a_sender_s_standing_counts_only_when_dmarc_passes() {
    let internet = Internet::start().await;
    let _far = internet.server("far.test", Default::default());
    internet.dns.txt("far.test", "v=spf1 ip4:127.0.0.1 -all");
    internet.dns.txt("_dmarc.far.test", "v=DMARC1; p=none");
    let ring = internet.ring(1).start().await;
    let (node, ada, post) = (ring.node(0), ring.sign_up("ada").await, Post::default());
    let api = node.api(&ada);
    let proven = |address| (address, address);
    let forged = |address| (STRANGER.0, address);

    // One move is enough against a sender who is proven, and says nothing of one who is forged.
    for sender in [forged("ann@far.test"), proven("shop@far.test")] {
        let uid = post.deliver(&node, &ada, sender, PILLS).await.uid;
        carry(&api, "INBOX", &[uid], "Junk").await;
    }
    let shop = post.until_in("Junk", &node, &ada, proven("shop@far.test"), WORK).await;
    assert!(shop.reasons.contains("shop@far.test"), "{shop:?}");
    assert_eq!(post.deliver(&node, &ada, proven("ann@far.test"), WORK).await.mailbox, "INBOX");

    // Large enough to have chunks, which must be freed once they are learnt.
    let mut imap = Imap::in_inbox(&node, &ada).await;
    let long = post.write(STRANGER.1, PILLS) + &"More and more.\r\n".repeat(10_000);
    imap.append("Junk", long).await;
    for _ in 0..12 {
        imap.append("Junk", post.write(STRANGER.1, PILLS)).await;
        imap.append("Archive ($NotJunk)", post.write(STRANGER.1, WORK)).await;
    }
    api.post("/mailboxes/Junk/expunge").json(json!({"below": 100})).await.expect(200);
    eventually("the chunks to be freed", || async { ring.chunk_bytes() == 0 }).await;
    post.until_in("Junk", &node, &ada, proven("ann@far.test"), PILLS).await;

    let question = post.deliver(&node, &ada, proven("eva@far.test"), WORK).await;
    imap.ok("NOOP").await;
    imap.ok(&format!("UID STORE {} +FLAGS (\\Answered)", question.uid)).await;
    let (own, mut smtp) = (ada.address(), Smtp::signed_in(&node, &ada).await);
    smtp.send(&own, &["Ann@far.test"], &letter(&own, "hello")).await;
    imap.append("Sent", "To: Bob <bob@far.test>\r\n\r\nHello.\r\n").await;
    for friend in ["eva@far.test", "ann@far.test", "bob@far.test"] {
        assert_eq!(post.until_in("INBOX", &node, &ada, proven(friend), PILLS).await.score, 0.0);
        assert_eq!(post.deliver(&node, &ada, forged(friend), PILLS).await.mailbox, "Junk");
    }
    assert!(api.get("/mailboxes/Sent/messages/1").await.expect(200).json()["spam"].is_null());
}
