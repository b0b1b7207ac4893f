//! SEARCH by the text index.

use ringbox_tests::Ring;

use super::client::Imap;
use super::note;

#[tokio::test]
async fn set_to_words_a_search_finds_beginnings_of_words_and_mixes_with_other_keys() {
    let ring = Ring::builder(1).mail_ports().set("mail.imap_search", "words").start().await;
    let mut imap = Imap::in_inbox(&ring.node(0), &ring.sign_up("ada").await).await;
    imap.append("INBOX", note("gone walrus")).await;
    imap.append("INBOX (\\Seen)", note("blue walrus")).await;
    imap.append("INBOX", note("Straße & co")).await;
    imap.append("INBOX", "Cc: eve@example.test\r\nSubject: walrus\r\n\r\nBlue.\r\n").await;
    imap.ok("STORE 1 +FLAGS (\\Deleted)").await;
    imap.ok("EXPUNGE").await;
    for (command, found) in [
        ("SEARCH BODY WALR", " 1"),
        ("UID SEARCH TEXT walrus", " 2 4"),
        ("SEARCH BODY alrus", ""),
        ("SEARCH BODY \"blue wal\"", " 1"),
        ("SEARCH UNSEEN SUBJECT walrus", " 3"),
        ("SEARCH NOT TEXT walrus", " 2"),
        ("SEARCH OR BODY blue FROM bob", " 1 2 3"),
        ("SEARCH CC eve", " 3"),
        ("SEARCH TO eve", ""),
        ("SEARCH BODY &", " 2"),
        ("SEARCH CHARSET UTF-8 SUBJECT {7+}\r\nstraße", " 2"),
        ("SEARCH UID 3:* TEXT blue", " 3"),
    ] {
        assert_eq!(imap.ok(command).await, [format!("* SEARCH{found}")], "{command}");
    }
}
