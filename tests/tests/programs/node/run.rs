//! `ringbox-node run`: what it makes of its files, and how it starts and stops.

use std::fs;
use std::net::TcpListener;
use std::process::Stdio;

use ringbox_tests::{Certificate, Ring, eventually, http_client, run};
use serde_json::Value;

use super::{run_in, utf16};

const RUN: [&str; 5] = ["run", "--name", "a", "--data", "data"];

#[tokio::test]
async fn a_mistake_in_nodes_json_gives_the_line_the_key_and_the_remedy() {
    let folder = tempfile::tempdir().unwrap();
    run_in(folder.path(), &RUN).await.expect(1).says("cannot read nodes.json");
    let node = r#"{"name": "b", "peer": "127.0.0.1:1", "http": "127.0.0.1:2"}"#;
    for (line, key, remedy) in [
        (r#""storage": {"copys": 3}"#, "storage.copys", r#"did you mean "copies"?"#),
        (r#""storage": {"sweep_every": 10}"#, "storage.sweep_every", r#""10m""#),
        (r#""signup": "open","#, "", "remove the comma"),
    ] {
        let text = format!("{{\"ring\": \"home\",\n\"nodes\": [{node}],\n{line}}}");
        for bytes in [text.clone().into_bytes(), utf16(&text)] {
            fs::write(folder.path().join("nodes.json"), bytes).unwrap();
            for args in [&RUN[..], &["up"]] {
                run_in(folder.path(), args)
                    .await
                    .expect(1)
                    .says("nodes.json, line 3")
                    .says(key)
                    .says(remedy);
            }
        }
    }
    let text = format!(r#"{{"ring": "home", "nodes": [{node}]}}"#);
    fs::write(folder.path().join("nodes.json"), text).unwrap();
    run_in(folder.path(), &RUN).await.expect(1).says("pass one of b");
    assert!(!folder.path().join("data").exists());
}

#[tokio::test]
async fn a_missing_secret_or_a_busy_port_stops_the_node_before_it_writes() {
    let ring = Ring::builder(1).build();
    run(ring.node_command(&RUN).env("RINGBOX_SECRET", "short"), b"")
        .await
        .expect(1)
        .says("32 or more");
    run_in(ring.folder(), &RUN).await.expect(1).says("RINGBOX_SECRET");
    let with_file = [&RUN[..], &["--secret-file", "secret"]].concat();
    run_in(ring.folder(), &with_file).await.expect(1).says("cannot read the secret");
    fs::write(ring.folder().join("secret"), "\r\n").unwrap();
    run_in(ring.folder(), &with_file).await.expect(1).says("it is empty");

    let address = ring.node(0).address("http");
    let _other = TcpListener::bind(address).unwrap();
    run(&mut ring.node_command(&RUN), b"")
        .await
        .expect(1)
        .says(&format!("cannot listen on {address}"));
    assert!(!ring.folder().join("data").exists());
}

#[tokio::test]
async fn files_saved_on_windows_start_a_member_of_the_same_ring() {
    let secret = "a secret of more than thirty-two letters";
    let ring = Ring::builder(2).env("RINGBOX_SECRET", secret).build();
    let mut command = ring.node_command(&[&RUN[..], &["--secret-file", "secret"]].concat());
    fs::write(ring.folder().join("nodes.json"), utf16(&format!("{:#}", ring.config()))).unwrap();
    fs::write(ring.folder().join("secret"), utf16(secret)).unwrap();
    command.env_remove("RINGBOX_SECRET").stdout(Stdio::null()).stderr(Stdio::null());
    let _a = command.spawn().unwrap();
    ring.node("b").start().await;
    ring.wait_state("a", "running").await;
}

#[tokio::test]
async fn a_generated_password_is_shown_once_and_a_stop_keeps_everything() {
    let ring = Ring::builder(1).build();
    let node = ring.node(0);
    node.remove_env("RINGBOX_ADMIN_PASSWORD");
    node.start().await;
    let log = node.log();
    let (_, rest) = log.split_once("The password of the account admin is ").expect(&log);
    let password = rest.lines().next().unwrap();
    let admin = node.anonymous().log_in("admin", password).await;
    node.api(&admin).put("/files/note").body("hello").await.expect(201);
    assert!(node.stop().await.success());

    node.start().await;
    assert_eq!(node.api(&admin).get("/files/note").await.expect(200).text(), "hello");
    assert_eq!(node.log().matches(password).count(), 1);
    assert!(!node.data().join("admin-password").exists());
}

#[tokio::test]
async fn a_lost_admin_password_is_reset_from_a_nodes_machine() {
    let ring = Ring::start(2).await;
    let old = ring.admin().await;
    run_in(ring.folder(), &["reset-admin", "--data", "data"]).await.expect(1).says("--data");
    let said = run_in(ring.folder(), &["reset-admin", "--data", "data/b"]).await.expect(0).stdout;
    let password = said.lines().next().unwrap().rsplit(' ').next().unwrap();
    let node = ring.node("a");
    eventually("the old login to end", || async { node.api(&old).get("/me").await.status == 401 })
        .await;
    let admin = node.anonymous().log_in("admin", password).await;
    node.api(&admin).get("/admin/status").await.expect(200);
    assert!(!ring.node("b").log().contains(password));
}

#[tokio::test]
async fn logs_are_json_on_request() {
    let ring = Ring::builder(1).env("RINGBOX_LOG_FORMAT", "json").start().await;
    let admin = ring.admin().await;
    let api = ring.node(0).api(&admin);
    api.put("/files/note").body("hello").await.expect(201);
    let found = api.get("/find").query("name", "note").await.expect(200).json();
    ring.node(0).wait_for_log(found["correlation_id"].as_str().unwrap()).await;
    assert!(ring.node(0).stop().await.success());
    // The harness puts the standard output in the same file.
    for line in ring.node(0).log().lines().filter(|line| !line.starts_with("Ready: ")) {
        let event: Value = serde_json::from_str(line).expect(line);
        assert!(event["level"].is_string() && event["timestamp"].is_string(), "{line}");
    }
}

#[tokio::test]
async fn a_renewed_certificate_is_taken_up_without_a_restart() {
    let ring = Ring::builder(1).tls().start().await;
    let (node, health) = (ring.node(0), format!("{}/healthz", ring.node(0).url()));
    fs::write(&ring.certificate().cert, "half written").unwrap();
    node.wait_for_log("keeping the certificate in use").await;
    node.anonymous().at_root("GET", "/healthz").await.expect(200);

    let renewed = Certificate::write(ring.folder());
    eventually("the new certificate", || http_client(Some(&renewed.ca)).get(&health).send()).await;
}
