//! Public certificates, from Pebble.

use std::fs;
use std::process::Command;

use ringbox_tests::network::in_private;
use ringbox_tests::{Api, Certificate, eventually, http_client};
use serde_json::json;

use super::machines::{Daemon, Lan, PUBLIC_NAME, ROUTER, settled, shell};

const POLICY_NAME: &str = "mta-sts.example.test";

/// The serial number of the certificate that a node shows for a name to a client that knows only RSA,
/// if the public authority vouches for it.
async fn shown(lan: &Lan, machine: u8, port: u16, name: &str) -> Option<String> {
    let script = format!(
        "openssl s_client -connect 10.9.0.1{machine}:{port} -servername {name} -verify_hostname {name} \
         -tls1_2 -cipher ECDHE-RSA-AES128-GCM-SHA256 -sigalgs RSA+SHA256 \
         -verify_return_error -no-CApath -no-CAstore -CAfile {} | openssl x509 -noout -serial",
        lan.path("public.pem").display()
    );
    let outcome =
        ringbox_tests::run(tokio::process::Command::new("sh").args(["-c", &script]), b"").await;
    (outcome.code == Some(0)).then_some(outcome.stdout)
}

#[tokio::test]
#[ignore = "needs namespaces, pebble and openssl"]
async fn one_node_renews_any_answers_all_reload_and_a_failing_name_holds_up_no_other() {
    in_private(async {
        let lan = Lan::new("10.9.0.11");
        fs::create_dir(lan.path("pebble")).unwrap();
        // Its own certificate is for localhost, so the nodes reach it by that name.
        let own = Certificate::write(&lan.path("pebble"));
        let settings = json!({"pebble": {
            "listenAddress": "0.0.0.0:14000", "managementListenAddress": "127.0.0.1:15000",
            "certificate": own.cert, "privateKey": own.key, "httpPort": 80, "tlsPort": 443,
            "certificateValidityPeriod": 30,
        }});
        fs::write(lan.path("pebble.json"), settings.to_string()).unwrap();
        // The ring asks for an optional name's certificate only if its own resolver knows that name.
        let file = lan.path("resolv.conf").display().to_string();
        shell(&format!("echo nameserver {ROUTER} >{file}; mount --bind {file} /etc/resolv.conf"));
        let mut resolver = Command::new("pebble-challtestsrv");
        resolver.args(["-dns01", "127.0.0.1:8053,10.9.0.1:53", "-management", "127.0.0.1:8055", "-defaultIPv4", ROUTER]);
        resolver.args(["-defaultIPv6", "", "-http01", "", "-https01", "", "-tlsalpn01", ""]);
        let _resolver = Daemon::start(&mut resolver, lan.path("resolver.log"));
        let mut pebble = Command::new("pebble");
        pebble.args(["-dnsserver", "127.0.0.1:8053", "-config"]).arg(lan.path("pebble.json"));
        let _pebble = Daemon::start(pebble.env("PEBBLE_VA_NOSLEEP", "1").env("PEBBLE_AUTHZREUSE", "0"), lan.path("pebble.log"));

        let [_first, _second, third] = lan.ring().await;
        fs::write(lan.path("hosts"), format!("{ROUTER} localhost\n10.9.0.11 {PUBLIC_NAME}\n")).unwrap();
        // Node c gets a name of its own, which leads to no node.
        drop(third);
        let file = fs::read_to_string(lan.path("m3/nodes.json")).unwrap();
        let file = file.replace(r#""bind":"#, r#""host": "c.example.test", "bind":"#);
        fs::write(lan.path("m3/nodes.json"), file).unwrap();
        let _third = lan.start(3, &["run"]);
        let (_, admin) = lan.admin("10.9.0.11").await;
        settled(&admin, 3).await;
        let names = Api::new(http_client(None), "http://127.0.0.1:8055");
        let record = json!({"host": PUBLIC_NAME, "addresses": ["10.9.0.12"]});
        names.at_root("POST", "/add-a").json(record).await.expect(200);
        let policy = json!({"host": POLICY_NAME, "addresses": ["10.9.0.13"]});
        names.at_root("POST", "/add-a").json(policy).await.expect(200);
        let root = Api::new(http_client(Some(&own.ca)), "https://127.0.0.1:15000").at_root("GET", "/roots/0").await;
        fs::write(lan.path("public.pem"), root.expect(200).body).unwrap();

        let acme = json!({"acme.directory": "https://localhost:14000/dir", "acme.email": "ada@example.test", "acme.ca_file": own.ca});
        admin.request("PATCH", "/admin/settings").json(acme).await.expect(200);
        let first = eventually("a public certificate", || shown(&lan, 1, 443, PUBLIC_NAME)).await;
        for (machine, port) in [(1, 443), (2, 993), (3, 465)] {
            eventually("a renewed one", || async { shown(&lan, machine, port, PUBLIC_NAME).await.is_some_and(|it| it != first) }).await;
        }
        eventually("the policy's certificate", || shown(&lan, 2, 443, POLICY_NAME)).await;
        let status = admin.get("/admin/status").await.expect(200).json();
        let mut problems = status["problems"].as_array().unwrap().iter();
        let failing = problems.find(|it| it["code"] == "certificate_failing").unwrap();
        assert!(failing["message"].as_str().unwrap().contains("c.example.test"), "{status}");
    })
    .await;
}
