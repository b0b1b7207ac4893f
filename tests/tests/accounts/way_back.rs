//! Reviving a node and signing out, when the ring has no quorum.

use std::fs;
use std::io::ErrorKind;
use std::net::TcpListener;

use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::{Cli, Node, Outcome, Ring, eventually, run};
use tokio::net::TcpStream;

use super::{all_refuse, log_in, me_by_token};

const MAIL_PORTS: [&str; 5] = ["smtp", "submission", "submissions", "imap", "imaps"];

async fn suspend(ring: &Ring, name: &str) {
    let route = format!("/admin/nodes/{name}/suspend");
    ring.node("a").api(&ring.admin().await).post(&route).await.expect(202);
    ring.wait_state(name, "suspended").await;
}

async fn revive(ring: &Ring, name: &str) -> Outcome {
    run(&mut ring.node_command(&["revive", name, "--config", "nodes.json"]), b"").await
}

async fn until_unready(node: &Node) {
    let is_unready = || async { node.anonymous().at_root("GET", "/readyz").await.status == 503 };
    eventually("the quorum to be missed", is_unready).await;
}

async fn until_mail_ports_refuse(node: &Node) {
    for port in MAIL_PORTS {
        eventually(&format!("{port} to refuse connections"), || async {
            let connected = TcpStream::connect(node.address(port)).await;
            connected.is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
        })
        .await;
    }
}

#[tokio::test]
async fn with_one_node_suspended_and_one_lost_an_admin_signs_out_and_the_secret_revives() {
    let ring = Ring::start(3).await;
    let (a, b, admin) = (ring.node("a"), ring.node("b"), ring.admin().await);
    let ada = ring.sign_up("ada").await;
    ring.wait_settled().await;
    suspend(&ring, "b").await;
    ring.node("c").kill();
    until_unready(&a).await;

    // One signs out at the running node, and one at the suspended node.
    for (node, user) in [(&a, &admin), (&b, &ada)] {
        let cookie = format!("ringbox_session={}", user.token);
        let reply = node.anonymous().post("/logout").header("cookie", cookie).await.expect(204);
        assert!(reply.header("set-cookie").unwrap().contains("Max-Age=0"));
        assert_eq!(reply.header("ringbox-pending"), Some("true"));
        me_by_token(&a, &user.token).await.expect(401);
    }
    log_in(&a, "admin", &admin.password).await.expect(503);
    // Only their disks can remember the sign-outs now.
    for node in [&a, &b] {
        node.kill();
        node.spawn();
        node.wait_listening().await;
    }

    revive(&ring, "z").await.expect(1).says("its nodes are a, b, c");
    revive(&ring, "c").await.expect(1).says("node c is not running");
    revive(&ring, "a").await.expect(0).says("not suspended");
    let mut stranger = ring.node_command(&["revive", "b"]);
    run(stranger.env("RINGBOX_SECRET", "x".repeat(32)), b"").await.expect(1).says("secret");
    revive(&ring, "b").await.expect(0).says("Revived b");
    a.wait_ready().await;

    // The node that was away heard of nothing, so it knows only what the ring has stored.
    ring.node("c").start().await;
    for user in [&admin, &ada] {
        all_refuse(&ring, |node| me_by_token(node, &user.token)).await;
    }
    let api = a.api(&a.anonymous().log_in("admin", &admin.password).await);
    eventually("the audit entry, and no problem left", || async {
        api.get("/admin/audit").await.text().contains("revive node b")
            && !api.get("/admin/status").await.text().contains("sign_out_pending")
    })
    .await;
}

#[tokio::test]
#[ignore = "builds release 1"]
async fn the_secret_revives_a_node_of_release_1() {
    let ring = Ring::builder(3).build();
    ring.nodes().iter().for_each(|node| node.run_release(Some(1)));
    ring.start_all().await;
    let cli = ring.cli(&ring.admin().await);
    let shown = cli.run(&["status"]).await.expect(0).says("Feature level         1");
    assert!(!shown.stdout.contains("PROBLEM"));
    suspend(&ring, "b").await;
    ring.node("c").kill();
    until_unready(&ring.node("a")).await;
    revive(&ring, "b").await.expect(0).says("Revived b");
    ring.node("a").wait_ready().await;
}

#[tokio::test]
async fn a_suspended_node_closes_its_mail_ports_until_it_is_revived() {
    let ring = Ring::builder(3).mail_ports().start().await;
    let (node, ada) = (ring.node("c"), ring.sign_up("ada").await);
    let (mut imap, mut smtp) = (Imap::in_inbox(&node, &ada).await, Smtp::to(&node, "smtp").await);
    suspend(&ring, "c").await;
    until_mail_ports_refuse(&node).await;
    imap.wait_for("* BYE [UNAVAILABLE] this node is suspended").await;
    smtp.expect("421 4.3.2 this node is suspended").await;

    node.kill();
    node.spawn();
    node.wait_listening().await;
    until_mail_ports_refuse(&node).await;

    let squatter = TcpListener::bind(node.address("imap")).unwrap();
    node.api(&ring.admin().await).post("/admin/nodes/c/revive").await.expect(202);
    let is_named = |status: &serde_json::Value| status.to_string().contains("port_closed");
    ring.wait_status("the port that is taken to be named", is_named).await;
    drop(squatter);
    ring.wait_status("the port to open", |status| !is_named(status)).await;
    for port in MAIL_PORTS {
        eventually(port, || TcpStream::connect(node.address(port))).await;
    }
    Imap::in_inbox(&node, &ada).await;
}

#[tokio::test]
async fn the_client_forgets_a_login_that_no_node_hears_of_and_tells_the_ring_later() {
    let ring = Ring::start(1).await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    let cli = Cli::new(&ring.folder().join("home")).env("RINGBOX_PASSWORD", &ada.password);
    let login = cli.run(&["--node", &node.url(), "--json", "login", "ada"]).await.expect(0).json();
    let token = login["token"].as_str().unwrap();
    let holds_token = |file: &str| {
        fs::read_to_string(cli.home().join(".config/ringbox").join(file)).unwrap().contains(token)
    };
    node.kill();
    cli.run(&["logout"]).await.expect(0).says("the ring has not been told");
    assert!(!holds_token("login.json"));
    cli.run(&["whoami"]).await.expect(3).says("not logged in").says("still not been told");

    node.start().await;
    me_by_token(&node, token).await.expect(200);
    cli.run(&["whoami"]).await.expect(3).says("has now been told");
    me_by_token(&node, token).await.expect(401);
    assert!(!holds_token("logouts.json"));
}
