//! HTML with pictures, names and signatures, and passing mail on.

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_tests::{Api, Ring, random_bytes};
use serde_json::{Value, json};

use super::{BOB, Tab, get, now, raw};

#[tokio::test]
async fn formatting_and_pictures_outlast_a_draft_a_reply_and_a_forward_of_moved_mail() {
    let ring = Ring::builder(1).set("mail.max_size", "1MiB").start().await;
    let [ada, bob] = [ring.sign_up("ada").await, ring.sign_up("bob").await];
    let (ada, bob) = (ring.node(0).api(&ada), ring.node(0).api(&bob));
    set_names(&ada, &ring.node(0).api(&ring.admin().await)).await;

    let photo = random_bytes(1, 40_000);
    let url = format!("data:image/png;base64,{}", BASE64_STANDARD.encode(&photo));
    let html = format!(
        "<p onclick=\"go()\">Grüße, <a href=\"https://far.test/plan\">the plan</a></p>\
         <script>go()</script><ul><li><b style=\"color:red\">1 &lt; 2</b></li></ul>\
         <img src=\"{url}\"><img src=\"{url}\"><blockquote>{}</blockquote>",
        "long ".repeat(400)
    );
    ada.put("/files/list.txt").body("milk\r\neggs").await.expect(201);
    let mut message = json!({
        "to": [BOB], "bcc": ["admin@example.test"], "subject": "Plan", "html": html,
        "attachments": [{"cid": "list", "path": "/list.txt"}],
    });
    let mut tab = Tab::with(&ada, message.clone()).await;
    ada.delete("/files/list.txt").await.expect(204);
    message["html"] = get(&ada, "/mailboxes/Drafts/messages/1/editable").await["html"].take();
    message["attachments"] = json!([{"cid": "list"}]);
    tab.save(&ada, message).await;
    let sent = tab.send(&ada, now()).await;

    let got = get(&bob, "/mailboxes/INBOX/messages/1").await;
    assert_eq!(got["from"], json!({"name": "Lövelace, Ada", "address": "info@example.test"}));
    let text = got["text"].as_str().unwrap();
    assert!(
        text.starts_with("Grüße, the plan <https://far.test/plan>\n\n- 1 < 2\n> long"),
        "{text}"
    );
    let source = raw(&bob, "INBOX", &json!(1)).await;
    let types = source.lines().filter_map(|line| line.strip_prefix("Content-Type: "));
    assert_eq!(
        Vec::from_iter(types.map(|it| it.split(';').next().unwrap())).join(" "),
        "multipart/mixed multipart/alternative text/plain multipart/related text/html image/png \
         text/plain"
    );
    assert!(source.is_ascii() && source.lines().all(|line| line.len() <= 998));
    assert!(!source.contains("go()") && !source.contains("data:image") && !source.contains("Bcc"));

    let quoted = get(&bob, "/mailboxes/INBOX/messages/1/editable").await;
    let [list] = &quoted["attachments"].as_array().unwrap()[..] else { panic!("{quoted}") };
    bob.post("/mailboxes/INBOX/move").json(json!({"uids": [1], "to": "Archive"})).await.expect(200);
    let forward = json!({
        "to": ["ada@example.test"], "in_reply_to": got["message_id"],
        "html": format!("<p>See:</p><blockquote>{}</blockquote>", quoted["html"].as_str().unwrap()),
        "attachments": [{"message": quoted["id"], "index": list["index"]}],
    });
    Tab::with(&bob, forward).await.send(&bob, now()).await;
    let back = get(&ada, "/mailboxes/INBOX/messages/1/editable").await;
    let html = back["html"].as_str().unwrap();
    assert!(html.contains("href=\"https://far.test/plan\"") && html.contains("red"), "{html}");
    assert_eq!(html.matches(&url).count(), 2);
    let file =
        format!("/mailboxes/INBOX/messages/1/attachments/{}", back["attachments"][0]["index"]);
    assert_eq!(ada.get(&file).await.expect(200).text(), "milk\r\neggs");
    assert_eq!(get(&bob, "/mailboxes/Archive/messages/1").await["flags"], json!(["\\Answered"]));

    assert!(raw(&ada, "Sent", &sent["uid"]).await.contains("Bcc: <admin@example.test>"));
    let by_place = json!({"mailbox": "Sent", "uid": sent["uid"]});
    for (uid, route, whole) in
        [(2, "/send", by_place), (3, "/mail/send", json!({"message": sent["revision"]}))]
    {
        ada.post(route).json(json!({"to": [BOB], "attachments": [whole]})).await.expect(202);
        let attached = format!("/mailboxes/INBOX/messages/{uid}/attachments/0");
        let attached = bob.get(&attached).await.expect(200).text();
        assert!(attached.contains("Subject: Plan") && !attached.contains("admin@"), "{attached}");
    }

    let rare = json!({"html": "<img src=\"data:image/tiff;base64,aGk=\">"});
    let uid = Tab::new().save(&ada, rare).await["uid"].take();
    let reopened = get(&ada, &format!("/mailboxes/Drafts/messages/{uid}/editable")).await;
    assert_eq!(reopened["attachments"][0]["type"], "image/tiff");

    ada.put("/files/film").body(random_bytes(2, 1 << 20)).await.expect(201);
    let with = |file: Value| Tab::new().saving(&ada, json!({"attachments": [file]}));
    with(json!({"path": "/film"})).await.expect_error(413, "too_large");
    with(json!({"message": "1-99"})).await.expect(404);
    for bad in [
        json!({"cid": "none"}),
        json!({"cid": "a>\r\nX: 1", "path": "/film"}),
        json!({"path": "/film", "message": "1-1"}),
        json!({"message": "one"}),
    ] {
        with(bad).await.expect(400);
    }
}

async fn set_names(ada: &Api, admin: &Api) {
    admin.put("/admin/aliases/info").json(json!({"username": "ada"})).await.expect(204);
    let set = |one: Value| ada.put("/mail/identities").json(json!({"identities": [one]}));
    set(json!({"address": BOB, "name": "Bob"})).await.expect_error(403, "not_your_address");
    set(json!({"address": "ada@example.test", "name": "A\r\nBcc: b"})).await.expect(400);
    set(json!({"address": "ada@example.test", "signature": "a".repeat(70_000)})).await.expect(400);
    set(json!({"address": "ada@example.test", "signature": "<Ada>\r\n"})).await.expect(200);
    let info = json!({
        "address": "Info@example.test", "name": "Lövelace, Ada", "default": true,
        "signature_html": "<b>Ada</b><script>go()</script>",
    });
    let all = set(info).await.expect(200).json();
    let expected = json!([
        {
            "address": "info@example.test", "name": "Lövelace, Ada", "default": true,
            "signature": "Ada", "signature_html": "<b>Ada</b>",
        },
        {
            "address": "ada@example.test", "name": "", "default": false,
            "signature": "<Ada>\n", "signature_html": null,
        },
    ]);
    assert_eq!(all, json!({"identities": expected, "undo_seconds": 10}));
}
