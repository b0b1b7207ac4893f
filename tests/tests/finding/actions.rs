//! Actions on whole conversations and on all that a list holds.

use ringbox_proto::limits::finding::ACTIONS_KEPT;
use ringbox_tests::{Api, Request, Ring};
use serde_json::{Value, json};

use super::{add, get, multiply, subjects};

async fn until_done(request: impl Fn() -> Request) -> Value {
    loop {
        let progress = request().await.expect(200).json();
        if progress["remaining"] == 0 {
            return progress;
        }
    }
}

async fn act(api: &Api, id: &str, action: &Value) -> Value {
    until_done(|| api.put(&format!("/mail/actions/{id}")).json(action.clone())).await
}

async fn undo(api: &Api, id: &str) -> Value {
    until_done(|| api.post(&format!("/mail/actions/{id}/undo"))).await
}

/// Of INBOX, Archive, Sent, Drafts and Trash.
async fn counts(api: &Api) -> [u64; 5] {
    let all = get(api, "/mailboxes").await["mailboxes"].take();
    ["INBOX", "Archive", "Sent", "Drafts", "Trash"].map(|name| {
        let mailbox = all.as_array().unwrap().iter().find(|it| it["name"] == name);
        mailbox.unwrap()["messages"].as_u64().unwrap()
    })
}

#[tokio::test]
async fn a_whole_conversation_moves_once_and_comes_back_though_the_node_dies() {
    let ring = Ring::start(3).await;
    let ada = ring.sign_up("ada").await;
    let [a, b] = ["a", "b"].map(|node| ring.node(node).api(&ada));
    let reply = |subject: &str| format!("Subject: {subject}\nReferences: <root@far.test>");
    add(&a, "INBOX", &reply("talk"), "").await;
    multiply(&a, "INBOX", 600).await;
    add(&a, "INBOX", "Subject: other", "").await;
    for mailbox in ["Archive", "Sent", "Drafts"] {
        add(&a, mailbox, &reply(mailbox), "").await;
    }
    let shown = get(&a, "/mail/search?q=talk&limit=1").await;
    add(&a, "INBOX", &reply("late"), "").await;
    let threads = [&shown["messages"][0]["thread"]];
    let delete =
        json!({"action": "delete", "threads": threads, "q": "talk", "as_of": shown["as_of"]});

    // The node dies as soon as some have moved, and its reply is never read.
    let first = a.put("/mail/actions/one").json(delete.clone()).try_send();
    let death = async {
        ringbox_tests::eventually("some to move", || async { counts(&b).await[4] > 0 }).await;
        ring.node("a").kill();
    };
    let _lost = tokio::join!(first, death);
    let done =
        json!({"messages": 601, "remaining": 0, "kept": 2, "can_undo": true, "undone": false});
    for _ in 0..2 {
        assert_eq!(act(&b, "one", &delete).await, done);
        assert_eq!(counts(&b).await, [2, 0, 1, 1, 601]);
    }
    assert_eq!(subjects(&get(&b, "/mailboxes/INBOX/messages").await), "late other");

    add(&b, "Trash", "Subject: rubbish", "").await;
    for _ in 0..2 {
        assert_eq!(undo(&ring.node("c").api(&ada), "one").await["undone"], true);
        assert_eq!(act(&b, "one", &delete).await["undone"], true);
        assert_eq!(counts(&b).await, [602, 1, 1, 1, 1]);
    }
    assert_eq!(subjects(&get(&b, "/mailboxes/Trash/messages").await), "rubbish");
}

#[tokio::test]
async fn all_that_match_are_changed_and_an_undo_restores_only_what_was() {
    let ring = Ring::start(1).await;
    let (ada, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    let api = ring.node(0).api(&ada);
    for (mailbox, subject) in [("INBOX", "a"), ("INBOX", "b"), ("INBOX", "c"), ("Sent", "d")] {
        add(&api, mailbox, &format!("Subject: {subject}"), "Tea.").await;
    }
    add(&api, "INBOX", "Subject: e", "Coffee.").await;
    let starred = json!({"uids": [1], "add": ["\\Flagged"]});
    api.post("/mailboxes/INBOX/flags").json(starred).await.expect(200);
    let found = async |typed: &str| {
        subjects(&get(&api, &format!("/mail/search?sort=subject&q={typed}")).await)
    };
    let shown = get(&api, "/mail/search?sort=subject&q=tea").await;
    let of_tea = |mut action: Value| {
        (action["all"], action["q"]) = (true.into(), "tea".into());
        action["as_of"] = shown["as_of"].clone();
        action
    };
    add(&api, "INBOX", "Subject: f", "Tea, later.").await;

    let (flags, except) = (["\\Flagged", "\\Seen"], [&shown["messages"][2]["thread"]]);
    let flag = of_tea(json!({"action": "flag", "add": flags, "except_threads": except}));
    assert_eq!(act(&api, "flag", &flag).await["messages"], 3);
    assert_eq!([found("is:starred").await, found("is:read").await], ["a b d"; 2]);
    ring.node(0).api(&bob).post("/mail/actions/flag/undo").await.expect(404);
    undo(&api, "flag").await;
    assert_eq!([found("is:starred").await, found("is:read").await], ["a", ""]);

    // To a shared mailbox and back, with the sent copy since it is chosen. The repeat comes early.
    let admin = ring.node(0).api(&ring.admin().await);
    admin.put("/admin/groups/team").json(json!({"members": ["ada"]})).await.expect(204);
    let address = json!({"address": "team@example.test"});
    admin.put("/admin/groups/team/mailbox").json(address).await.expect(204);
    let space = get(&api, "/mail/spaces").await["spaces"][0]["id"].take();
    let away = json!({"action": "move", "to": "INBOX", "to_space": space, "include_sent": true});
    let away = of_tea(away);
    let (first, repeat) = tokio::join!(act(&api, "away", &away), act(&api, "away", &away));
    assert_eq!((&first["kept"], &first), (&json!(0), &repeat));
    let shared =
        format!("/mailboxes/INBOX/messages?sort=subject&space={}", space.as_str().unwrap());
    assert_eq!([subjects(&get(&api, &shared).await), found("tea").await], ["a b c d", "f"]);
    undo(&api, "away").await;
    assert_eq!([found("in:inbox").await, found("in:sent").await], ["a b c e f", "d"]);
    assert_eq!(get(&api, &shared).await["total"], 0);

    let gone = json!({"action": "expunge", "messages": [{"mailbox": "Sent", "uid": 2}]});
    assert_eq!(act(&api, "gone", &gone).await["can_undo"], false);
    api.post("/mail/actions/gone/undo").await.expect(400);
    for (id, action, status) in [
        ("flag", gone.clone(), 400),
        ("a.b", gone.clone(), 400),
        ("x", json!({"action": "delete", "all": true}), 400),
        ("x", json!({"action": "delete"}), 400),
        ("x", of_tea(json!({"action": "move"})), 400),
        ("x", of_tea(json!({"action": "delete", "mailbx": "Junk"})), 400),
        ("x", of_tea(json!({"action": "move", "to": "Nowhere"})), 404),
    ] {
        api.put(&format!("/mail/actions/{id}")).json(action).await.expect(status);
    }
    assert_eq!(counts(&api).await, [5, 0, 0, 0, 0]);
    for id in 0..ACTIONS_KEPT {
        act(&api, &id.to_string(), &gone).await;
    }
    api.post("/mail/actions/away/undo").await.expect(404);
}
