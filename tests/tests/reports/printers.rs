//! Clients that know only RSA. The public authority's certificates are tried in `care`.

use std::fs;

use ringbox_tests::{Node, Ring, eventually, run};
use serde_json::json;
use tokio::process::Command;

const OLD_PRINTER: &str = "-tls1_2 -cipher ECDHE-RSA-AES128-GCM-SHA256 -sigalgs RSA+SHA256";
const NEW_PRINTER: &str = "-tls1_3 -sigalgs rsa_pss_rsae_sha256";

/// The certificate that the client was shown, if the handshake succeeded.
async fn shown(node: &Node, door: &str, options: &str) -> Result<String, String> {
    let mut client = Command::new("openssl");
    client.args(["s_client", "-connect", &node.address(door).to_string()]);
    client.args(["-starttls", "smtp"].iter().filter(|_| door != "submissions"));
    let outcome = run(client.args(options.split_whitespace()), b"").await;
    match outcome.stdout.split("-----").nth(2) {
        Some(certificate) if outcome.code == Some(0) => Ok(certificate.to_owned()),
        _ => Err(outcome.stderr),
    }
}

#[tokio::test]
#[ignore = "needs openssl"]
async fn they_connect_whatever_kind_of_certificate_a_node_has() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let node = ring.node(0);
    let usual = shown(&node, "smtp", "").await.unwrap();
    let for_rsa = shown(&node, "smtp", OLD_PRINTER).await.unwrap();
    node.restart().await;
    assert_eq!(shown(&node, "submission", "").await, Ok(usual));
    assert_eq!(shown(&node, "submission", NEW_PRINTER).await.as_ref(), Ok(&for_rsa));
    assert_eq!(shown(&node, "submissions", OLD_PRINTER).await.as_ref(), Ok(&for_rsa));

    // The ring's authority vouches for the one that they are shown, and for the policy's name.
    let admin = node.api(&ring.admin().await);
    let authority = ring.folder().join("ring.pem");
    fs::write(&authority, admin.at_root("GET", "/ca.pem").await.expect(200).body).unwrap();
    assert!(admin.put("/admin/domains/added.test").await.status < 300);
    let name = json!({"public_name": "home.example.test"});
    admin.request("PATCH", "/admin/settings").json(name).await.expect(200);
    for name in ["home.example.test", "mta-sts.example.test", "mta-sts.added.test"] {
        let file = authority.display();
        let options =
            format!("{OLD_PRINTER} -CAfile {file} -verify_return_error -verify_hostname {name}");
        eventually(name, || shown(&node, "submission", &options)).await;
    }

    // An admin's files with an ECDSA key, as certbot makes them.
    let files = ringbox_tests::Certificate::write(ring.folder());
    ring.set("nodes.0.tls", json!({"cert": files.cert, "key": files.key}));
    node.kill();
    node.spawn();
    assert_eq!(eventually("the node", || shown(&node, "submission", OLD_PRINTER)).await, for_rsa);
    let own = shown(&node, "submission", "").await.unwrap();
    assert!(fs::read_to_string(files.cert).unwrap().contains(&own));
}
