//! `ringbox mail`.

use std::fs;

use ringbox_tests::{Ring, random_bytes};
use serde_json::{Value, json};

use super::account::{Account, long_note, note};

#[tokio::test]
async fn mail_is_sent_listed_and_read() {
    let ring = Ring::start(1).await;
    let (ada, bob) = (ring.cli(&ring.sign_up("ada").await), ring.cli(&ring.sign_up("bob").await));
    let file = random_bytes(1, 50_000);
    fs::write(ada.home().join("plan.bin"), &file).unwrap();
    let send = ["mail", "send", "bob@example.test", "-s", "Plan", "--attach", "plan.bin"];
    ada.run_with_input(&send, b"See \x1b[2Jthis.\n")
        .await
        .expect(0)
        .says("delivered to 1 recipient");
    ada.run(&["mail", "send", "nobody@example.test", "--text", "x"])
        .await
        .expect(2)
        .says("nobody@");
    ada.run(&["mail", "send", "bob@example.test", "-a", "none"]).await.expect(1).says("none");
    ada.run_with_input(&send[..3], b"caf\xe9").await.expect(2).says("not UTF-8");

    bob.run(&["mail", "list"]).await.expect(0).says("N@").says("ada@example.test").says("Plan");
    let read = bob.run(&["mail", "read", "1"]).await.expect(0).says("Attachment 0: plan.bin");
    assert!(read.stdout.contains("this.") && !read.stdout.contains('\x1b'), "{read:?}");
    assert_eq!(bob.run(&["mail", "read", "1", "--attachment", "0"]).await.stdout_bytes, file);
    assert_eq!(bob.run(&["mail", "list", "--unread", "--json"]).await.json()["total"], 0);
    assert_eq!(
        ada.run(&["mail", "list", "Sent", "-q", "plan.bin", "--json"]).await.json()["total"],
        1
    );
    bob.run(&["mail", "boxes"]).await.expect(0).says("Archive");
    bob.run(&["mail", "read", "2"]).await.expect(1);
    bob.run(&["mail", "list", "Nowhere"]).await.expect(1);
}

/// Every mailbox's messages in order, with their bytes, flags and times.
async fn everything(mail: &Account) -> Vec<(String, Vec<Value>)> {
    let mut all = Vec::new();
    for mailbox in mail.get("/mailboxes").await["mailboxes"].as_array().unwrap() {
        let (name, mut messages) = (mailbox["name"].as_str().unwrap(), Vec::new());
        for one in mail.list(name).await {
            let raw = mail.bytes(name, one["uid"].as_u64().unwrap(), "raw").await;
            let raw = blake3::hash(&raw).to_string();
            messages.push(json!([one["subject"], one["flags"], one["received"], raw]));
        }
        all.push((name.to_owned(), messages));
    }
    all
}

#[tokio::test]
async fn an_export_imports_as_the_same_mail_however_often_it_is_run() {
    let ring = Ring::start(1).await;
    let ada = ring.sign_up("ada").await;
    let (mail, cli) = (Account::on(&ring.node("a"), &ada), ring.cli(&ada));
    let odd = "Lists/cur/Größe: 50%.mbox";
    mail.0.post("/mailboxes").json(json!({"name": odd})).await.expect(201);
    let sly = note("Sly", "From ida Mon Feb  3 04:05:06 2020\r\nSubject: no\r\n\r\n>From here\r\n");
    for (mailbox, raw, flags) in [
        ("INBOX", sly.into_bytes(), "\\Seen \\Answered $Work"),
        ("INBOX", note("Twin", "").into(), ""),
        ("INBOX", note("Twin", "").into(), "\\Flagged"),
        ("Drafts", b"Subject: caf\xe9\r\n\r\nbare\nLF \0\r\n".into(), "\\Draft"),
        (odd, long_note("Long", "").into(), "\\Seen"),
    ] {
        let request = mail.adding(mailbox, raw).query("flags", flags);
        request.query("received", "2020-02-03T04:05:06Z").await.expect(201);
    }
    let original = everything(&mail).await;
    assert_eq!(original.iter().map(|(_, messages)| messages.len()).sum::<usize>(), 5);

    for format in ["mbox", "maildir"] {
        let export = ["mail", "export", format, "--format", format];
        cli.run(&export).await.expect(0).says("exported 5 messages");
        cli.run(&export).await.expect(1).says("exists");
        let (user, path) = (ring.sign_up(format).await, cli.home().join(format));
        let import = ["mail", "import", path.to_str().unwrap()];
        ring.cli(&user).run(&import).await.expect(0).says("imported 5 messages");
        ring.cli(&user).run(&import).await.expect(0).says("imported 0 messages; 5 there already");
        assert_eq!(everything(&Account::on(&ring.node("a"), &user)).await, original, "{format}");
    }

    cli.run(&["mail", "export", "one", "--mailbox", "INBOX"]).await.expect(0);
    cli.run(&["mail", "import", "one", "--mailbox", "Again"]).await.expect(0);
    assert_eq!(mail.subjects("Again").await, ["Twin", "Twin", "Sly"]);
    cli.run(&["mail", "export", "none", "--mailbox", "Nowhere"]).await.expect(1);
    assert!(!cli.home().join("none").exists());
}

#[tokio::test]
async fn other_programs_folders_are_imported_and_what_cannot_be_is_named() {
    let ring = Ring::builder(1).set("mail.max_size", 30_000).start().await;
    let ada = ring.sign_up("ada").await;
    let (mail, cli) = (Account::on(&ring.node("a"), &ada), ring.cli(&ada));
    let from = "From - Mon Feb 03 04:05:06 2020\n";
    let mbox = [note("First", ""), long_note("Huge", ""), note("Last", "")]
        .map(|raw| format!("{from}{raw}\n"));
    for (path, text) in [
        ("Maildir/cur/1580702706.b.host:2,FS", "Subject: Starred\n\n"),
        ("Maildir/new/1580702707.a.host", "Subject: Fresh\n\n"),
        ("Maildir/tmp/1580702708.c.host", "Subject: Unfinished\n\n"),
        ("Maildir/dovecot-uidlist", "3 V1 N2"),
        ("Maildir/.B&APw-ro.Old/cur/1.host:2,", "Subject: Filed\n\n"),
        ("Local/Work.sbd/Tax", &mbox.concat()),
        ("Local/Work.sbd/Tax.msf", "// an index"),
        ("Local/Loose/a.eml", "Subject: Single\n\n"),
        ("Local/notes.txt", "Not mail."),
    ] {
        let path = cli.home().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    cli.run(&["mail", "import", "Maildir"]).await.expect(0).says("imported 3 messages");
    assert_eq!(mail.subjects("INBOX").await, ["Fresh", "Starred"]);
    assert_eq!(mail.subjects("Büro/Old").await, ["Filed"]);
    let starred = mail.read("INBOX", 1).await;
    assert_eq!(
        (&starred["flags"], &starred["date"]),
        (&json!(["\\Seen", "\\Flagged"]), &json!("2020-02-03T04:05:06Z"))
    );
    assert_eq!(mail.bytes("INBOX", 1, "raw").await, b"Subject: Starred\r\n\r\n");

    let partly = cli.run(&["mail", "import", "Local"]).await.expect(3).says("imported 3 messages");
    partly.says("Tax, message 2: it is larger").says("notes.txt");
    assert_eq!(mail.subjects("Work/Tax").await, ["Last", "First"]);
    assert_eq!(mail.subjects("Loose").await, ["Single"]);
    cli.run(&["mail", "import", "nothing"]).await.expect(1);
}
