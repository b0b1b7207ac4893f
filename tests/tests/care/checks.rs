//! What `check` and the checklist say about a set-up, and the commands that an operator may cut short.

use std::fs;
use std::process::{Command, Stdio};

use ringbox_tests::mail_rig::Internet;
use ringbox_tests::network::{in_private, succeed};
use ringbox_tests::{
    ADMIN_PASSWORD, Api, Certificate, DOMAIN, Outcome, Ring, eventually, http_client, run,
};
use serde_json::json;

async fn check(ring: &Ring) -> Outcome {
    run(&mut ring.node_command(&["check", "--name", "a", "--data", "data"]), b"").await
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn check_gives_the_true_cause_of_a_certificates_fault_and_the_settings_as_understood() {
    let ring = Ring::builder(1).tls().set("mail.quota", "1.5 kB").build();
    let files = ring.certificate().clone();
    check(&ring).await.expect(0).says("mail.quota: 1500 bytes");
    ring.set("public_name", "home.example.test");
    check(&ring).await.expect(1).says("and not for home.example.test");
    ring.set("public_name", json!(null));
    Certificate::write_until(files.cert.parent().unwrap(), jiff::civil::date(2020, 1, 1));
    check(&ring).await.expect(1).says("expired on 2020-01-01");

    let make_v1 = |curve: &str| {
        let (key, cert) = (files.key.display(), files.cert.display());
        super::machines::shell(&format!(
            "openssl req -new -nodes -subj /CN=localhost -newkey ec -pkeyopt ec_paramgen_curve:{curve} \
             -keyout {key} -out {cert}.csr && openssl x509 -req -in {cert}.csr -signkey {key} -out {cert}"
        ));
    };
    make_v1("P-521");
    check(&ring).await.expect(1).says("not P-521");
    make_v1("P-256");
    check(&ring).await.expect(0);
}

#[tokio::test]
#[ignore = "needs namespaces"]
async fn check_names_a_host_that_leads_to_debians_own_address() {
    in_private(async {
        let ring = Ring::builder(1).build();
        ring.set("nodes.0.peer", "attic:7101");
        fs::write(ring.folder().join("hosts"), "127.0.1.1 attic\n").unwrap();
        succeed(
            Command::new("mount").arg("--bind").arg(ring.folder().join("hosts")).arg("/etc/hosts"),
        );
        super::machines::shell("ip address add 127.0.1.1/32 dev lo");
        check(&ring).await.expect(1).says("attic leads to 127.0.1.1");
        ring.set("nodes.0.bind", "0.0.0.0");
        check(&ring).await.expect(0);
    })
    .await;
}

#[tokio::test]
async fn check_names_the_files_that_the_nodes_user_cannot_open() {
    use std::os::unix::fs::{PermissionsExt, chown};
    let ring = Ring::builder(1).build();
    let (data, file) = (ring.folder().join("data"), ring.folder().join("data/meta.db"));
    fs::create_dir(&data).and_then(|()| fs::write(&file, "")).unwrap();
    check(&ring).await.expect(0);
    // Root is judged as the folder's owner. Any other user cannot make a file of root's.
    match rustix::process::geteuid().is_root() {
        true => chown(&data, Some(65_534), None).unwrap(),
        false => fs::set_permissions(&file, fs::Permissions::from_mode(0o400)).unwrap(),
    }
    check(&ring).await.expect(1).says("cannot use data/meta.db").says("chown -R");
}

#[tokio::test]
async fn a_reset_of_the_admin_that_was_cut_short_never_takes_effect() {
    let ring = Ring::start(1).await;
    let (node, request) = (ring.node(0), ring.node(0).data().join("admin-reset"));
    node.stop().await;
    let mut reset = ring.node_command(&["reset-admin", "--data", node.data().to_str().unwrap()]);
    let mut reset = reset.stdout(Stdio::null()).spawn().unwrap();
    eventually("the request", || async { request.exists() }).await;
    reset.kill().await.unwrap();
    node.start().await;
    eventually("its end", || async { !request.exists() }).await;
    node.anonymous().log_in("admin", ADMIN_PASSWORD).await;
}

#[tokio::test]
async fn plain_http_on_the_tls_port_is_shown_the_way_and_a_proxy_is_told_of_its_missing_port() {
    let ring = Ring::builder(1).tls().start().await;
    let node = ring.node(0);
    let plain = Api::new(http_client(None), &node.url().replace("https:", "http:"));
    let reply = plain.at_root("GET", "/drive?x=1").await.expect(308);
    assert_eq!(reply.header("location"), Some(&*format!("{}/drive?x=1", node.url())));
    let refused = plain.post("/login").json(json!({})).await.expect(400);
    assert!(refused.text().contains(&node.url()), "{refused:?}");

    let through_nginx = node
        .anonymous()
        .post("/login")
        .header("host", "ring.example.test")
        .header("origin", "https://ring.example.test:8443");
    let refused = through_nginx
        .json(json!({"username": "admin", "password": ADMIN_PASSWORD}))
        .await
        .expect(403);
    assert!(refused.text().contains("8443"), "{refused:?}");
}

#[tokio::test]
async fn the_checklist_says_what_to_publish_and_a_setting_reaches_every_node() {
    let internet = Internet::start().await;
    let ring = internet.ring(3).set("signup", "open").start().await;
    let admin = ring.admin().await;
    let (first, last) = (ring.node(0).api(&admin), ring.node(2).api(&admin));
    let change = |changes| first.request("PATCH", "/admin/settings").json(changes);
    assert!(change(json!({"signup": "closed"})).await.expect(400).text().contains("nodes.json"));
    assert!(
        change(json!({"drive.quota": "lots"})).await.expect(400).text().contains("drive.quota")
    );
    change(json!({"public_name": "home.example.test", "drive.quota": "1 kB"})).await.expect(200);
    let ada = ring.node(2).api(&ring.sign_up("ada").await);
    eventually("the quota", || async {
        ada.put("/files/large").body(vec![0; 1001]).await.status == 507
    })
    .await;

    let findings = async |text: &str| -> Vec<_> {
        let list = last.get("/admin/checklist").await.expect(200).json();
        let checks = list["checks"].as_array().unwrap().iter();
        checks.filter(|it| it["finding"].as_str().unwrap().contains(text)).cloned().collect()
    };
    let lacking = &findings("The MX record").await[0];
    assert!(
        lacking["state"] == "failed"
            && lacking["advice"].as_str().unwrap().contains("home.example.test"),
        "{lacking}"
    );
    internet.dns.address("home.example.test", [127, 0, 0, 1].into());
    internet.dns.mx(DOMAIN, 10, "home.example.test");
    assert_eq!(findings("The MX record").await[0]["state"], "ok");
    internet.dns.txt(DOMAIN, &format!("v=spf1 {}mx -all", "a:gone.example.test ".repeat(11)));
    let spf = &findings("The SPF record").await[0];
    assert!(spf["state"] == "failed" && spf.to_string().contains("look-up"), "{spf}");
    let zone = last.get("/admin/dns/zone").await.expect(200).text();
    assert!(zone.contains("MX") && zone.contains("_dmarc.example.test."), "{zone}");
}
