//! Mailboxes, lists, flags, conversations and quota.

use ringbox_tests::{Ring, eventually};
use serde_json::{Value, json};

use super::account::{Account, long_note, note, route, subjects};

async fn account(ring: &Ring, name: &str) -> Account {
    Account::on(&ring.node("a"), &ring.sign_up(name).await)
}

#[tokio::test]
async fn mailboxes_nest_and_keep_their_mail_through_a_rename() {
    let ring = Ring::builder(1).set("storage.sweep_every", "200ms").start().await;
    let (ada, bob) = (account(&ring, "ada").await, account(&ring, "bob").await);
    let create = |name: &str| ada.0.post("/mailboxes").json(json!({"name": name}));
    let rename =
        |old, new: &str| ada.0.request("PATCH", &route(old, "")).json(json!({"name": new}));

    let made = create("Lists/Café 100%").await.expect(201).json();
    create("Lists").await.expect_error(409, "exists");
    create("inbox").await.expect_error(409, "exists");
    create("a//b").await.expect_error(400, "invalid");
    let uid = ada.add("Lists/Café 100%", long_note("kept", "")).await;
    bob.0.get(&route("Lists", "/messages")).await.expect(404);

    rename("Lists", "Lists/Inner").await.expect(400);
    rename("INBOX", "Old").await.expect_error(409, "standard_mailbox");
    rename("Lists", "News").await.expect(204);
    let moved = "News/Café 100%";
    assert_eq!(ada.mailbox(moved).await["uid_validity"], made["uid_validity"]);
    assert_eq!(ada.read(moved, uid).await["subject"], "kept");

    ada.0.delete("/mailboxes/Trash").await.expect_error(409, "standard_mailbox");
    ada.0.delete("/mailboxes/News").await.expect_error(409, "has_children");
    ada.0.delete(&route(moved, "")).await.expect_error(409, "not_empty");
    assert!(ring.chunk_bytes() > 0);
    ada.0.delete(&route(moved, "?recursive=true")).await.expect(204);
    ada.adding(moved, note("late", "")).await.expect(404);
    let again = create(moved).await.expect(201).json();
    assert!(again["uid_validity"].as_u64() > made["uid_validity"].as_u64());
    assert_eq!(again["messages"], 0);
    eventually("the deleted mailbox to be freed", || async {
        ada.get("/mailboxes").await["used"] == 0 && ring.chunk_bytes() == 0
    })
    .await;
}

#[tokio::test]
async fn lists_page_and_follow_flags_moves_and_deletions() {
    let ring = Ring::start(1).await;
    let ada = account(&ring, "ada").await;
    for number in 1..=5 {
        assert_eq!(ada.add("INBOX", long_note(&format!("m{number}"), "tea")).await, number);
    }
    for list in
        ["/mailboxes/inbox/messages?q=", "/mailboxes/INBOX/messages?q=tea", "/mail/search?q=tea"]
    {
        let (mut seen, mut after) = (Vec::new(), json!(""));
        while let Some(cursor) = after.as_str() {
            let page = ada.get(&format!("{list}&limit=2&after={cursor}")).await;
            assert_eq!(page["total"], 5);
            seen.push(subjects(&page).join(" "));
            after = page["next"].clone();
        }
        assert_eq!(seen, ["m5 m4", "m3 m2", "m1"], "{list}");
        ada.0.get(&format!("{list}&after=x")).await.expect(400);
    }

    let state = ada.get("/mailboxes").await["state"].clone();
    let waiting = format!("/mailboxes?wait={}", state.as_str().unwrap());
    let flagging = json!({"uids": [1, 2, 99], "add": ["\\Seen", "\\Flagged", "$Work"]});
    let (woken, flagged) = tokio::join!(ada.get(&waiting), ada.change("INBOX", "flags", flagging));
    assert_ne!(woken["state"], state);
    assert_eq!(flagged, json!([1, 2]));
    ada.change("INBOX", "flags", json!({"uids": [2], "remove": ["\\Flagged", "$WORK"]})).await;
    assert_eq!(subjects(&ada.get("/mail/search?flagged=true").await), ["m1"]);
    assert_eq!(
        subjects(&ada.get("/mailboxes/INBOX/messages?unseen=true&q=tea").await),
        ["m5", "m4", "m3"]
    );
    ada.0
        .post("/mailboxes/INBOX/flags")
        .json(json!({"uids": [1], "add": ["a b"]}))
        .await
        .expect(400);

    assert_eq!(
        ada.change("INBOX", "copy", json!({"uids": [1], "to": "Archive"})).await,
        json!([1])
    );
    ada.0.delete("/mailboxes/INBOX/messages/1").await.expect(204);
    ada.0.delete("/mailboxes/INBOX/messages/1").await.expect(404);
    ada.0.delete("/mailboxes/Trash/messages/1").await.expect(204);
    let copy = ada.read("Archive", 1).await;
    assert_eq!(copy["flags"], json!(["\\Seen", "\\Flagged", "$Work"]));
    assert_eq!(ada.bytes("Archive", 1, "raw").await, long_note("m1", "tea").as_bytes());

    assert_eq!(
        ada.change("INBOX", "expunge", json!({"below": 4, "uids": [5]})).await,
        json!([2, 3, 5])
    );
    assert_eq!(ada.add("INBOX", note("m6", "")).await, 6);
    let inbox = ada.mailbox("INBOX").await;
    assert_eq!((&inbox["messages"], &inbox["unseen"]), (&json!(2), &json!(2)));
    assert_eq!(ada.search("INBOX", "tea").await, ["m4"]);
}

