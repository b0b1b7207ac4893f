//! A shared mailbox, tried by a stranger, a former member and an admin who is no member.

use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Smtp, letter};
use ringbox_tests::{Api, Node, Ring, User};
use serde_json::{Value, json};

use super::belongings::MARK;
use crate::groups::{SUPPORT, get, make_support, set_members, subjects};

const INBOX: &str = "Shared/support/INBOX";

#[tokio::test]
async fn only_a_present_member_reaches_a_shared_mailbox() {
    let ring = Ring::builder(3).mail_ports().start().await;
    let (ada, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (stranger, root) = (ring.sign_up("cy").await, ring.admin().await);
    let (admin, node) = (ring.node("a").api(&root), ring.node("b"));
    let (space, member) = (make_support(&admin, &["ada", "bob"]).await, node.api(&ada));
    let add = member.post(&format!("/mailboxes/INBOX/messages?space={space}"));
    add.body(letter("ida@far.test", MARK)).await.expect(201);

    // Bob is at work in each door of another node when he is taken out of the group.
    let mut sessions = Vec::new();
    for _ in 0..3 {
        sessions.push(Imap::signed_in(&node, &bob).await);
    }
    let [idling, selected, appending] = &mut sessions[..] else { unreachable!() };
    idling.ok(&format!("SELECT {INBOX}")).await;
    idling.idle().await;
    selected.ok(&format!("SELECT {INBOX}")).await;
    appending.write(format!("t APPEND {INBOX} {{4}}\r\n")).await;
    appending.expect("+").await;
    let mut sending = Smtp::signed_in(&node, &bob).await;
    sending.ask(&format!("MAIL FROM:<{SUPPORT}>"), "250 ").await;
    sending.ask(&format!("RCPT TO:<{}>", ada.address()), "250 ").await;
    sending.ask("DATA", "354 ").await;
    let route = format!("/mailboxes?space={space}");
    let before = get(&member, &route).await;
    let wait = node.api(&bob).get(&route).query("wait", before["state"].as_str().unwrap());
    let waiting = tokio::spawn(wait.into_future());

    set_members(&admin, "support", &["ada"]).await;
    selected.write("t FETCH 1 BODY[]\r\n").await;
    selected.expect("* BYE").await;
    appending.write("late\r\n").await;
    appending.expect("t NO [NOPERM]").await;
    sending.ask(&format!("{}.", letter(SUPPORT, "late")), "55").await;
    idling.expect("* BYE").await;
    waiting.await.unwrap().expect(404);

    let document = get(&member, "/openapi.json").await;
    for outsider in [&bob, &stranger, &root] {
        by_the_api(&node.api(outsider), &document, &space).await;
        by_imap_and_smtp(&node, outsider).await;
    }
    assert!(!get(&admin, "/admin/groups").await.to_string().contains(MARK));
    // The id of an account is a space's too, and opens it for nobody else.
    let own = get(&member, "/me").await["id"].take();
    node.api(&bob).get("/mailboxes").query("space", own.as_str().unwrap()).await.expect(404);
    assert_eq!(get(&member, &route).await, before);
    assert!(subjects(&member, "home", "INBOX").await.is_empty());
}

async fn by_the_api(api: &Api, document: &Value, space: &str) {
    let mut tried = 0;
    for (route, item) in document["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            let mut parameters = operation["parameters"].as_array().into_iter().flatten();
            if !parameters.any(|parameter| parameter["name"] == "space") {
                let is_mail = ["/mail", "/send", "/drafts"].iter().any(|it| route.starts_with(it));
                let is_the_callers = matches!(&**route, "/mail/spaces" | "/mail/settings");
                assert!(!is_mail || is_the_callers, "{method} {route} takes no space");
                continue;
            }
            let level = |level| match level {
                "{mailbox}" => "INBOX",
                level if level.starts_with('{') => "1",
                level => level,
            };
            let path = Vec::from_iter(route.split('/').map(level)).join("/");
            let reply = api.request(&method.to_uppercase(), &path).query("space", space).await;
            assert_eq!(reply.expect(404).json()["message"], "there is no such space");
            tried += 1;
        }
    }
    assert!(tried > 20, "{tried}");
    api.post("/mailboxes/INBOX/messages").body("Subject: planted").await.expect(201);
    for verb in ["copy", "move"] {
        let carry = api.post(&format!("/mailboxes/INBOX/{verb}?to_space={space}"));
        carry.json(json!({"uids": [1], "to": "INBOX"})).await.expect(404);
    }
    api.post("/send").json(json!({"from": SUPPORT, "to": [SUPPORT]})).await.expect(403);
    assert_eq!(get(api, "/mail/spaces").await, json!({"spaces": []}));
}

async fn by_imap_and_smtp(node: &Node, user: &User) {
    let mut imap = Imap::in_inbox(node, user).await;
    for command in [
        "COPY 1 $",
        "MOVE 1 $",
        "APPEND $ {5}",
        "STATUS $ (MESSAGES)",
        "RENAME $ Mine",
        "DELETE $",
        "SELECT $",
        "EXAMINE $",
    ] {
        imap.gives(&command.replace('$', INBOX), "NO").await;
    }
    for command in ["LIST \"\" *", "LSUB \"\" *", "NAMESPACE"] {
        assert!(!imap.ok(command).await.concat().contains("Shared"), "{command}");
    }
    for (envelope, author) in [(SUPPORT, &*user.address()), (&*user.address(), SUPPORT)] {
        let mut smtp = Smtp::signed_in(node, user).await;
        let reply = smtp.try_send(envelope, &[SUPPORT], &letter(author, "forged")).await.unwrap();
        assert!(reply.starts_with("55"), "{reply}");
    }
}
