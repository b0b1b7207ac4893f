//! What each command does, on one node.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ringbox_tests::random_bytes;
use serde_json::json;

use super::client::{Imap, latin1};
use super::{note, ring_with_ada};

const NOTHING: [&str; 0] = [];

#[tokio::test]
async fn signing_in_and_out() {
    let (ring, ada) = ring_with_ada(1).await;
    let node = ring.node(0);
    let plain = BASE64_STANDARD.encode(format!("\0{}\0{}", ada.address(), ada.password));

    let mut imap = Imap::greeted(&node).await;
    assert!(imap.ok("CAPABILITY").await[0].ends_with(" STARTTLS AUTH=PLAIN"));
    assert_eq!(imap.ok(r#"ID ("name" "test")"#).await, [r#"* ID ("name" "Ringbox")"#]);
    imap.gives("SELECT INBOX", "BAD log in first").await;
    imap.gives("LOGIN ada wrong", "NO [AUTHENTICATIONFAILED]").await;
    imap.gives("AUTHENTICATE CRAM-MD5", "NO").await;
    for (response, status) in [("*", "t BAD"), ("not base64", "t BAD"), (&plain, "t OK")] {
        imap.write("t AUTHENTICATE PLAIN\r\n").await;
        imap.expect("+ ").await;
        imap.write(format!("{response}\r\n")).await;
        imap.expect(status).await;
    }
    imap.gives("LOGIN ada again", "BAD already").await;
    assert_eq!(imap.ok("NAMESPACE").await, [r#"* NAMESPACE (("" "/")) NIL NIL"#]);
    assert_eq!(imap.ok("ENABLE CONDSTORE X-OTHER").await, ["* ENABLED CONDSTORE"]);
    assert_eq!(imap.ok("LOGOUT").await, ["* BYE logging out"]);
    assert_eq!(imap.response().await, "");

    let mut imap = Imap::greeted(&node).await;
    imap.ok(&format!("AUTHENTICATE PLAIN {plain}")).await;
    let change = json!({"old": ada.password, "new": "ein größeres \"Geheimnis\""});
    node.api(&ada).post("/password").json(change).await.expect(204);
    imap.write("t IDLE\r\n").await;
    let mut response = imap.response().await;
    if response.starts_with('+') {
        response = imap.response().await;
    }
    assert!(response.starts_with("* BYE this sign-in has ended"), "{response}");
    Imap::greeted(&node).await.ok(r#"LOGIN ADA "ein größeres \"Geheimnis\"""#).await;
}

#[tokio::test]
async fn mailboxes_nest_rename_and_are_subscribed_to() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut imap = Imap::signed_in(&ring.node(0), &ada).await;
    assert_eq!(imap.ok(r#"LIST "" """#).await, [r#"* LIST (\Noselect) "/" """#]);
    assert_eq!(imap.ok(r#"LIST "" S*"#).await, [r#"* LIST (\HasNoChildren \Sent) "/" Sent"#]);

    imap.ok("CREATE Work/Entw&APw-rfe").await;
    imap.gives("CREATE Work", "NO [ALREADYEXISTS]").await;
    imap.gives("CREATE R&D", "NO [CANNOT]").await;
    let appended = imap.append("Work/Entw&APw-rfe", note("plan")).await;
    let listed = ring.node(0).api(&ada).get("/mailboxes/Work%2FEntw%C3%BCrfe/messages").await;
    assert_eq!(listed.expect(200).json()["total"], 1);

    imap.ok(r#"RENAME Work "Old work""#).await;
    let expected = [
        r#"* LIST (\HasChildren) "/" "Old work""#,
        r#"* LIST (\HasNoChildren) "/" "Old work/Entw&APw-rfe""#,
    ];
    assert_eq!(imap.ok(r#"LIST "" Old*"#).await, expected);
    assert_eq!(imap.ok(r#"LIST "" Old%"#).await, expected[..1]);
    assert_eq!(imap.ok(r#"LIST "Old work/" %"#).await, expected[1..]);
    let drafts = r#""Old work/Entw&APw-rfe""#;
    let validity = appended.after("APPENDUID");
    assert_eq!(
        imap.ok(&format!("STATUS {drafts} (MESSAGES RECENT UNSEEN UIDNEXT UIDVALIDITY)")).await,
        [format!(
            "* STATUS {drafts} (MESSAGES 1 RECENT 1 UNSEEN 1 UIDNEXT 2 UIDVALIDITY {validity})"
        )]
    );

    imap.ok(&format!("SUBSCRIBE {drafts}")).await;
    assert_eq!(imap.ok(r#"LSUB "" Old*"#).await, [format!(r#"* LSUB () "/" {drafts}"#)]);
    assert_eq!(imap.ok(r#"LSUB "" Old%"#).await, [r#"* LSUB (\Noselect) "/" "Old work""#]);
    imap.ok(&format!("UNSUBSCRIBE {drafts}")).await;
    assert_eq!(imap.ok(r#"LSUB "" Old*"#).await, NOTHING);

    let mut other = Imap::signed_in(&ring.node(0), &ada).await;
    other.ok(&format!("SELECT {drafts}")).await;
    imap.gives(r#"DELETE "Old work""#, "NO [HASCHILDREN]").await;
    imap.gives("DELETE inbox", "NO [CANNOT]").await;
    imap.ok(&format!("DELETE {drafts}")).await;
    other.write("t NOOP\r\n").await;
    other.expect("* BYE the selected mailbox has been deleted").await;
    imap.gives(&format!("SELECT {drafts}"), "NO [NONEXISTENT]").await;
    imap.ok(&format!("CREATE {drafts}")).await;
    assert_ne!(imap.ask(&format!("SELECT {drafts}")).await.after("UIDVALIDITY"), validity);

    imap.append("INBOX", note("old")).await;
    imap.ok("RENAME INBOX Older").await;
    assert_eq!(imap.ok("STATUS INBOX (MESSAGES)").await, ["* STATUS INBOX (MESSAGES 0)"]);
    assert_eq!(imap.ok("STATUS Older (MESSAGES)").await, ["* STATUS Older (MESSAGES 1)"]);
}

#[tokio::test]
async fn messages_are_appended_flagged_copied_moved_and_expunged() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    let first = imap.append(r#"INBOX (\Flagged) " 3-Feb-2021 23:30:00 -0530""#, note("one")).await;
    assert_eq!(first.untagged, ["* 1 EXISTS", "* 1 RECENT"]);
    assert_eq!(first.appended_uid(), 1);
    assert_eq!(
        imap.ok("FETCH 1 (INTERNALDATE FLAGS)").await,
        [r#"* 1 FETCH (FLAGS (\Flagged \Recent) INTERNALDATE "03-Feb-2021 23:30:00 -0530")"#]
    );
    assert_eq!(imap.ok("SEARCH ON 3-Feb-2021").await, ["* SEARCH 1"]);
    for subject in ["two", "three", "four"] {
        let message = note(subject);
        imap.ok(&format!("APPEND {{5+}}\r\nINBOX {{{}+}}\r\n{message}", message.len())).await;
    }

    // Neither EXAMINE nor a peek marks anything, and the first session took the \Recent flags.
    assert!(imap.ok("EXAMINE INBOX").await.contains(&"* 0 RECENT".to_owned()));
    imap.ok("FETCH 2 BODY[]").await;
    imap.gives(r"STORE 2 +FLAGS \Seen", "NO [READ-ONLY]").await;
    imap.gives("MOVE 2 Trash", "NO [READ-ONLY]").await;
    imap.ok("SELECT INBOX").await;
    let text = "BODY[TEXT] {12}\r\nAbout two.\r\n)";
    assert_eq!(imap.ok("FETCH 2 BODY.PEEK[TEXT]").await, [format!("* 2 FETCH ({text}")]);
    assert_eq!(imap.ok("FETCH 2 BODY[TEXT]").await, [format!(r"* 2 FETCH (FLAGS (\Seen) {text}")]);

    let stored = imap.ok(r"STORE 2 +FLAGS (\Answered $Work)").await;
    assert!(stored[0].starts_with("* FLAGS (") && stored[0].ends_with(" $Work)"), "{stored:?}");
    assert_eq!(stored[2], r"* 2 FETCH (UID 2 FLAGS (\Seen \Answered $Work))");
    assert_eq!(imap.ok(r"STORE 2 -FLAGS.SILENT (\Seen)").await, NOTHING);

    imap.gives("COPY 1 Nowhere", "NO [TRYCREATE]").await;
    imap.gives("APPEND Nowhere {5}", "NO [TRYCREATE]").await;
    let validity = imap.ask("STATUS Archive (UIDVALIDITY)").await.after("UIDVALIDITY").to_owned();
    imap.gives("COPY 4,1:2 Archive", &format!("OK [COPYUID {validity} 1:2,4 1:3]")).await;
    let moved = [format!("* OK [COPYUID {validity} 1 4] moved"), "* 1 EXPUNGE".to_owned()];
    assert_eq!(imap.ok("UID MOVE 1 Archive").await, moved);

    imap.ok(r"STORE 1:* FLAGS.SILENT \Deleted").await;
    assert_eq!(imap.ok("UID EXPUNGE 3").await, ["* 2 EXPUNGE"]);
    imap.ok("UNSELECT").await;
    imap.gives("FETCH 1 UID", "BAD select").await;
    assert!(imap.ok("SELECT INBOX").await.contains(&"* 2 EXISTS".to_owned()));
    assert_eq!(imap.ok("CLOSE").await, NOTHING);
    assert!(imap.ok("SELECT INBOX").await.contains(&"* 0 EXISTS".to_owned()));
    assert_eq!(imap.ok("UID FETCH 1:* FLAGS").await, NOTHING);
    imap.ok("EXAMINE Archive").await;
    assert_eq!(imap.ok("UID SEARCH KEYWORD $work ANSWERED").await, ["* SEARCH 2"]);
}

#[tokio::test]
async fn sequence_numbers_hold_until_an_expunge_may_be_sent() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut other = Imap::in_inbox(&ring.node(0), &ada).await;
    for subject in ["one", "two", "three"] {
        other.append("INBOX", note(subject)).await;
    }
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    other.ok("MOVE 1 Trash").await;
    assert_eq!(imap.ok("FETCH 1:2 UID").await, ["* 1 FETCH (UID 1)", "* 2 FETCH (UID 2)"]);
    let sizes = imap.gives("FETCH 1:2 RFC822.SIZE", "OK [EXPUNGEISSUED]").await;
    assert_eq!(sizes.untagged, [format!("* 2 FETCH (RFC822.SIZE {})", note("two").len())]);
    assert_eq!(imap.ok("SEARCH ALL").await, ["* SEARCH 2 3"]);
    assert_eq!(imap.ok(r"STORE 1:2 +FLAGS \Seen").await, [r"* 2 FETCH (UID 2 FLAGS (\Seen))"]);
    assert_eq!(imap.ok("NOOP").await, ["* 1 EXPUNGE"]);

    // A silent change does not hide another's, and `*` spares a message that is still unknown.
    other.ok(r"UID STORE 3 +FLAGS \Flagged").await;
    other.append("INBOX", note("four")).await;
    assert_eq!(
        imap.ok(r"STORE 1:* +FLAGS.SILENT \Deleted").await,
        [r"* 2 FETCH (UID 3 FLAGS (\Flagged \Deleted))", "* 3 EXISTS", "* 0 RECENT"]
    );
    assert_eq!(imap.ok("EXPUNGE").await, ["* 1 EXPUNGE", "* 1 EXPUNGE"]);
    assert_eq!(imap.ok("UID FETCH 99:* UID").await, ["* 1 FETCH (UID 4)"]);
}

#[tokio::test]
async fn a_large_message_is_served_in_any_piece_and_listed_without_its_body() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    let block = BASE64_STANDARD.encode(random_bytes(1, 57 * 1000 + 1));
    let file = format!("{block}\r\n").repeat(60);
    let header =
        "Subject: big\r\nReceived: by a\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n";
    let message = format!("{header}--b\r\n\r\nhello\r\n--b\r\n\r\n{file}\r\n--b--\r\n");
    imap.append("INBOX", &message).await;

    let across_chunks = (4 << 20) - 1000;
    for (section, label, bytes) in [
        ("[HEADER]", "[HEADER]", header),
        ("[HEADER.FIELDS (RECEIVED)]", "[HEADER.FIELDS (RECEIVED)]", "Received: by a\r\n\r\n"),
        ("[TEXT]<0.3>", "[TEXT]<0>", "--b"),
        ("[1]", "[1]", "hello"),
        ("[2]<4193304.5000>", "[2]<4193304>", &file[across_chunks..across_chunks + 5000]),
        ("[]<99999999.1>", "[]<99999999>", ""),
        ("[3]", "[3]", ""),
        ("[]", "[]", &message),
    ] {
        let fetched = imap.ok(&format!("FETCH 1 BODY.PEEK{section}")).await;
        let expected = format!("* 1 FETCH (BODY{label} {{{}}}\r\n{bytes})", bytes.len());
        assert!(fetched == [expected], "{section} gave {:.200}", fetched.concat());
    }
    assert_eq!(
        imap.ok("FETCH 1 (BODY.PEEK[1] BODY.PEEK[]<0.7>)").await,
        ["* 1 FETCH (BODY[1] {5}\r\nhello BODY[]<0> {7}\r\nSubject)"]
    );
    assert_eq!(imap.ok("SEARCH BODY ELL").await, ["* SEARCH 1"]);

    // With the chunks away, lists still work, and the body is unavailable but never empty.
    imap.append("INBOX", format!("Subject: lost\r\n\r\n{}", &file[..400_000])).await;
    ring.node(0).stop().await;
    ring.node(0).chunk_files().iter().for_each(|chunk| std::fs::remove_file(chunk).unwrap());
    ring.node(0).start().await;
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    let listed = imap.ok("FETCH 2 (FLAGS RFC822.SIZE ENVELOPE BODY.PEEK[HEADER.FIELDS (Subject)])");
    assert!(listed.await[0].ends_with("Subject: lost\r\n\r\n)"));
    assert_eq!(imap.ok("SEARCH SUBJECT lost").await, ["* SEARCH 2"]);
    assert_eq!(imap.gives("FETCH 2 BODY.PEEK[]", "NO [UNAVAILABLE]").await.untagged, NOTHING);
    imap.gives("SEARCH BODY x", "NO [UNAVAILABLE]").await;
}

#[tokio::test]
async fn odd_bytes_come_back_and_cannot_forge_a_response() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    let message = b"Subject: \"a\\\" \xe9)\rt OK {3}\nTo: <\n\nt BAD\r\n\xff";
    imap.append("INBOX", message).await;
    let fetched = imap.ok("FETCH 1 (ENVELOPE BODY.PEEK[])").await;
    assert_eq!(fetched.len(), 1);
    assert!(fetched[0].ends_with(&format!("{{{}}}\r\n{})", message.len(), latin1(message))));
}

#[tokio::test]
async fn a_mailbox_of_several_pages_is_listed_searched_and_followed() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut follower = Imap::signed_in(&ring.node(0), &ada).await;
    follower.ok("EXAMINE INBOX").await;
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    for subject in ["first", "second", "third", "fourth", "fifth"] {
        imap.append("INBOX", note(subject)).await;
    }
    for _ in 0..10 {
        imap.ok("COPY 1:* INBOX").await;
    }
    assert_eq!(follower.ok("NOOP").await, ["* 5120 EXISTS", "* 0 RECENT"]);
    assert!(imap.ok("SELECT INBOX").await.contains(&"* 5120 EXISTS".to_owned()));
    for items in ["FLAGS", "RFC822.SIZE", "ENVELOPE"] {
        let listed = imap.ok(&format!("UID FETCH 1:* {items}")).await;
        assert_eq!(listed.len(), 5120);
        assert!(
            listed.iter().zip(1..).all(|(l, n)| l.starts_with(&format!("* {n} FETCH (UID {n} ")))
        );
    }
    let fifths: String = (5..=5120).step_by(5).map(|number| format!(" {number}")).collect();
    assert_eq!(follower.ok("SEARCH SUBJECT fifth").await, [format!("* SEARCH{fifths}")]);
}
