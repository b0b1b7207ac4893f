//! The client's commands for looking after a ring and its people.

use std::fs;

use ringbox_tests::{ADMIN_PASSWORD, Cli, Ring, eventually, http_client};

async fn wait_for_tasks(cli: &Cli, count: usize) {
    eventually("the tasks to be done", || async {
        let tasks = cli.run(&["tasks"]).await.expect(0);
        if tasks.stdout.matches("done: 1 added").count() == count { Ok(()) } else { Err(tasks) }
    })
    .await;
}

#[tokio::test]
async fn an_admin_sets_up_a_backup_restores_from_it_and_sees_a_user_off() {
    let ring = Ring::start(1).await;
    let (ada, bo) = (ring.sign_up("ada").await, ring.sign_up("bo").await);
    let (admin, user) = (ring.cli(&ring.admin().await), ring.cli(&ada));
    ring.wait_status("level 2", |status| status["feature_level"] == 2).await;
    ring.node("a").api(&ada).put("/files/note").body("keep me").await.expect(201);

    admin.run(&["doctor"]).await.expect(1).says("FAILED   No backup is set up");
    admin.run(&["settings", "set", "signup=closed"]).await.expect(2).says("nodes.json");
    let folder = format!("backup.folder={}", ring.folder().join("backup").display());
    let set = ["settings", "set", "backup.node=a", &folder, "backup.password"];
    let shown = admin.run_with_input(&set, b"open sesame\n").await.expect(0).says("(secret)");
    assert!(!shown.stdout.contains("sesame"));
    eventually("a snapshot", || async {
        let status = admin.run(&["backup", "--json"]).await.expect(0).json();
        if status["snapshots"][0].is_object() { Ok(()) } else { Err(status) }
    })
    .await;
    admin.run(&["backup"]).await.expect(0).says("Encrypted     yes");
    user.run(&["rm", "--permanent", "/note"]).await.expect(0);
    admin.run(&["backup", "restore", "--account", "ada", "--path", "note"]).await.expect(0);
    wait_for_tasks(&admin, 1).await;
    admin.run(&["test-alert"]).await.expect(0).says("the admins' inboxes");

    admin.run(&["settings", "set", "public_name", "home.example.test"]).await.expect(0);
    user.run(&["share", "create", "/note"]).await.expect(0).says("://home.example.test:");
    admin.run(&["settings", "unset", "public_name"]).await.expect(0);
    user.run(&["share", "ls"]).await.expect(0).says(&ring.node("a").url());

    let set = ["recovery-address", "ada@elsewhere.test"];
    user.run_with_input(&set, ada.password.as_bytes()).await.expect(0);
    user.run(&["recovery-address"]).await.expect(0).says("ada@elsewhere.test");
    user.run(&["export", "all.zip"]).await.expect(0);
    user.run(&["export", "all.zip"]).await.expect(1).says("exists");
    let own = fs::read(user.home().join("all.zip")).unwrap();
    let admins = admin.run(&["account", "export", "ada", "-"]).await.expect(0).stdout_bytes;
    for zip in [own, admins] {
        assert!(zip.starts_with(b"PK") && String::from_utf8_lossy(&zip).contains("keep me"));
    }

    admin.run(&["account", "rename", "ada", "ida"]).await.expect(0);
    user.run(&["whoami"]).await.expect(0).says("ida");
    admin.run(&["account", "redirect", "ida", "bo"]).await.expect(0);
    let report = ring.node("a").api(&ring.admin().await).get("/admin/accounts/ida").await;
    assert_eq!(report.json()["redirected_to"], "bo");
    admin.run(&["account", "hand-over", "ida", "bo"]).await.expect(0);
    wait_for_tasks(&admin, 2).await;
    ring.cli(&bo).run(&["download", "/From ida/note", "-"]).await.expect(0).says("keep me");
}

#[tokio::test]
async fn the_client_trusts_the_new_authority_after_a_lock_out() {
    let ring = Ring::builder(1).build();
    ring.set("nodes.0.tls", "ring");
    let (node, cli) = (ring.node("a"), Cli::new(&ring.folder().join("home")));
    node.spawn();
    // Plain HTTP gives the authority, also on the port for HTTPS.
    let authority = || async {
        let reply = http_client(None).get(format!("{}/ca.pem", node.url())).send().await?;
        reply.error_for_status()?.text().await
    };
    let (former, file) = (eventually("an authority", authority).await, cli.home().join("ca.pem"));
    fs::write(&file, &former).unwrap();
    let url = format!("https://{}", node.address("http"));
    eventually("a login", || async {
        let login = ["--node", &url, "--ca", "ca.pem", "login", "admin"];
        let login = cli.run_with_input(&login, ADMIN_PASSWORD.as_bytes()).await;
        if login.code == Some(0) { Ok(()) } else { Err(login) }
    })
    .await;

    cli.run(&["node", "invite"]).await.expect(0).says("ringbox-node join rbj");
    cli.run(&["node", "replace", "a"]).await.expect(1).says("not down");
    cli.run(&["node", "lock-out"]).await.expect(1).says("--yes");
    cli.run(&["node", "lock-out", "--yes"]).await.expect(0).says("now holds the new authority");
    let trusted = fs::read_to_string(&file).unwrap();
    assert_ne!(trusted, former);
    assert_eq!(trusted, authority().await.unwrap());
    cli.run(&["status"]).await.expect(0);
}
