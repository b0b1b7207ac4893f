//! One of everything that an account can own, with the real ids that lead to it.

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_tests::{Api, Node, Reply, User};
use serde_json::{Value, json};

/// In all that the owner stored, and in nothing that another asks for.
pub const MARK: &str = "marmalade";
pub const SHARE_PASSWORD: &str = "a password for one link";

const MESSAGE: &str = "From: marmalade@rig.test\r\nSubject: marmalade\r\n\
    List-Unsubscribe: <https://list.test/marmalade>\r\n\
    Content-Type: multipart/mixed; boundary=b\r\n\r\n\
    --b\r\nContent-Type: text/html\r\n\r\n<p>marmalade</p>\r\n\
    --b\r\nContent-Disposition: attachment; filename=marmalade.txt\r\n\r\nmarmalade\r\n--b--\r\n";

/// Between them, they show all of it.
const VIEWS: [&str; 13] = [
    "/me",
    "/sign-ins",
    "/find?name=*",
    "/files/vault/deed",
    "/versions/vault/deed",
    "/trash",
    "/shares",
    "/uploads",
    "/usage",
    "/kv/vault",
    "/mailboxes",
    "/mail/search",
    "/mailboxes/Vault/messages/1/raw",
];

pub struct Belongings {
    api: Api,
    /// What stands for each in a rule, such as `$share`, and its value.
    ids: Vec<(&'static str, String)>,
}

#[track_caller]
pub fn text_at(reply: &Reply, pointer: &str) -> String {
    let text = reply.json().pointer(pointer).and_then(Value::as_str).map(str::to_owned);
    text.unwrap_or_else(|| panic!("no {pointer} in {reply:?}"))
}

impl Belongings {
    pub async fn make(node: &Node, owner: &User) -> Self {
        let api = node.api(owner);
        let post = async |route, body| api.post(route).json(body).await.expect(201);
        for path in
            ["vault/deed", "vault/marmalade", "marmalade", "old/marmalade", "older/marmalade"]
        {
            api.put(&format!("/files/{path}")).body(MARK).await.expect(201);
        }
        for times in [2, 3000] {
            api.put("/files/vault/deed").body(MARK.repeat(times)).await.expect(200);
        }
        let trash = async |folder| {
            let reply = api.delete(&format!("/files/{folder}/{MARK}")).await.expect(204);
            reply.header("ringbox-trash-id").unwrap().to_owned()
        };
        let share = post("/shares", json!({"path": "/vault", "password": SHARE_PASSWORD})).await;
        let share = text_at(&share, "/token");
        let unlock = api.post(&format!("/public/{share}/unlock"));
        let key = unlock.json(json!({"password": SHARE_PASSWORD})).await.expect(200);
        let metadata = format!("path {}", BASE64_STANDARD.encode("/marmalade.part"));
        let upload = api.post("/uploads").header("tus-resumable", "1.0.0");
        upload.header("upload-length", "99").header("upload-metadata", metadata).await.expect(201);

        api.put("/kv/vault/deed").body(MARK).await.expect(200);
        for name in ["Vault", MARK] {
            post("/mailboxes", json!({"name": name})).await;
        }
        for mailbox in ["Vault", "Vault", "Vault", "INBOX"] {
            api.post(&format!("/mailboxes/{mailbox}/messages")).body(MESSAGE).await.expect(201);
        }
        post("/drafts", json!({"to": [owner.address()], "subject": MARK})).await;
        for id in ["d1", "d2"] {
            let draft = json!({"to": [owner.address()], "subject": MARK});
            api.put(&format!("/mail/drafts/{id:0>32}")).json(draft).await.expect(200);
        }
        let sign_in = post("/sign-ins", json!({"kind": "app_password", "name": MARK})).await;

        let first = async |route, pointer| text_at(&api.get(route).await.expect(200), pointer);
        let ids = vec![
            ("$restorable", trash("old").await),
            ("$trashed", trash("older").await),
            ("$version", first("/versions/vault/deed", "/versions/0/id").await),
            ("$earlier", first("/versions/vault/deed", "/versions/1/id").await),
            ("$upload", first("/uploads", "/uploads/0/id").await),
            ("$thread", first("/mailboxes/Vault/messages", "/messages/0/thread").await),
            ("$sign_in", text_at(&sign_in, "/id")),
            ("$app_password", text_at(&sign_in, "/secret")),
            ("$key", text_at(&key, "/key")),
            ("$share", share),
        ];
        Self { api, ids }
    }

    pub fn fill(&self, text: &str) -> String {
        self.ids.iter().fold(text.to_owned(), |text, (name, id)| text.replace(name, id))
    }

    /// All of it as its owner sees it, to be compared with a later look.
    pub async fn look(&self) -> Vec<Value> {
        let mut views = Vec::new();
        for route in VIEWS {
            let reply = self.api.get(route).await.expect(200);
            let mut view = serde_json::from_slice(&reply.body).unwrap_or(json!(reply.text()));
            if let Some(fields) = view.as_object_mut() {
                fields.remove("correlation_id");
            }
            // The time of last use is written in the background.
            for sign_in in
                view.get_mut("sign_ins").and_then(Value::as_array_mut).into_iter().flatten()
            {
                sign_in["last_used"].take();
            }
            views.push(view);
        }
        views
    }
}
