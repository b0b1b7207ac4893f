//! A client that we did not write.

use ringbox_tests::mail_rig::source_with;
use ringbox_tests::{Ring, run};
use tokio::process::Command;

use super::{ADA, assert_holds};

#[tokio::test]
#[ignore = "needs swaks and libnet-ssleay-perl"]
async fn swaks_delivers_and_submits_with_and_without_tls() {
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    for (door, options, protocol) in [
        ("smtp", "--protocol SMTP", "SMTP"),
        ("smtp", "--pipeline", "ESMTP"),
        ("smtp", "--tls --pipeline", "ESMTPS"),
        ("submission", "--auth PLAIN", "ESMTPA"),
        ("submission", "--auth LOGIN --tls", "ESMTPSA"),
        ("submissions", "--auth PLAIN --tls-on-connect", "ESMTPSA"),
    ] {
        let subject = format!("Subject: {door} {options}.");
        let mut swaks = Command::new("swaks");
        swaks.args(["--server", &node.address(door).to_string(), "--helo", "swaks.test"]);
        swaks.args(["--from", ADA, "--to", ADA, "--header", &subject]).args(options.split(' '));
        if door != "smtp" {
            swaks.args(["--auth-user", ADA, "--auth-password", &ada.password]);
        }
        run(&mut swaks, b"").await.expect(0);
        let source = source_with(&node.api(&ada), "INBOX", &subject).await;
        assert_holds(&source, &[&format!("(Ringbox) with {protocol}\r\n")]);
    }
}
