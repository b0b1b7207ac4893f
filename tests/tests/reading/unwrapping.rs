//! What the API gives of the things inside a message.

use ringbox_tests::Ring;
use serde_json::json;

use super::{DOT, add, forward, multipart};

/// A `winmail.dat` with the file `a.pdf`.
const WINMAIL: &[u8] = b"Content-Type: application/ms-tnef; name=winmail.dat\r\n\r\n\
    \x78\x9f\x3e\x22\x01\0\x02\x02\x90\x06\0\0\0\0\0\0\0\
    \x02\x10\x80\x01\0\x06\0\0\0a.pdf\0\xc9\x01\x02\x0f\x80\x06\0\x04\0\0\0%PDF\xff\0";

#[tokio::test]
async fn what_is_wrapped_in_a_message_is_shown_served_and_found() {
    let ring = Ring::start(1).await;
    let api = ring.node(0).api(&ring.sign_up("ada").await);
    let get = async |route: String| api.get(&route).await.expect(200);

    let route = add(&api, forward()).await;
    let message = get(route.clone()).await.json();
    let inner = &message["messages"][0];
    assert_eq!(message["attachments"][0]["name"], "Harvest.eml");
    assert_eq!(inner["from"], json!({"name": "Lind, Eva", "address": "eva@far.test"}));
    assert_eq!(
        (&inner["text"], &inner["date"]),
        (&json!("Quinces"), &json!("2021-09-14T10:30:00Z"))
    );
    assert_eq!(inner["html"], "<p>Quinces</p><img src=\"attachments/1\">");
    assert!(get(format!("{route}/html?attached=0")).await.text().contains("Quinces"));
    api.get(&format!("{route}/html?attached=1")).await.expect(404);
    assert!(DOT.ends_with(&get(format!("{route}/attachments/1")).await.body));

    let text = b"Content-Type: text/plain; charset=windows-1251\r\n\r\ntext";
    let route = add(&api, multipart(b"Subject: \xc4\xe0", "b", &[text, WINMAIL])).await;
    let pdf = json!({"index": 1, "name": "a.pdf", "type": "application/pdf", "size": 4, "embedded": false});
    assert_eq!(get(route.clone()).await.json()["attachments"], json!([pdf]));
    assert!(WINMAIL.ends_with(&get(format!("{route}/attachments/0")).await.body));
    assert_eq!(get(format!("{route}/attachments/1")).await.text(), "%PDF");
    let source = json!({"mailbox": "INBOX", "uid": 2, "index": 1});
    api.post("/drafts").json(json!({"attachments": [source]})).await.expect(201);
    assert_eq!(get("/mailboxes/Drafts/messages/1/attachments/0".into()).await.text(), "%PDF");

    for (words, subject) in [("quinces", "Fwd: fruit"), ("harvest", "Fwd: fruit"), ("a.pdf", "Да")]
    {
        let found = get(format!("/mailboxes/INBOX/messages?q={words}")).await.json();
        assert_eq!(
            (&found["total"], &found["messages"][0]["subject"]),
            (&json!(1), &json!(subject))
        );
    }

    let html = "Content-Type: text/html\r\n\r\n<style>.a{display:none}</style><p class=a>b</p>";
    let route = add(&api, html).await;
    let quoted = get(format!("{route}?quote=true")).await.json();
    assert_eq!(quoted["html"], "<p style=\"display:none\">b</p>");
}
