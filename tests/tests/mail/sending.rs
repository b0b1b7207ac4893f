//! `/send` and drafts.

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_tests::{Ring, random_bytes};
use serde_json::{Value, json};

use super::account::Account;

async fn ada_and_bob() -> (Ring, Account, Account) {
    let ring = Ring::start(1).await;
    let ada = Account::on(&ring.node("a"), &ring.sign_up("ada").await);
    let bob = Account::on(&ring.node("a"), &ring.sign_up("bob").await);
    (ring, ada, bob)
}

async fn send(from: &Account, message: Value) -> Value {
    from.0.post("/send").json(message).await.expect(202).json()
}

#[tokio::test]
async fn a_message_arrives_with_attachments_from_every_source_and_is_answered() {
    let (_ring, ada, bob) = ada_and_bob().await;
    let (photo, list) = (random_bytes(1, 3 << 20), b"milk\neggs\r\0");
    ada.0.put("/files/list.txt").body(&list[..]).await.expect(201);
    let text = format!("Grüße\n.\n{}\n", "long ".repeat(1000));
    let attachments = json!([{"name": "Föto.jpg", "data": BASE64_STANDARD.encode(&photo)}, {"path": "/list.txt"}]);
    let message = json!({
        "from": "Ada Lövelace <ada@example.test>", "to": ["Lee, Bob <bob@example.test>"],
        "bcc": ["admin@example.test", "someone@far.test"], "subject": "Größe", "text": text,
        "attachments": attachments,
    });
    assert_eq!(
        send(&ada, message).await,
        json!({"delivered": 2, "queued": 1, "uid": 1, "warning": null})
    );

    let got = bob.read("INBOX", 1).await;
    assert_eq!(got["from"], json!({"name": "Ada Lövelace", "address": "ada@example.test"}));
    assert_eq!(got["to"], json!([{"name": "Lee, Bob", "address": "bob@example.test"}]));
    assert_eq!((&got["subject"], &got["text"]), (&json!("Größe"), &json!(text)));
    assert_eq!(
        (&got["attachments"][0]["name"], &got["attachments"][0]["type"]),
        (&json!("Föto.jpg"), &json!("image/jpeg"))
    );
    assert_eq!(bob.bytes("INBOX", 1, "attachments/1").await, list);
    let raw = String::from_utf8(bob.bytes("INBOX", 1, "raw").await).unwrap();
    assert!(!raw.contains("far.test") && raw.split("\r\n").all(|line| line.len() <= 998));
    assert_eq!(ada.read("Sent", 1).await["bcc"].as_array().unwrap().len(), 2);

    let parts = json!([{"mailbox": "INBOX", "uid": 1, "index": 0}, {"mailbox": "INBOX", "uid": 1}]);
    send(
        &bob,
        json!({"to": ["ada@example.test"], "in_reply_to": got["message_id"], "attachments": parts}),
    )
    .await;
    assert!(ada.bytes("INBOX", 1, "attachments/0").await == photo);
    assert!(ada.bytes("INBOX", 1, "attachments/1").await == raw.as_bytes());
    assert_eq!(ada.list("INBOX").await[0]["thread"], ada.list("Sent").await[0]["thread"]);
    assert_eq!(bob.list("INBOX").await[0]["flags"], json!(["\\Answered"]));
    assert_eq!(ada.get("/mail/contacts?q=le").await["contacts"], got["to"]);
    assert_eq!(bob.get("/mail/contacts?q=ada@ex").await["contacts"], json!([got["from"]]));
    assert_eq!(bob.get("/mail/contacts?q=lovel").await["contacts"], json!([got["from"]]));
}

#[tokio::test]
async fn typed_line_breaks_make_no_header_and_bad_input_sends_nothing() {
    let (_ring, ada, bob) = ada_and_bob().await;
    let to = ["bob@example.test"];
    let sly = "x\r\nX-Sly: 1\nBcc: admin@example.test\r\n\r\nbody";
    let file = json!({"name": sly, "type": sly, "data": ""});
    let message = json!({"to": to, "subject": sly, "in_reply_to": sly, "references": [sly], "attachments": [file]});
    assert_eq!(send(&ada, message).await["delivered"], 1);
    let raw = String::from_utf8(bob.bytes("INBOX", 1, "raw").await).unwrap();
    assert!(!raw.lines().any(|line| line.starts_with("X-Sly") || line.starts_with("Bcc")), "{raw}");
    assert_eq!(bob.subjects("INBOX").await, ["x X-Sly: 1 Bcc: admin@example.test  body"]);

    for (message, status, cause) in [
        (
            json!({"to": ["bob@example.test\r\nBcc: admin@example.test"]}),
            400,
            "not one mail address",
        ),
        (json!({"to": ["B\nX-Sly: 1 <bob@example.test>"]}), 400, "not one mail address"),
        (json!({"to": to, "from": "ada@example.test\nX-Sly: 1"}), 400, "not one mail address"),
        (json!({"to": ["bob@example.test, admin@example.test"]}), 400, "mail address"),
        (json!({"to": ["bob@example.test", "bob"]}), 400, "mail address"),
        (json!({"to": ["bob@example.test", "nobody@example.test"]}), 400, "nobody@example.test"),
        (json!({"to": []}), 400, "recipient"),
        (json!({"to": "bob@example.test"}), 400, "to"),
        (json!({"to": to, "from": "bob@example.test"}), 403, "may not send as"),
        (json!({"to": to, "attachments": [{"name": "a", "data": "?"}]}), 400, "base64"),
        (json!({"to": to, "attachments": [{"file": "a"}]}), 400, "an attachment is"),
        (json!({"to": to, "attachments": [{"path": "/none"}]}), 404, "/none"),
        (
            json!({"to": to, "attachments": [{"mailbox": "Sent", "uid": 1, "index": 7}]}),
            404,
            "attachment",
        ),
    ] {
        let reply = ada.0.post("/send").json(message).await.expect(status);
        assert!(reply.json()["message"].as_str().unwrap().contains(cause), "{reply:?}");
    }
    assert_eq!((bob.list("INBOX").await.len(), ada.list("Sent").await.len()), (1, 1));
}

#[tokio::test]
async fn a_draft_outlives_a_failed_send_and_is_delivered_once() {
    let (_ring, ada, bob) = ada_and_bob().await;
    let save = async |to: &str| {
        let draft = json!({"to": [to], "subject": "Plan", "text": "Soon"});
        ada.0.post("/drafts").json(draft).await.expect(201).json()["uid"].as_u64().unwrap()
    };
    let unfinished = save("bo").await;
    ada.0.post(&format!("/drafts/{unfinished}/send")).await.expect_error(400, "invalid_address");
    let kept = ada.read("Drafts", unfinished).await;
    assert_eq!((&kept["to"][0]["address"], &kept["text"]), (&json!("bo"), &json!("Soon")));

    let uid = save("bob@example.test").await;
    let send = || ada.0.post(&format!("/drafts/{uid}/send")).into_future();
    let replies = futures_util::future::join_all([send(), send(), send()]).await;
    assert!(replies.iter().all(|reply| [202, 404].contains(&reply.status)), "{replies:?}");
    assert!(replies.iter().any(|reply| reply.status == 202), "{replies:?}");
    assert_eq!(bob.subjects("INBOX").await, ["Plan"]);
    assert_eq!(
        Vec::from_iter(ada.list("Sent").await.iter().map(|one| one["flags"].clone())),
        [json!(["\\Seen"])]
    );
    assert_eq!(ada.list("Drafts").await.len(), 1);
}
