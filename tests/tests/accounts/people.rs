//! People come and go: a new name, a forgotten password, an export, and leaving.

use std::fs;

use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::{Internet, Manner, Smtp, letter, listing, source_with};
use ringbox_tests::{Api, Node, Ring, User, eventually, random_bytes, run};
use serde_json::{Value, json};
use tokio::process::Command;

use super::{all_admit, log_in, me_by_password, me_by_token};

const NEW_PASSWORD: &str = "one that is easier to remember";

async fn mail_from_outside(node: &Node, to: &str, subject: &str) {
    let mut smtp = Smtp::to(node, "smtp").await;
    smtp.send("carol@far.test", &[to], &letter("carol@far.test", subject)).await;
}

#[tokio::test]
async fn a_renamed_account_keeps_all_that_it_had_and_its_former_address() {
    let ring = Ring::builder(2).mail_ports().start().await;
    let (ada, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (node, admin) = (ring.node("b"), ring.node("a").api(&ring.admin().await));
    node.api(&ada).put("/files/notes").body("kept").await.expect(201);
    let rename = |old: &str, new: &str| {
        admin.post(&format!("/admin/accounts/{old}/rename")).json(json!({"username": new}))
    };
    rename("ada", "BOB").await.expect_error(409, "username_taken");
    rename("ada", "a b").await.expect_error(400, "invalid_username");
    rename("admin", "root").await.expect_error(409, "protected_account");
    rename("ada", "Grace").await.expect(204);

    let grace = User { name: "grace".to_owned(), ..ada.clone() };
    all_admit(&ring, |node| me_by_password(node, &grace, &grace.password)).await;
    assert_eq!(me_by_token(&node, &ada.token).await.json()["username"], "grace");
    log_in(&node, "ada", &ada.password).await.expect(401);
    let api = node.api(&node.anonymous().log_in("grace", &grace.password).await);
    assert_eq!(api.get("/files/notes").await.expect(200).text(), "kept");
    let accounts = admin.get("/admin/accounts").await.expect(200).json();
    let names = accounts["accounts"].as_array().unwrap().iter().map(|it| &it["username"]);
    assert_eq!(Vec::from_iter(names), ["admin", "bob", "grace"]);

    let mut smtp = Smtp::signed_in(&node, &grace).await;
    smtp.send(&grace.address(), &[&bob.address()], &letter(&grace.address(), "by a program")).await;
    api.post("/send")
        .json(json!({"to": [bob.address()], "subject": "by the page"}))
        .await
        .expect(202);
    for subject in ["by a program", "by the page"] {
        let source = source_with(&node.api(&bob), "INBOX", subject).await;
        assert!(source.contains("<grace@example.test>") && !source.contains("ada@"), "{source}");
    }
    mail_from_outside(&node, &ada.address(), "to the former name").await;
    mail_from_outside(&node, &grace.address(), "to the new name").await;
    let selected = Imap::signed_in(&node, &grace).await.ok("SELECT INBOX").await;
    assert!(selected.contains(&"* 2 EXISTS".to_owned()), "{selected:?}");

    let newcomer = json!({"username": "ada", "password": NEW_PASSWORD});
    node.anonymous()
        .post("/signup")
        .json(newcomer.clone())
        .await
        .expect_error(409, "username_taken");
    admin.post("/admin/accounts").json(newcomer).await.expect(201);
    let newcomer = node.api(&node.anonymous().log_in("ada", NEW_PASSWORD).await);
    newcomer.get("/files/notes").await.expect(404);
    mail_from_outside(&node, &ada.address(), "to the newcomer").await;
    source_with(&newcomer, "INBOX", "to the newcomer").await;
    assert_eq!(listing(&api, "INBOX").await.len(), 2);
}

#[tokio::test]
async fn a_mailed_link_resets_a_password_once() {
    let internet = Internet::start().await;
    let far = internet.server("far.test", Manner::default());
    let ring = internet.ring(1).start().await;
    let (node, ada) = (ring.node("a"), ring.sign_up("ada").await);
    let (api, guest) = (node.api(&ada), node.anonymous());
    let set = |address: &str, password: &str| {
        api.put("/recovery-address").json(json!({"address": address, "password": password}))
    };
    set("ada@far.test", "a guess").await.expect(403);
    set("nowhere", &ada.password).await.expect_error(400, "invalid_address");
    set("ada@far.test", &ada.password).await.expect(204);
    assert_eq!(api.get("/recovery-address").await.json()["address"], "ada@far.test");

    for name in ["nobody", "admin", "ada", "ada"] {
        let asked = guest.post("/password/forgot").json(json!({"username": name}));
        assert_eq!(asked.header("host", "elsewhere.test").await.expect(202).text(), "");
    }
    let text = far.message_for("ada@far.test").await.text.replace("=\r\n", "");
    let (_, rest) = text.split_once(&format!("{}/reset#", node.url())).expect(&text);
    let token = rest.split_whitespace().next().unwrap();
    guest.at_root("GET", "/reset").await.expect(200);
    let reset = |token: &str, password: &str| {
        guest.post("/password/reset").json(json!({"token": token, "password": password}))
    };
    reset(&token[..token.len() - 4], NEW_PASSWORD).await.expect_error(403, "invalid_link");
    reset(token, "short").await.expect_error(400, "invalid_password");
    api.get("/me").await.expect(200);
    reset(token, NEW_PASSWORD).await.expect(204);
    reset(token, &ada.password).await.expect_error(403, "invalid_link");
    api.get("/me").await.expect(401);
    log_in(&node, "ada", &ada.password).await.expect(401);
    log_in(&node, "ada", NEW_PASSWORD).await.expect(200);
    assert_eq!(far.taken().len(), 1);
    assert!(!node.log().contains(token));

    // An admin's reset leaves no way back in for whoever had the account before.
    let change = node.api(&ring.admin().await).request("PATCH", "/admin/accounts/ada");
    change.json(json!({"password": ada.password})).await.expect(200);
    let api = node.api(&guest.log_in("ada", &ada.password).await);
    assert!(api.get("/recovery-address").await.json()["address"].is_null());
}

#[tokio::test]
async fn the_files_the_mail_and_the_addresses_of_one_who_leaves_go_to_another() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada, bob) = (ring.node("a"), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (admin, heir) = (node.api(&ring.admin().await), node.api(&bob));
    let plan = random_bytes(1, 300_000);
    node.api(&ada).put("/files/work/plan").body(plan.clone()).await.expect(201);
    admin.put("/admin/aliases/sales").json(json!({"username": "ada"})).await.expect(204);
    let redirect = |to: Value| admin.put("/admin/accounts/ada/redirect").json(json!({"to": to}));
    redirect("ada".into()).await.expect_error(400, "invalid_target");
    redirect("bob".into()).await.expect(204);
    assert_eq!(admin.get("/admin/accounts/ada").await.json()["redirected_to"], "bob");
    mail_from_outside(&node, &ada.address(), "while away").await;
    source_with(&heir, "INBOX", "while away").await;
    redirect(Value::Null).await.expect(204);
    mail_from_outside(&node, &ada.address(), "back again").await;
    assert_eq!(listing(&node.api(&ada), "INBOX").await.len(), 1);

    admin.request("PATCH", "/admin/accounts/ada").json(json!({"disabled": true})).await.expect(200);
    let hand_over = |to: Value| admin.post("/admin/accounts/ada/hand-over").json(json!({"to": to}));
    for nobody in [Value::Null, "ada".into(), "nobody".into()] {
        hand_over(nobody).await.expect(400);
    }
    for counted_as in ["added", "already_there"] {
        let id = hand_over("bob".into()).await.expect(202).json()["id"].take();
        let task = eventually("the hand-over to end", || async {
            let task = admin.get("/admin/tasks").await.expect(200).json()["tasks"][0].take();
            if task["id"] == id && task["state"] != "running" { Ok(task) } else { Err(task) }
        });
        let task = task.await;
        assert!(task["state"] == "done" && task["progress"][counted_as] == 2, "{task}");
    }

    redirect("bob".into()).await.expect(204);
    admin.delete("/admin/accounts/ada").await.expect(204);
    eventually("the erasure", || async { node.log().contains("erased what a deleted") }).await;
    assert_eq!(heir.get("/files/From%20ada/work/plan").await.expect(200).body, plan);
    source_with(&heir, "From%20ada%2FINBOX", "back again").await;
    for address in ["ada@example.test", "sales@example.test"] {
        let subject = format!("for {}", address.replace('@', " at "));
        mail_from_outside(&node, address, &subject).await;
        source_with(&heir, "INBOX", &subject).await;
    }
}