#[tokio::test]
async fn replies_find_their_conversation_in_any_order_and_mailbox() {
    let ring = Ring::start(1).await;
    let ada = account(&ring, "ada").await;
    let add = async |mailbox: &str, id: &str, links: &str, minute: u32| {
        let raw = format!("Message-ID: <{id}@far.test>\r\n{links}{}", note(id, ""));
        let request =
            ada.adding(mailbox, raw).query("received", format!("2020-01-01T10:0{minute}:00Z"));
        request.await.expect(201);
    };
    add("Sent", "second", "References: <first@far.test>\r\n", 2).await;
    add("INBOX", "first", "", 1).await;
    add("INBOX", "third", "In-Reply-To: <second@far.test> (from Ida)\r\n", 3).await;
    add("INBOX", "other", "", 4).await;

    let thread: Value = ada.list("Sent").await[0]["thread"].clone();
    let conversation = ada.get(&format!("/mail/threads/{}", thread.as_str().unwrap())).await;
    assert_eq!(subjects(&conversation), ["first", "second", "third"]);
    assert_eq!(conversation["messages"][1]["mailbox"], "Sent");
    ada.0.get("/mail/threads/0").await.expect(404);
    ada.0.get("/mail/threads/none").await.expect(400);
}

#[tokio::test]
async fn quota_and_size_limits_refuse_without_losing_anything() {
    let ring =
        Ring::builder(1).set("mail.quota", 100_000).set("mail.max_size", 70_000).start().await;
    let ada = account(&ring, "ada").await;
    ada.adding("INBOX", vec![b'a'; 70_001]).await.expect_error(413, "too_large");
    ada.adding("INBOX", "").await.expect(400);
    let uid = ada.add("INBOX", long_note("first", "")).await;
    ada.adding("INBOX", long_note("second", "")).await.expect_error(507, "over_quota");
    let copy = ada.0.post("/mailboxes/INBOX/copy").json(json!({"uids": [uid], "to": "Archive"}));
    copy.await.expect_error(507, "over_quota");

    // The message goes, though its copy does not fit.
    let bob = ring.sign_up("bob").await;
    let message = json!({"to": [bob.address()], "text": "word\n".repeat(9000)});
    let sent = ada.0.post("/send").json(message).await.expect(202).json();
    assert!(
        sent["warning"].as_str().unwrap().contains("quota") && sent["delivered"] == 1,
        "{sent}"
    );

    ada.change("INBOX", "move", json!({"uids": [uid], "to": "Trash"})).await;
    assert_eq!(ada.get("/mailboxes").await["used"], long_note("first", "").len());
    ada.change("Trash", "expunge", json!({"uids": [1]})).await;
    ada.add("INBOX", long_note("second", "")).await;
}

#[tokio::test]
async fn unread_mail_is_found_however_far_back_it_lies() {
    let ring = Ring::start(1).await;
    let ada = account(&ring, "ada").await;
    ada.adding("INBOX", note("read", "")).query("flags", "\\Seen").await.expect(201);
    for _ in 0..9 {
        ada.change("INBOX", "copy", json!({"below": 1000, "to": "INBOX"})).await;
    }
    let mut unread = Vec::new();
    for uid in [500, 313, 312, 1] {
        ada.change("INBOX", "flags", json!({"uids": [uid], "remove": ["\\Seen"]})).await;
        unread.push(uid);
        let page = ada.get("/mailboxes/INBOX/messages?unseen=true").await;
        let found = page["messages"].as_array().unwrap().iter();
        assert_eq!(found.map(|one| one["uid"].as_u64().unwrap()).collect::<Vec<_>>(), unread);
    }
}
