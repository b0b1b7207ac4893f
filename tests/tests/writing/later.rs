//! Undo send and send later.

use ringbox_tests::mail_rig::source_with;
use ringbox_tests::{Api, Cli, Ring, run};
use serde_json::json;

use super::{BOB, Tab, get, in_seconds, now, subjects, to_bob};
use crate::groups::{SUPPORT, make_support, set_members};

const HOUR: i64 = 3600;
/// Time enough for a few more requests on a busy machine.
const SOON: i64 = 12;

async fn waiting(api: &Api) -> Vec<String> {
    let list = get(api, "/mail/scheduled").await;
    let drafts = list["drafts"].as_array().unwrap().iter();
    drafts.map(|it| format!("{} {}", it["subject"], it["state"]).replace('"', "")).collect()
}

#[tokio::test]
async fn scheduled_mail_goes_at_its_time_unless_it_is_taken_back_or_may_no_longer_go() {
    let ring = Ring::start(1).await;
    let (node, admin) = (ring.node(0), ring.node(0).api(&ring.admin().await));
    let sign_up = async |name| node.api(&ring.sign_up(name).await);
    let (ada, bob, cy) = (sign_up("ada").await, sign_up("bob").await, sign_up("cy").await);
    let (user, eve) = (ring.sign_up("dee").await, sign_up("eve").await);
    let dee = node.api(&user);
    let space = make_support(&admin, &["ada", "cy", "eve"]).await;

    let mut undone = Tab::with(&ada, to_bob("Undone")).await;
    let first = undone.send(&ada, json!({"delay_seconds": 100})).await;
    assert_eq!(undone.send(&ada, json!({"delay_seconds": 100})).await, first);
    undone.saving(&ada, to_bob("Changed")).await.expect_error(409, "draft_scheduled");
    let moved = Tab::with(&ada, to_bob("Moved up")).await;
    moved.send(&ada, in_seconds(HOUR)).await;
    assert_eq!(waiting(&ada).await, ["Undone scheduled", "Moved up scheduled"]);
    assert_eq!(undone.request(&ada, "POST", "/cancel").await.expect(200).json()["state"], "draft");
    undone.save(&ada, to_bob("Changed")).await;

    let trashed = Tab::with(&ada, to_bob("Trashed")).await;
    let uid = trashed.send(&ada, in_seconds(SOON)).await["uid"].take();
    ada.delete(&format!("/mailboxes/Drafts/messages/{uid}")).await.expect(204);

    let disabled = Tab::with(&dee, to_bob("Disabled")).await;
    disabled.send(&dee, in_seconds(SOON)).await;
    let switch = |to| admin.request("PATCH", "/admin/accounts/dee").json(json!({"disabled": to}));
    switch(true).await.expect(200);

    let name = json!({"identities": [{"address": SUPPORT, "name": "Support"}]});
    cy.put("/mail/identities").query("space", &space).json(name).await.expect(200);
    let in_shared = async |api: &Api, subject| {
        let mut tab = Tab { space: space.clone(), ..Tab::new() };
        tab.save(api, to_bob(subject)).await;
        tab.send(api, in_seconds(SOON)).await;
        tab
    };
    let left = in_shared(&cy, "Left").await;
    set_members(&admin, "support", &["ada", "eve"]).await;

    let refused = json!({"to": [BOB, "eve@example.test"], "subject": "Refused"});
    let refused = Tab::with(&ada, refused).await;
    refused.send(&ada, in_seconds(SOON)).await;
    Tab::with(&eve, to_bob("Own, deleted")).await.send(&eve, in_seconds(SOON)).await;
    let deleted = in_shared(&eve, "Deleted").await;
    admin.delete("/admin/accounts/eve").await.expect(204);

    let member = in_shared(&ada, "Member").await;
    moved.send(&ada, in_seconds(SOON)).await;
    for tab in [&member, &moved] {
        tab.wait_until(&ada, "sent").await;
        tab.request(&ada, "POST", "/cancel").await.expect_error(409, "draft_sent");
    }
    for (tab, why) in [(&left, "left the group"), (&deleted, "deleted"), (&refused, "eve@")] {
        let held = tab.wait_until(&ada, "held").await;
        assert!(held["failure"].as_str().unwrap().contains(why), "{held}");
    }
    assert!(source_with(&ada, "INBOX", "Not sent: Refused").await.contains("eve@example.test"));
    assert_eq!(waiting(&ada).await, ["Refused held"]);
    assert_eq!(subjects(&ada, "Drafts").await, ["Changed", "Refused"]);

    switch(false).await.expect(200);
    let user = node.anonymous().log_in("dee", &user.password).await;
    let dee = node.api(&user);
    source_with(&dee, "INBOX", "Not sent: Disabled").await;
    assert_eq!(waiting(&dee).await, ["Disabled held"]);
    let mut arrived = subjects(&bob, "INBOX").await;
    arrived.sort();
    assert_eq!(arrived, ["Member", "Moved up"]);
    assert!(source_with(&bob, "INBOX", "Member").await.contains("\"Support\" <support@"));
    assert_eq!(disabled.send(&dee, now()).await["state"], "sent");

    by_the_client(&ring.cli(&user), &bob).await;
}

