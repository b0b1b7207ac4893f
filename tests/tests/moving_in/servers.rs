//! Importing from a server that the test controls.

use std::fs;
use std::sync::atomic::Ordering::SeqCst;

use ringbox_tests::browser::Browser;
use ringbox_tests::{Ring, eventually};
use serde_json::json;

use super::mock::{self, IMPORTED, Mock, PASSWORD};
use super::{ROUTE, contents, dated_contents, ended, importing_node, order};

#[tokio::test]
async fn the_client_copies_gmail_once_and_the_ring_calls_no_private_address() {
    let (ring, mock) = tokio::join!(Ring::start(1), Mock::start());
    let ada = ring.sign_up("ada").await;
    let (api, cli, source) = (ring.node(0).api(&ada), ring.cli(&ada), mock.source());
    let import = ["mail", "import", &source];

    order(&api, &source, PASSWORD).await;
    assert!(ended(&api).await["error"].as_str().unwrap().contains("allow_private_targets"));
    assert_eq!(mock.connections.load(SeqCst), 0);

    let refused = cli.run_with_input(&import, b"mistyped\n").await.expect(3).says("was refused");
    assert!(!refused.stderr.contains("mistyped"), "{refused:?}");
    let spilt = cli.run(&["mail", "import", &source.replacen("ada", "ada:spilt", 1)]).await;
    assert!(!spilt.expect(2).says("leave the password out").stderr.contains("spilt"));

    // One message has come by a Takeout before, and one breaks the connection.
    let takeout =
        "From 1@xxx Mon Feb 03 04:05:06 +0000 2020\r\nX-Gmail-Labels: Archived,Opened\r\n";
    fs::write(cli.home().join("all.mbox"), format!("{takeout}{}\r\n", mock::raw("Old"))).unwrap();
    cli.run(&["mail", "import", "all.mbox"]).await.expect(0);
    let cli = cli.env("RINGBOX_IMPORT_PASSWORD", PASSWORD);
    *mock.hang_up_at.lock().unwrap() = "Fresh";
    mock.stall_at.send_replace("Old");
    let partly = cli.run(&import).await.expect(3).says("imported 4 messages; 1 there already");
    partly.says("INBOX, UID 1: the server hangs up");
    *mock.hang_up_at.lock().unwrap() = "";
    cli.run(&import).await.expect(0).says("imported 1 message; 5 there already");
    assert_eq!(contents(&api).await, IMPORTED);
    assert!(dated_contents(&api).await.iter().all(|(_, at)| at == "2020-02-03T04:05:06Z"));

    let moved = json!({"uids": [1], "to": "Trash"});
    api.post("/mailboxes/Sent/move").json(moved).await.expect(200);
    let bodies = mock.bodies.load(SeqCst);
    cli.run(&import).await.expect(0).says("imported 0 messages; 6 there already");
    assert_eq!(mock.bodies.load(SeqCst), bodies);

    *mock.hang_up_at_header.lock().unwrap() = "Old";
    let partly = cli.run(&import).await.expect(3).says("5 there already");
    partly.says("All Mail, UID 6: the server hangs up");
}

#[tokio::test]
async fn the_rings_import_outlives_a_node_and_stops_when_it_must() {
    let ring = Ring::builder(3).set("mail.allow_private_targets", true).start();
    let (ring, mock) = tokio::join!(ring, Mock::start());
    let (ada, bob, eve) =
        tokio::join!(ring.sign_up("ada"), ring.sign_up("bob"), ring.sign_up("eve"));
    let (admin, source) = (ring.admin().await, mock.source());
    ring.wait_settled().await;

    mock.stall_at.send_replace("Desk");
    order(&ring.node(0).api(&ada), &source, PASSWORD).await;
    mock.wait_stalled(1).await;
    let (busy, others) = importing_node(&ring).await;
    let [api, bobs, eves, admins] = [&ada, &bob, &eve, &admin].map(|user| others[0].api(user));
    let again = json!({"source": source, "password": PASSWORD});
    api.post(ROUTE).json(again).await.expect_error(409, "import_running");
    assert!(bobs.get(ROUTE).await.expect(200).json()["task"].is_null());
    let cells = format!("/admin/nodes/{}/cells?row=system/care", others[0].name());
    let cells = admins.get(&cells).await.expect(200).text();
    assert!(cells.contains("import/") && cells.contains("[masked]"), "{cells}");
    assert!(!(cells + &api.get(ROUTE).await.text()).contains(PASSWORD));
    busy.kill();
    mock.wait_stalled(0).await;
    mock.stall_at.send_replace("");
    let task = ended(&api).await;
    assert_eq!(
        (&task["state"], &task["progress"]["failed"]),
        (&json!("done"), &json!(0)),
        "{task}"
    );
    assert_eq!(contents(&api).await, IMPORTED);

    mock.stall_at.send_replace("Reply");
    let cli = ring.cli(&bob).env("RINGBOX_IMPORT_PASSWORD", PASSWORD);
    cli.run(&["mail", "import", &source, "--detach", "--mailbox", "Old"]).await.expect(0);
    order(&eves, &source, PASSWORD).await;
    mock.wait_stalled(2).await;
    cli.run(&["mail", "import-status", "--cancel"]).await.expect(0);
    admins.delete("/admin/accounts/eve").await.expect(204);
    mock.wait_stalled(0).await;
    cli.run(&["mail", "import-status"]).await.expect(0).says("cancelled");
    let kept = ["Old/INBOX | Bill | \\Seen \\Flagged Work/Tax", "Old/INBOX | Fresh |"];
    assert_eq!(contents(&bobs).await, kept);

    mock.stall_at.send_replace("");
    admins
        .request("PATCH", "/admin/accounts/bob")
        .json(json!({"mail_quota_bytes": 1}))
        .await
        .expect(200);
    for node in &others {
        let has_quota = || async { node.api(&bob).get("/mailboxes").await.json()["quota"] == 1 };
        eventually("the quota to hold", has_quota).await;
    }
    order(&bobs, &source, PASSWORD).await;
    let task = ended(&bobs).await;
    assert!(task["state"] == "failed" && task["error"].to_string().contains("quota"), "{task}");
    assert!(ring.nodes().iter().all(|node| !node.log().contains(PASSWORD)));
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_page_starts_an_import_that_outlives_it() {
    let ring = Ring::builder(1).set("mail.allow_private_targets", true).start();
    let (ring, mock, browser) = tokio::join!(ring, Mock::start(), Browser::start());
    let (node, ada, source) = (ring.node(0), ring.sign_up("ada").await, mock.source());
    browser.sign_in(&node, &ada, "/settings/import").await;
    browser.fill("User name there", "ada@far.test").await;
    browser.fill("Password there", "mistyped").await;
    browser.fill("IMAP server", source.rsplit('@').next().unwrap()).await;
    browser.until("(document.querySelector('form select').value = 'imap')").await;
    browser.click("Start the import").await;
    browser.see("the password was refused").await;
    browser.screenshots("import-refused").await;

    mock.stall_at.send_replace("Desk");
    browser.fill("Password there", PASSWORD).await;
    browser.click("Start the import").await;
    browser.see("4 messages imported").await;
    browser.open(&node, "/settings/import").await;
    browser.see("now in Büro").await;
    browser.find("Cancel the import").await;
    browser.screenshots("import-running").await;
    mock.stall_at.send_replace("");
    browser.see("Finished").await;
    assert_eq!(contents(&node.api(&ada)).await, IMPORTED);
    browser.finish().await;
}