/// Each message's subject, flags and time of arrival.
async fn messages_in(api: &Api, mailbox: &str) -> Vec<[Value; 3]> {
    let entries = listing(api, mailbox).await.into_iter();
    entries.map(|entry| ["subject", "flags", "received"].map(|it| entry[it].clone())).collect()
}

#[tokio::test]
#[ignore = "needs unzip"]
async fn an_export_holds_the_files_the_tables_and_mail_that_can_be_imported() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada, bob) = (ring.node("a"), ring.sign_up("ada").await, ring.sign_up("bob").await);
    let (api, large) = (node.api(&ada), random_bytes(1, 5 << 20));
    api.put("/files/a/large").body(large.clone()).await.expect(201);
    api.put("/files/empty").await.expect(201);
    api.put("/kv/row/text").body("grüße").await.expect(200);
    api.put("/kv/row/wild").body(vec![0xff]).await.expect(200);
    let mut imap = Imap::signed_in(&node, &ada).await;
    imap.ok("CREATE \"Taxes: 2024/new\"").await;
    for (target, subject) in [
        ("INBOX (\\Seen \\Flagged Urgent) \"01-Feb-2020 10:00:00 +0000\"", "marked"),
        ("INBOX () \"02-Feb-2020 10:00:00 +0000\"", "unread"),
        ("\"Taxes: 2024/new\" ($Forwarded) \"03-Feb-2020 10:00:00 +0000\"", "filed"),
    ] {
        imap.append(target, letter("carol@far.test", subject)).await.appended_uid();
    }

    let (archive, out) = (ring.folder().join("ada.zip"), ring.folder().join("export"));
    fs::write(&archive, api.get("/export").await.expect(200).body).unwrap();
    run(Command::new("unzip").arg(&archive).arg("-d").arg(&out), b"").await.expect(0);
    assert!(fs::read(out.join("drive/a/large")).unwrap() == large);
    assert_eq!(fs::read(out.join("drive/empty")).unwrap(), b"");
    assert!(!out.join("missing.txt").exists());
    let cells = fs::read_to_string(out.join("tables/0001.jsonl")).unwrap();
    assert_eq!(
        Vec::from_iter(cells.lines().map(|line| line.parse::<Value>().unwrap())),
        [
            json!({"row": "row", "column": "text", "value": "grüße"}),
            json!({"row": "row", "column": "wild", "base64": "/w=="}),
        ]
    );
    let mail = out.join("mail");
    let import = ["mail", "import", mail.to_str().unwrap()];
    ring.cli(&bob).run(&import).await.expect(0).says("imported 3 messages");
    for mailbox in ["INBOX", "Taxes:%202024%2Fnew"] {
        let original = messages_in(&api, mailbox).await;
        assert!(!original.is_empty() && !original.concat().contains(&Value::Null), "{original:?}");
        assert_eq!(messages_in(&node.api(&bob), mailbox).await, original);
    }
}