async fn by_the_client(cli: &Cli, bob: &Api) {
    let name = ["mail", "identity", "dee@example.test", "--name", "Dee D", "--signature", "-"];
    cli.run_with_input(&name, b"Yours\r\n").await.expect(0).says("(default)\n  Yours");
    cli.run(&["mail", "identity", BOB]).await.says("not one of your addresses");
    let send = ["mail", "send", BOB, "-s", "Bold", "--html", "--text", "<b>Hi</b>"];
    cli.run(&send).await.expect(0);
    let source = source_with(bob, "INBOX", "<b>Hi</b>").await;
    assert!(source.contains("\"Dee D\" <dee@") && source.contains("text/html"), "{source}");

    cli.run(&[&send[..], &["--at", "2001-01-01 08:00"]].concat()).await.expect(2).says("past");
    let at = in_seconds(HOUR)["at"].take();
    let later = [&send[..], &["--json", "--at", at.as_str().unwrap()]].concat();
    let id = cli.run(&later).await.expect(0).json()["id"].take();
    cli.run(&["mail", "scheduled"]).await.expect(0).says("scheduled  Bold");
    cli.run(&["mail", "scheduled", "--cancel", id.as_str().unwrap()]).await.expect(0);
    cli.run(&["mail", "scheduled"]).await.expect(0).says("No mail");
}

#[tokio::test]
async fn a_restore_holds_scheduled_mail_and_brings_back_names_and_signatures() {
    let (ring, new) = tokio::join!(Ring::start(1), Ring::start(1));
    let (ada, bob) = (ring.sign_up("ada").await, ring.sign_up("bob").await);
    let api = ring.node(0).api(&ada);
    let name = json!({"address": ada.address(), "name": "Ada L", "signature": "Yours, Ada"});
    let set = api.put("/mail/identities").json(json!({"identities": [name], "undo_seconds": 30}));
    let identities = set.await.expect(200).json();
    let tab = Tab::with(&api, to_bob("Later")).await;
    tab.send(&api, in_seconds(HOUR)).await;
    let export = api.get("/export").await.expect(200).body;
    let export = String::from_utf8_lossy(&export);
    assert!(export.contains("identities.json") && export.contains("Yours, Ada"));

    let vault = ring.folder().join("vault");
    let operate = async |ring: &Ring, verb, more: &[&str]| {
        let args = [&[verb, vault.to_str().unwrap()], more].concat();
        run(&mut ring.node_command(&args), b"").await.expect(0)
    };
    operate(&ring, "backup", &[]).await;
    operate(&new, "restore", &[]).await;
    let log_in = async |ring: &Ring, user: &ringbox_tests::User| {
        ring.node(0).api(&ring.node(0).anonymous().log_in(&user.name, &user.password).await)
    };
    let (api, bob) = (log_in(&new, &ada).await, log_in(&new, &bob).await);
    assert!(source_with(&api, "INBOX", "Not sent: Later").await.contains("restored"));
    assert_eq!(waiting(&api).await, ["Later held"]);
    assert!(subjects(&bob, "INBOX").await.is_empty());
    tab.send(&api, now()).await;
    assert_eq!(subjects(&bob, "INBOX").await, ["Later"]);

    ring.node(0).api(&ring.admin().await).delete("/admin/accounts/ada").await.expect(204);
    operate(&ring, "restore", &["--account", "ada"]).await.says("2 added");
    operate(&ring, "restore", &["--account", "ada"]).await.says("0 added,");
    let api = log_in(&ring, &ada).await;
    assert_eq!(get(&api, "/mail/identities").await, identities);
    assert_eq!(subjects(&api, "Drafts").await, ["Later"]);
    assert!(waiting(&api).await.is_empty());
}
