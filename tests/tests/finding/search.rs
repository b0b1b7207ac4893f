//! Search as people type it.

use ringbox_tests::{Ring, encode_path};
use serde_json::json;

use super::{add, get, subjects};

#[tokio::test]
async fn operators_words_and_marks_find_what_a_person_means() {
    let ring = Ring::start(1).await;
    let api = ring.node(0).api(&ring.sign_up("ada").await);
    let attached = format!(
        "--b\n\nThe plan.\n--b\nContent-Disposition: attachment; filename=Straße.pdf\n\n{}--b--",
        "Filling.\n".repeat(500)
    );
    let long = format!("{}We meet in Łódź at 12:30.", "Other words first. ".repeat(20));
    for (mailbox, subject, day, fields, text) in [
        ("INBOX", "trip", 1, "From: Ann <ann@far.test>\nTo: ada@example.test", &*long),
        (
            "INBOX",
            "plan",
            2,
            "From: bob@far.test\nContent-Type: multipart/mixed; boundary=b",
            &attached,
        ),
        ("Archive", "greek", 3, "From: ann@far.test", "Αθήνα, see https://far.test/map"),
        ("Sent", "answer", 4, "From: ada@example.test\nTo: ann@far.test", "The plan is good. שָׁלוֹם"),
        ("Junk", "offer", 5, "From: eve@far.test", "A plan for you."),
    ] {
        let fields = format!("Subject: {subject}\nDate: {day} Feb 2025 23:30 +0000\n{fields}");
        add(&api, mailbox, &fields, text).await;
    }
    let flags = json!({"uids": [1], "add": ["\\Seen", "\\Flagged"]});
    api.post("/mailboxes/INBOX/flags").json(flags).await.expect(200);

    let search = |typed: &str| api.get("/mail/search").query("q", typed);
    for (typed, expected) in [
        ("lodz", "trip"),
        ("STRASSE", "plan"),
        ("ΑΘΗΝΑ", "greek"),
        ("שלום", "answer"),
        ("12:30", "trip"),
        ("https://far.test/map", "greek"),
        ("from:ann", "greek trip"),
        ("to:ann OR subject:trip", "answer trip"),
        ("from:me", "answer"),
        ("-from:ann", "answer plan"),
        ("plan -\"is good\"", "plan"),
        ("has:attachment", "plan"),
        ("filename:strasse.pdf", "plan"),
        ("from:ann is:unread", "greek"),
        ("is:starred OR larger:4K", "plan trip"),
        ("plan in:spam", "offer"),
        ("plan in:anywhere", "offer answer plan"),
        ("-in:inbox -in:sent", "greek"),
        ("in:archive OR (in:inbox smaller:1K)", "greek trip"),
        ("after:2025/02/02 before:2025-02-04", "greek plan"),
        ("*", ""),
    ] {
        let sorted = search(typed).query("sort", "date").await.expect(200).json();
        assert_eq!(subjects(&sorted), expected, "{typed}");
        assert_eq!(search(typed).await.expect(200).json()["total"], sorted["total"], "{typed}");
    }
    let in_warsaw = search("on:2025-02-02").query("utc_offset", 60).await.expect(200).json();
    assert_eq!(subjects(&in_warsaw), "trip");
    assert_eq!(subjects(&get(&api, "/mailboxes/INBOX/messages?q=-lodz").await), "plan");

    let found = search("lodz from:ann -plan").query("snippets", true).await.expect(200).json();
    assert_eq!(found["words"], json!(["lodz", "ann"]));
    let snippet = found["messages"][0]["snippet"].as_str().unwrap();
    assert!(snippet.starts_with('…') && snippet.ends_with("in Łódź at 12:30."), "{snippet}");
    for typed in ["form:ann", "is:purple", "in:nowhere", "before:soon"] {
        let refusal = search(typed).await.expect_error(400, "invalid_search").text();
        assert!(refusal.contains(&typed[..3]), "{refusal}");
    }

    for (typed, name) in [("lodz", "Łódź.txt"), ("STRASSE", "Straße.txt"), ("ΑΘΗΝΑ", "Αθήνα.txt")]
    {
        api.put(&format!("/files/{}", encode_path(name))).body("x").await.expect(201);
        let found = api.get("/search").query("q", typed).await.expect(200).json().to_string();
        assert!(found.contains(name), "{found}");
    }
}
