//! The extensions for finding, listing and fetching, and what real programs send.

use std::io::Write;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use flate2::Compression;
use flate2::write::{DeflateDecoder, DeflateEncoder};
use ringbox_tests::{DEADLINE, Ring};
use tokio::io::AsyncReadExt;

use super::client::{Imap, latin1};
use super::{note, ring_with_ada};
use crate::groups::make_support;

#[tokio::test]
async fn messages_are_sorted_threaded_counted_and_decoded() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    for header in [
        "Subject: gone",
        "Message-ID: <b@x>\r\nReferences: <a@x>\r\nSubject: Re: Tea\r\nFrom: Al <zoe@x.test>\r\n\
         Date: 3 Feb 2024 10:00:00 +0000",
        "Message-ID: <a@x>\r\nSubject: [club] tea\r\nFrom: <ann (work)@ (old) x.test>\r\n\
         Date: 3 Feb 2024 11:00:00 +0200",
        "Subject: =?utf-8?q?=C3=89clair?=\r\nFrom: bob@x.test\r\nDate: 1 Feb 2024 10:00:00 +0000",
        "In-Reply-To: <a@x>\r\nSubject: Scones\r\nFrom: bob@x.test",
    ] {
        imap.append("INBOX", format!("{header}\r\n\r\nText\r\n")).await;
    }
    imap.ok("MOVE 1 Trash").await;
    for (command, expected) in [
        ("SORT (DATE) UTF-8 ALL", "* SORT 3 2 1 4"),
        ("UID SORT (SUBJECT REVERSE DATE) UTF-8 ALL", "* SORT 4 5 2 3"),
        ("SORT (REVERSE FROM) US-ASCII NOT 2", "* SORT 1 3 4"),
        ("SORT (SIZE) UTF-8 SUBJECT nothing", "* SORT"),
        ("THREAD REFERENCES UTF-8 ALL", "* THREAD (3)(2 (1)(4))"),
        ("UID THREAD REFERENCES UTF-8 NOT UID 3", "* THREAD (4)((2)(5))"),
        ("THREAD ORDEREDSUBJECT UTF-8 ALL", "* THREAD (3)(2 1)(4)"),
        ("SEARCH FROM ann@x.test", "* SEARCH 2"),
        ("SEARCH RETURN (COUNT MIN) FROM bob", r#"* ESEARCH (TAG "t") MIN 3 COUNT 2"#),
        ("UID SEARCH RETURN () NOT 2", r#"* ESEARCH (TAG "t") UID ALL 2,4:5"#),
        ("SEARCH RETURN (MAX ALL) DRAFT", r#"* ESEARCH (TAG "t")"#),
    ] {
        assert_eq!(imap.ok(command).await, [expected], "{command}");
    }
    imap.gives("SORT (DATE) KLINGON ALL", "NO [BADCHARSET").await;

    // The first attachment makes the message one that is streamed.
    let file = Vec::from_iter((0..700_000_u32).map(|at| (at % 251) as u8));
    let lines = Vec::from_iter(file.chunks(57).map(|line| BASE64_STANDARD.encode(line)));
    let part = |encoding: &str, body: &str| {
        format!("--b\r\nContent-Transfer-Encoding: {encoding}\r\n\r\n{body}\r\n")
    };
    let message = [
        "Content-Type: multipart/mixed; boundary=b\r\n\r\n".to_owned(),
        part("BASE64", &lines.join("\r\n")),
        part("quoted-printable", "one=\r\n=20two"),
        part("x-uuencode", "begin"),
        part("binary", "a\0b"),
    ];
    let message = message.concat() + "--b--\r\n";
    imap.write(format!("t APPEND INBOX ~{{{}}}\r\n", message.len())).await;
    imap.expect("+").await;
    imap.write(message + "\r\n").await;
    assert_eq!(imap.reply().await.appended_uid(), 6);
    let window = latin1(&file[600_000..600_005]);
    for (items, expected) in [
        ("BINARY.PEEK[1]", format!("BINARY[1] ~{{700000}}\r\n{}", latin1(&file))),
        ("BINARY.PEEK[1]<600000.5>", format!("BINARY[1]<600000> ~{{5}}\r\n{window}")),
        (
            "(BINARY.PEEK[2] BINARY.SIZE[1])",
            "BINARY.SIZE[1] 700000 BINARY[2] {7}\r\none two".into(),
        ),
        ("BINARY[4]", "FLAGS (\\Seen \\Recent) BINARY[4] ~{3}\r\na\0b".into()),
    ] {
        let fetched = imap.ok(&format!("FETCH 5 {items}")).await;
        assert!(fetched == [format!("* 5 FETCH ({expected})")], "{items}: {:.200}", fetched[0]);
    }
    imap.gives("FETCH 5 BINARY[3]", "NO [UNKNOWN-CTE]").await;
}

#[tokio::test]
async fn lists_and_quotas_cover_shared_mailboxes_too() {
    let ring = Ring::builder(1).mail_ports().set("mail.quota", "512KiB").start().await;
    let (ada, node) = (ring.sign_up("ada").await, ring.node(0));
    make_support(&node.api(&ring.admin().await), &["ada"]).await;
    let mut imap = Imap::signed_in(&node, &ada).await;
    imap.append(r"Shared/support/INBOX (\Deleted)", note(&"x".repeat(1000))).await;
    for command in ["CREATE Work/Plans", "SUBSCRIBE Work/Plans", "SUBSCRIBE Lost/Found"] {
        imap.ok(command).await;
    }
    let cases: &[(&str, &[&str])] = &[
        (r#"LIST (SPECIAL-USE) "" (I* J* W*)"#, &[r#"* LIST (\HasNoChildren \Junk) "/" Junk"#]),
        (r#"XLIST "" INBOX"#, &[r#"* XLIST (\HasNoChildren \Inbox) "/" INBOX"#]),
        (
            r#"LIST (SUBSCRIBED) "" (L* W*)"#,
            &[
                r#"* LIST (\HasNoChildren \Subscribed) "/" Work/Plans"#,
                r#"* LIST (\NonExistent \HasNoChildren \Subscribed) "/" Lost/Found"#,
            ],
        ),
        (
            r#"LIST (SUBSCRIBED RECURSIVEMATCH) "" (L% W%) RETURN (STATUS (MESSAGES))"#,
            &[
                r#"* LIST (\HasChildren) "/" Work ("CHILDINFO" ("SUBSCRIBED"))"#,
                r#"* LIST (\NonExistent \HasNoChildren) "/" Lost ("CHILDINFO" ("SUBSCRIBED"))"#,
            ],
        ),
        (
            r#"LIST Shared/ (% */INBOX) RETURN (SUBSCRIBED STATUS (UNSEEN HIGHESTMODSEQ))"#,
            &[
                r#"* LIST (\Noselect \HasChildren) "/" Shared/support"#,
                r#"* LIST (\HasNoChildren \Subscribed) "/" Shared/support/INBOX"#,
                "* STATUS Shared/support/INBOX (UNSEEN 1 HIGHESTMODSEQ 2)",
            ],
        ),
        (
            "STATUS Shared/support/INBOX (DELETED DELETED-STORAGE)",
            &["* STATUS Shared/support/INBOX (DELETED 1 DELETED-STORAGE 2)"],
        ),
        ("GETQUOTAROOT inbox", &[r#"* QUOTAROOT INBOX """#, r#"* QUOTA "" (STORAGE 0 512)"#]),
        (
            "GETQUOTAROOT Shared/support/Sent",
            &[
                r#"* QUOTAROOT Shared/support/Sent "Shared/support""#,
                r#"* QUOTA "Shared/support" (STORAGE 2 512)"#,
            ],
        ),
        (r#"GETQUOTA """#, &[r#"* QUOTA "" (STORAGE 0 512)"#]),
    ];
    for (command, expected) in cases {
        assert_eq!(imap.ok(command).await, *expected, "{command}");
    }
    imap.gives(r#"SETQUOTA "" (STORAGE 9999)"#, "NO [NOPERM]").await;
    let mut stranger = Imap::signed_in(&node, &ring.sign_up("cy").await).await;
    stranger.gives("GETQUOTA Shared/support", "NO [NONEXISTENT]").await;
}

#[tokio::test]
async fn what_programs_send_against_the_grammar_is_understood() {
    let (ring, ada) = ring_with_ada(1).await;
    let fields = (0..30).map(|number| format!("\"{number:030}\" \"{}\"", "v".repeat(1024)));
    let longest_id = format!("ID ({})", Vec::from_iter(fields).join(" "));
    let mut imap = Imap::greeted(&ring.node(0)).await;
    for command in [&longest_id, "ID ()", "ID (name Mail)"] {
        assert_eq!(imap.ok(command).await, [r#"* ID ("name" "Ringbox")"#]);
    }
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    imap.append(r#"INBOX (\Seen ) "3-Feb-2025 18:28:47 +0000""#, note("one")).await;
    assert_eq!(
        imap.ok("UID  FETCH 1 ( FAST ) ").await,
        [
            r#"* 1 FETCH (UID 1 FLAGS (\Seen \Recent) INTERNALDATE "03-Feb-2025 18:28:47 +0000" RFC822.SIZE 52)"#
        ]
    );
    imap.ok(r"STORE 1 +FLAGS ( \Flagged  $Work )").await;
    imap.ok("FETCH 1 (BODY.PEEK[HEADER.FIELDS (From )] )").await;
    assert_eq!(imap.ok("STATUS INBOX (UNSEEN )").await, ["* STATUS INBOX (UNSEEN 0)"]);
    let moved = imap.ok("MOVE 1 INBOX").await;
    assert!(moved[0].ends_with(" 1 2] moved"), "{moved:?}");
    assert_eq!(moved[1..3], ["* 1 EXPUNGE", "* 1 EXISTS"]);
}

/// A connection after COMPRESS, with one stream each way, as programs have.
struct Compressed {
    imap: Imap,
    to: DeflateEncoder<Vec<u8>>,
    from: DeflateDecoder<Vec<u8>>,
}

impl Compressed {
    fn pack(&mut self, text: &str) -> Vec<u8> {
        self.to.write_all(text.as_bytes()).unwrap();
        self.to.flush().unwrap();
        std::mem::take(self.to.get_mut())
    }

    /// What comes up to `end` or until the server hangs up, and its size on the wire.
    async fn read_to(&mut self, end: &str) -> (String, usize) {
        let (mut room, mut wire_bytes) = (vec![0; 4096], 0);
        while !self.from.get_ref().ends_with(end.as_bytes()) {
            let read = tokio::time::timeout(DEADLINE, self.imap.0.read(&mut room)).await.unwrap();
            let Ok(length @ 1..) = read else { break };
            self.from.write_all(&room[..length]).unwrap();
            self.from.flush().unwrap();
            wire_bytes += length;
        }
        (latin1(&std::mem::take(self.from.get_mut())), wire_bytes)
    }

    async fn ask(&mut self, text: &str, end: &str) -> (String, usize) {
        let packed = self.pack(text);
        self.imap.write(packed).await;
        self.read_to(end).await
    }
}

#[tokio::test]
async fn a_compressed_connection_works_as_any_other_and_is_bounded() {
    let (ring, ada) = ring_with_ada(1).await;
    Imap::greeted(&ring.node(0)).await.gives("COMPRESS DEFLATE", "BAD log in first").await;
    let mut link = Compressed {
        imap: Imap::in_inbox(&ring.node(0), &ada).await,
        to: DeflateEncoder::new(Vec::new(), Compression::default()),
        from: DeflateDecoder::new(Vec::new()),
    };
    // The first compressed command arrives with the one that asks for compression.
    let early = link.pack("t NOOP\r\n");
    link.imap.write([&b"t COMPRESS DEFLATE\r\n"[..], &early].concat()).await;
    link.imap.expect("t OK").await;
    assert_eq!(link.read_to("\r\n").await.0, "t OK done\r\n");
    let again = link.ask("t COMPRESS DEFLATE\r\n", "\r\n").await.0;
    assert!(again.starts_with("t NO [COMPRESSIONACTIVE]"), "{again}");

    let message = note("long") + &"The same line again.\r\n".repeat(20_000);
    link.ask(&format!("t APPEND INBOX {{{}}}\r\n", message.len()), "go ahead\r\n").await;
    link.ask(&format!("{message}\r\n"), " done\r\n").await;
    let (fetched, wire_bytes) = link.ask("t FETCH 1 BODY.PEEK[]\r\n", " done\r\n").await;
    assert!(fetched.contains(&message) && wire_bytes < message.len() / 10, "{wire_bytes}");

    link.ask("t IDLE\r\n", "idling\r\n").await;
    Imap::signed_in(&ring.node(0), &ada).await.append("INBOX", note("new")).await;
    assert!(link.read_to(" RECENT\r\n").await.0.contains("* 2 EXISTS"));
    link.ask("DONE\r\n", " done\r\n").await;

    let long_line = |bytes| format!("t CREATE {}\r\n", "x".repeat(bytes));
    assert!(link.ask(&long_line(500_000), "\r\n").await.0.starts_with("t BAD [TOOBIG]"));
    assert_eq!(link.ask(&long_line(2 << 20), "\r\n").await.0, "");
}
