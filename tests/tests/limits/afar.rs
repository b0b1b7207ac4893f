//! Clients that are not on loopback.
//!
//! The test runs itself again in a network namespace of its own, which has no way out, and there
//! gives itself two more addresses to call from.

use std::env;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use ringbox_proto::limits::{http, imap, smtp};
use ringbox_tests::imap::Imap;
use ringbox_tests::mail_rig::Smtp;
use ringbox_tests::{Node, Ring, User, eventually};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpSocket, TcpStream};

use super::{allow_many_files, read_to};

const TEST: &str =
    "limits::afar::a_distant_client_gives_no_password_in_the_clear_and_crowds_nobody_out";
/// Set in the run that is inside the namespace.
const IS_INSIDE: &str = "RINGBOX_TEST_IS_INSIDE";
const CROWD: &str = "10.0.0.2";
const NEIGHBOUR: &str = "10.0.0.3";

async fn call(from: &str, node: &Node, door: &str) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(format!("{from}:0").parse().unwrap()).unwrap();
    socket.connect(node.address(door)).await.unwrap()
}

#[tokio::test]
#[ignore = "needs iproute2, and leave to make user and network namespaces"]
async fn a_distant_client_gives_no_password_in_the_clear_and_crowds_nobody_out() {
    if env::var_os(IS_INSIDE).is_none() {
        let mut again = Command::new("unshare");
        again.args(["--map-root-user", "--net"]).arg(env::current_exe().unwrap());
        let output =
            again.args([TEST, "--exact", "--ignored"]).env(IS_INSIDE, "1").output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        return assert!(output.status.success() && said.contains(" 1 passed"), "{said}");
    }
    let ip = |words: &[&str]| assert!(Command::new("ip").args(words).status().unwrap().success());
    ip(&["link", "set", "lo", "up"]);
    for address in [CROWD, NEIGHBOUR] {
        ip(&["address", "add", address, "dev", "lo"]);
    }
    allow_many_files();
    let ring = Ring::builder(1).mail_ports().tls().start().await;
    let ada = ring.sign_up("ada").await;
    passwords_need_tls(&ring, &ada).await;

    let ring = Ring::builder(1).mail_ports().start().await;
    let request = "GET /api/v1/signup HTTP/1.1\r\n\r\n";
    for (door, most, opening, welcome, refusal) in [
        ("smtp", smtp::CONNECTIONS_PER_CLIENT, "", "220 ", "421 "),
        ("imap", imap::CONNECTIONS_PER_CLIENT, "", "* OK", "* BYE"),
        ("http", http::CONNECTIONS_PER_CLIENT, request, "HTTP/1.1 200", "HTTP/1.1 503"),
    ] {
        let gets = async |from, answer| {
            let mut stream = call(from, &ring.node(0), door).await;
            stream.write_all(opening.as_bytes()).await.unwrap();
            read_to(&mut stream, "\n").await.starts_with(answer).then_some(stream)
        };
        let mut crowd = Vec::new();
        for _ in 0..most {
            crowd.push(gets(CROWD, welcome).await.expect(door));
        }
        gets(CROWD, refusal).await.expect(door);
        gets(NEIGHBOUR, welcome).await.expect(door);
        crowd.pop();
        eventually("room for one more", || gets(CROWD, welcome)).await;
    }
}

async fn passwords_need_tls(ring: &Ring, ada: &User) {
    let plain = BASE64_STANDARD.encode(format!("\0ada\0{}", ada.password));
    let login = format!("LOGIN ada {}", ada.password);

    let mut smtp = Smtp::over(call(CROWD, &ring.node(0), "submission").await);
    smtp.expect("220 ").await;
    assert!(!smtp.ask("EHLO client.test", "250").await.contains("AUTH"));
    smtp.ask(&format!("AUTH PLAIN {plain}"), "538 5.7.11").await;
    smtp.ask("AUTH LOGIN", "538 5.7.11").await;
    smtp.ask("MAIL FROM:<ada@example.test>", "530 ").await;
    smtp.ask("STARTTLS", "220 ").await;
    let mut smtp = smtp.secure(ring.certificate()).await;
    assert!(smtp.ask("EHLO client.test", "250").await.contains("AUTH PLAIN"));
    smtp.ask(&format!("AUTH PLAIN {plain}"), "235 ").await;

    let mut imap = Imap::over(call(CROWD, &ring.node(0), "imap").await);
    let greeting = imap.response().await;
    assert!(greeting.contains("LOGINDISABLED") && !greeting.contains("AUTH="), "{greeting}");
    for command in [&login, "AUTHENTICATE PLAIN", &format!("AUTHENTICATE PLAIN {plain}")] {
        imap.gives(command, "NO [PRIVACYREQUIRED]").await;
    }
    imap.gives("SELECT INBOX", "BAD").await;
    imap.ok("STARTTLS").await;
    // Both protocols are lines, so the SMTP client can speak this much IMAP.
    let mut secured = Smtp::over(imap.0).secure(ring.certificate()).await;
    secured.ask(&format!("t {login}"), "t OK").await;
}
