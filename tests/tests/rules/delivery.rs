//! Rules at work on mail that arrives by SMTP.

use ringbox_tests::mail_rig::{Internet, Smtp, letter, listing};
use serde_json::{Value, json};

const SCRIPT: &str = r#"require ["fileinto", "mailbox", "imap4flags", "envelope", "subaddress", "variables"];
if envelope :detail :matches "to" "?*" { fileinto :create :flags "\\Seen tagged" "Tags/${0}"; stop; }
if header :is "subject" "rubbish" { discard; }
if header :is "subject" "lost" { fileinto "Missing"; }
if allof(header :is "subject" "bill too", mailboxexists "Bills") { fileinto "Bills"; }
if header :matches "subject" "broken *" { fileinto :create "Early"; redirect "${1}"; }
"#;

#[tokio::test]
async fn mail_is_filed_by_the_rules_and_a_script_that_fails_keeps_it_and_says_so() {
    let internet = Internet::start().await;
    let ring = internet.ring(1).start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let api = node.api(&ada);
    api.put("/mail/sieve").body(SCRIPT).await.expect(204);
    let condition = json!({"field": "subject", "test": "is", "value": "BILL"});
    let rules = json!({"rules": [{"conditions": [condition], "move_to": "Bills", "flag": true}]});
    api.put("/mail/rules").json(rules).await.expect(200);
    api.put("/mail/blocked/pests.test").await.expect(204);

    let mut smtp = Smtp::to(&node, "smtp").await;
    for (from, to, subject) in [
        ("ann@far.test", "ada", "plain"),
        ("ann@far.test", "ada+shop", "tagged"),
        ("ann@far.test", "ada", "rubbish"),
        ("ann@far.test", "ada", "lost"),
        ("ann@far.test", "ada", "bill"),
        ("ann@far.test", "ada", "bill too"),
        ("ann@far.test", "ada", "broken here"),
        ("x@mail.pests.test", "ada+shop", "blocked"),
    ] {
        smtp.send(from, &[&format!("{to}@example.test")], &letter(from, subject)).await;
    }
    for (mailbox, expected) in [
        ("INBOX", &["broken here", "lost", "plain"][..]),
        ("Tags%2Fshop", &["tagged"]),
        ("Bills", &["bill too", "bill"]),
        ("Junk", &["blocked"]),
    ] {
        let messages = listing(&api, mailbox).await;
        assert_eq!(Vec::from_iter(messages.iter().map(|it| &it["subject"])), expected);
    }
    assert_eq!(listing(&api, "Tags%2Fshop").await[0]["flags"], json!(["\\Seen", "tagged"]));
    assert_eq!(listing(&api, "Bills").await[1]["flags"], json!(["\\Flagged"]));
    api.get("/mailboxes/Early/messages").await.expect(404);

    let failure = || async { api.get("/mail/scripts").await.expect(200).json()["failure"].take() };
    let shown = failure().await;
    assert_eq!(shown["line"], 6);
    assert_eq!(shown["message"], "\"here\" is not a mail address");
    api.put("/mail/sieve").body("require \"fileinto\"; fileinto \"Archive\";").await.expect(204);
    assert_eq!(failure().await, Value::Null);
    smtp.send("ann@far.test", &[&ada.address()], &letter("ann@far.test", "broken again")).await;
    assert_eq!(listing(&api, "Archive").await[0]["subject"], "broken again");
}
