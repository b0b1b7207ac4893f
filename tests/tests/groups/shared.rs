//! A shared mailbox, through each door and node, from its making to its erasure.

use std::collections::BTreeSet;
use std::time::Duration;

use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Internet, Smtp, letter};
use ringbox_tests::{Ring, eventually, run};
use serde_json::json;

use super::{SUPPORT, get, make_support, subjects};

const INBOX: &str = "Shared/support/INBOX";

/// Too large to be kept in its row.
fn long_letter(subject: &str) -> String {
    letter("ida@far.test", subject) + &format!("A line of {subject}.\r\n").repeat(3000)
}

#[tokio::test]
async fn members_read_and_answer_it_through_any_node_while_one_is_dead() {
    let ring = Ring::builder(3).mail_ports().set("storage.sweep_every", "200ms").start().await;
    let (ada, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (a, b, c) = (ring.node("a"), ring.node("b"), ring.node("c"));
    let (root, cy) = (ring.admin().await, ring.sign_up("cy").await);
    let space = make_support(&a.api(&root), &["ada", "bob"]).await;
    let (admin, api) = (c.api(&root), b.api(&ada));
    let at = |route: &str| format!("{route}?space={space}");

    let mut waiting = Imap::signed_in(&c, &bob).await;
    waiting.ok(&format!("SELECT {INBOX}")).await;
    waiting.idle().await;
    Smtp::to(&a, "smtp").await.send("ida@far.test", &[SUPPORT], &long_letter("Help")).await;
    a.kill();
    waiting.wait_for("* 1 EXISTS").await;
    let listed = get(&api, "/mail/spaces").await["spaces"][0].take();
    assert_eq!([&listed["id"], &listed["name"], &listed["address"]], [&space, "support", SUPPORT]);
    assert!(listed["unseen"] == 1 && listed["used"].as_u64().unwrap() > 40_000, "{listed}");
    assert_eq!(get(&api, &at("/mailboxes")).await["addresses"], json!([SUPPORT]));
    assert_eq!(get(&api, &(at("/mail/search") + "&q=help")).await["total"], 1);

    let answer =
        json!({"to": [cy.address()], "subject": "Re: Help", "in_reply_to": "Help@rig.test"});
    api.post(&at("/send")).json(answer).await.expect(202);
    assert!(waiting.wait_for("* 1 FETCH").await.contains("\\Answered"));
    assert_eq!(subjects(&c.api(&bob), &space, "Sent").await, ["Re: Help"]);
    assert_eq!(get(&api, "/mailboxes").await["used"], 0);
    let mut submission = Smtp::signed_in(&c, &bob).await;
    submission.send(SUPPORT, &[&cy.address()], &letter(SUPPORT, "By SMTP")).await;
    let got = get(&c.api(&cy), "/mailboxes/INBOX/messages").await;
    assert_eq!([0, 1].map(|at| &got["messages"][at]["from"]["address"]), [SUPPORT; 2]);

    // To one's own mail and back, with its bytes and its flags.
    let raw = api.get(&at("/mailboxes/INBOX/messages/1/raw")).await.expect(200).body;
    let carry = |route: String| api.post(&route).json(json!({"uids": [1], "to": "Archive"}));
    carry(at("/mailboxes/INBOX/move") + "&to_space=home").await.expect(200);
    waiting.wait_for("* 1 EXPUNGE").await;
    carry(format!("/mailboxes/Archive/move?to_space={space}")).await.expect(200);
    assert_eq!(api.get(&at("/mailboxes/Archive/messages/1/raw")).await.expect(200).body, raw);
    let back = get(&api, &at("/mailboxes/Archive/messages/1")).await;
    assert!(back["flags"].as_array().unwrap().contains(&json!("\\Answered")), "{back}");
    assert_eq!(get(&api, "/mailboxes").await["used"], 0);

    // An alias follows it to a new address, and so does its old one.
    admin.put("/admin/aliases/help").json(json!({"to": [SUPPORT]})).await.expect(204);
    admin.delete(&format!("/admin/aliases/{SUPPORT}")).await.expect(400);
    let set = |setting| admin.put("/admin/groups/support/mailbox").json(setting);
    for address in ["care", "ada@example.test", "care@far.test", "*@example.test"] {
        set(json!({"address": address})).await.expect(400);
    }
    set(json!({"address": "care@example.test", "quota_bytes": 100_000})).await.expect(204);
    let overview = get(&api, &at("/mailboxes")).await;
    assert_eq!(overview["addresses"], json!(["care@example.test", SUPPORT, "help@example.test"]));
    assert_eq!(overview["quota"], 100_000);
    let mut smtp = Smtp::to(&b, "smtp").await;
    smtp.send("ida@far.test", &["help@example.test"], &letter("ida@far.test", "Small")).await;
    let full = smtp.try_send("ida@far.test", &[SUPPORT], &long_letter("Too much")).await.unwrap();
    assert!(full.contains(".2.2 "), "{full}");

    a.start().await;
    assert_eq!(subjects(&a.api(&bob), &space, "INBOX").await, ["Small"]);

    // The node dies in the middle of a move, and each message is in one place or in both.
    let mut moving = Imap::signed_in(&a, &bob).await;
    let notes = BTreeSet::from_iter((0..30).map(|number| format!("Note {number}")));
    for note in &notes {
        moving.append("Drafts", letter("ida@far.test", note)).await;
    }
    moving.ok("SELECT Drafts").await;
    moving.write(format!("t MOVE 1:* {INBOX}\r\n")).await;
    waiting.wait_for("* 1 EXISTS").await;
    while !waiting.response().await.ends_with("EXISTS") {}
    a.kill();
    let mut found = BTreeSet::from_iter(subjects(&c.api(&bob), "home", "Drafts").await);
    found.extend(subjects(&api, &space, "INBOX").await);
    assert!(found.is_superset(&notes), "{found:?}");
    a.start().await;

    assert!(ring.chunk_bytes() > 0);
    admin.delete("/admin/groups/support").await.expect_error(409, "not_empty");
    admin.delete("/admin/groups/support/mailbox").await.expect_error(409, "not_empty");
    admin.delete("/admin/groups/support?erase_mail=true").await.expect(204);
    waiting.wait_for("* BYE").await;
    api.get(&at("/mailboxes")).await.expect(404);
    assert_eq!(get(&admin, "/admin/addresses").await["aliases"], json!([]));
    let mut smtp = Smtp::to(&a, "smtp").await;
    assert!(smtp.try_send("ida@far.test", &[SUPPORT], "").await.unwrap().starts_with("550"));
    eventually("its chunks to be freed", || async { ring.chunk_bytes() == 0 }).await;
}

#[tokio::test]
async fn imap_shows_it_beside_ones_own_mail_and_a_backup_keeps_it() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada, bob) = (ring.node(0), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let admin = node.api(&ring.admin().await);
    let mut imap = Imap::signed_in(&node, &ada).await;
    let space = make_support(&admin, &["ada", "bob"]).await;

    assert_eq!(imap.ok("NAMESPACE").await, [r#"* NAMESPACE (("" "/")) NIL (("Shared/" "/"))"#]);
    let listed = |attributes: &str, name: &str| format!(r#"* LIST ({attributes}) "/" {name}"#);
    assert_eq!(imap.ok("LIST \"\" Sh%").await, [listed("\\Noselect \\HasChildren", "Shared")]);
    imap.ok("CREATE Shared/mine").await;
    imap.ok("CREATE Shared/support/Solved").await;
    assert_eq!(
        imap.ok("LIST \"\" Shared/%").await,
        [
            listed("\\HasNoChildren", "Shared/mine"),
            listed("\\Noselect \\HasChildren", "Shared/support")
        ]
    );
    assert_eq!(
        imap.ok("LIST Shared/support/ S*").await,
        ["Sent", "Solved"].map(|name| listed("\\HasNoChildren", &format!("Shared/support/{name}")))
    );
    imap.gives("SELECT Shared/support", "NO").await;
    imap.gives("RENAME Shared/support/Solved Mine", "NO [CANNOT]").await;
    imap.ok("RENAME Shared/support/Solved Shared/support/Done").await;

    let mut other = Imap::signed_in(&node, &bob).await;
    imap.ok("UNSUBSCRIBE Shared/support/Done").await;
    assert_eq!(imap.ok("LSUB \"\" Shared/*").await.len(), 6);
    assert_eq!(other.ok("LSUB \"\" Shared/*").await.len(), 7);
    imap.ok("SUBSCRIBE Shared/support/Done").await;
    assert_eq!(imap.ok("LSUB \"\" Shared/*").await.len(), 7);

    // The two inboxes have one name and one id, and must not be taken for each other.
    let letters = ["one", "two", "six"].map(long_letter);
    imap.ok("SELECT INBOX").await;
    for letter in &letters {
        imap.append("INBOX (\\Flagged) \"01-Feb-2020 10:00:00 +0100\"", letter).await;
    }
    assert!(imap.append(INBOX, letter("ida@far.test", "first")).await.untagged.is_empty());
    let status = imap.gives(&format!("STATUS {INBOX} (MESSAGES UIDVALIDITY)"), "OK").await;
    assert_eq!(status.after("MESSAGES"), "1");
    let copied = imap.gives(&format!("COPY 1 {INBOX}"), "OK").await.status;
    assert!(copied.contains(&format!("COPYUID {} 1 2]", status.after("UIDVALIDITY"))), "{copied}");
    imap.gives("COPY 1 Shared/support/Missing", "NO [TRYCREATE]").await;
    other.ok(&format!("SELECT {INBOX}")).await;
    let fetched = other.ok("FETCH 2 (FLAGS INTERNALDATE BODY.PEEK[])").await.concat();
    for part in ["\\Flagged", "Feb-2020 10:00:00 +0100", &letters[0]] {
        assert!(fetched.contains(part), "{part:.30} is not in {fetched:.300}");
    }

    // There is room for one more. A COPY takes all or none, and a MOVE leaves the rest where it was.
    let setting = json!({"address": SUPPORT, "quota_bytes": letters[0].len() * 5 / 2});
    admin.put("/admin/groups/support/mailbox").json(setting).await.expect(204);
    let api = node.api(&ada);
    imap.gives(&format!("COPY 2:3 {INBOX}"), "NO [OVERQUOTA]").await;
    assert_eq!(subjects(&api, &space, "INBOX").await, ["first", "one"]);
    imap.gives(&format!("MOVE 2:3 {INBOX}"), "NO [OVERQUOTA]").await;
    assert_eq!(imap.ok("NOOP").await, ["* 2 EXPUNGE"]);
    assert_eq!(subjects(&api, "home", "INBOX").await, ["one", "six"]);
    assert_eq!(subjects(&api, &space, "INBOX").await, ["first", "one", "two"]);
    assert!(other.ok("MOVE 1 INBOX").await.contains(&"* 1 EXPUNGE".to_owned()));
    assert_eq!(subjects(&node.api(&bob), "home", "INBOX").await, ["first"]);

    // The archive's members are stored as they are.
    let export = admin.get("/admin/groups/support/export").await.expect(200).text();
    assert!(export.contains("mail/INBOX/cur/") && export.contains(&letters[1]));
    let audit = get(&admin, "/admin/audit").await.to_string();
    assert!(audit.contains("export the shared mailbox of group support"), "{audit}");

    let backup = ring.folder().join("backup");
    let backup = backup.to_str().unwrap();
    run(&mut ring.node_command(&["backup", backup]), b"").await.expect(0);
    admin.delete("/admin/groups/support?erase_mail=true").await.expect(204);
    let restore = ["restore", backup, "--account", "@support"];
    run(&mut ring.node_command(&restore), b"").await.expect(1).says("make the group support");
    let again = make_support(&admin, &["ada"]).await;
    run(&mut ring.node_command(&restore), b"").await.expect(0);
    assert_eq!(subjects(&api, &again, "INBOX").await, ["one", "two"]);

    let restored = Ring::start(1).await;
    run(&mut restored.node_command(&["restore", backup]), b"").await.expect(0);
    let node = restored.node(0);
    let api = node.api(&node.anonymous().log_in("bob", &bob.password).await);
    eventually("the groups to be read again", || async {
        get(&api, "/mail/spaces").await["spaces"][0]["id"] == space
    })
    .await;
    assert_eq!(subjects(&api, &space, "INBOX").await, ["one", "two"]);
}

#[tokio::test]
async fn neither_a_deletion_nor_a_restore_takes_its_mail_unasked() {
    let ring = Ring::start(1).await;
    let admin = ring.node(0).api(&ring.admin().await);
    run(&mut ring.node_command(&["backup", "backup"]), b"").await.expect(0);
    let add = |space: &str| {
        admin.post("/mailboxes/INBOX/messages").query("space", space).body("Subject: Keep")
    };

    // Whichever comes first, no message that was taken goes with a mailbox that seemed empty.
    let raced = make_support(&admin, &["admin"]).await;
    let late = async {
        tokio::time::sleep(Duration::from_millis(300)).await;
        add(&raced).await
    };
    let (deleted, added) = tokio::join!(admin.delete("/admin/groups/support").into_future(), late);
    let outcome = (deleted.status, added.status);
    assert!(matches!(outcome, (204, 404 | 503) | (409, 201 | 503)), "{deleted:?} {added:?}");

    let space = make_support(&admin, &["admin"]).await;
    add(&space).await.expect(201);
    let restore = async || run(&mut ring.node_command(&["restore", "backup"]), b"").await;
    restore().await.expect(1).says("in use");

    admin.delete("/admin/groups/support/mailbox?erase_mail=true").await.expect(204);
    assert_eq!(get(&admin, "/admin/groups/support").await["mailbox"], json!(null));
    let again = make_support(&admin, &["admin"]).await;
    assert!(again != space && subjects(&admin, &again, "INBOX").await.is_empty());
    ring.node(0).wait_for_log("erased what a deleted").await;
    restore().await.expect(0);
}

#[tokio::test]
async fn its_rules_its_bounces_and_its_pictures_stay_in_it() {
    let internet = Internet::start().await;
    let ring = internet.ring(1).start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let (api, space) =
        (node.api(&ada), make_support(&node.api(&ring.admin().await), &["ada"]).await);
    let at = |route: &str| format!("{route}?space={space}");

    let script = r#"require "fileinto"; if header :is "subject" "Logo" { fileinto "Archive"; }"#;
    assert!(api.put(&at("/mail/sieve")).body(script).await.status < 300);
    let logo = "From: <ida@far.test>\r\nSubject: Logo\r\n\
        Content-Type: multipart/related; boundary=b\r\n\r\n\
        --b\r\nContent-Type: text/html\r\n\r\n<img src=\"cid:logo\">\r\n\
        --b\r\nContent-Type: image/png\r\nContent-ID: <logo>\r\n\r\npixels\r\n--b--\r\n";
    Smtp::to(&node, "smtp").await.send("ida@far.test", &[SUPPORT, &ada.address()], logo).await;
    let page = api.get(&at("/mailboxes/Archive/messages/1/html")).await.expect(200).text();
    assert!(page.contains(&at("attachments/0")), "{page}");

    api.post(&at("/send")).json(json!({"to": ["ida@nowhere.test"]})).await.expect(202);
    eventually("the bounce", || async { subjects(&api, &space, "INBOX").await.len() == 1 }).await;
    assert_eq!(subjects(&api, "home", "INBOX").await, ["Logo"]);
}
