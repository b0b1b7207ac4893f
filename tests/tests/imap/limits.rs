//! Malformed commands, and each limit that the manual states.

use std::sync::Arc;

use ringbox_tests::{Ring, eventually};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio_rustls::TlsConnector;

use super::client::Imap;
use super::{note, ring_with_ada};

#[tokio::test]
async fn a_malformed_command_gets_bad_and_the_connection_goes_on() {
    let (ring, ada) = ring_with_ada(1).await;
    let mut imap = Imap::in_inbox(&ring.node(0), &ada).await;
    imap.append("INBOX", note("one")).await;
    for command in [
        "",
        "FROBNICATE",
        "NOOP now",
        "SELECT \"open",
        "FETCH 0 UID",
        "FETCH 2 UID",
        "FETCH 4294967296 UID",
        "FETCH 1 ()",
        "FETCH 1 BODY[0]",
        "FETCH 1 BINARY[TEXT]",
        "FETCH 1 UID (CHANGEDSINCE -1)",
        "SELECT INBOX (QRESYNC (1",
        "LIST (RECURSIVEMATCH) \"\" %",
        "THREAD KNOTS UTF-8 ALL",
        "STORE 1 FLAGS (a",
        "STATUS INBOX (COLOUR)",
        "SORT (REVERSE) UTF-8 ALL",
        "APPEND INBOX \"31-Feb-2020 00:00:00 +0000\" {5}",
        "APPEND INBOX {2+}\r\nab {2+}\r\ncd",
        "SEARCH ",
        "SEARCH (ALL",
        "SEARCH ALL)",
        "SEARCH OR ALL",
        "SEARCH ON 31-Feb-2020",
        "SEARCH \0é",
        &format!("SEARCH {}ALL", "NOT ".repeat(101)),
        &format!("SEARCH {}", "(".repeat(50_000)),
        &format!("SEARCH{}", " ALL".repeat(1001)),
        &format!("FETCH 1 ({}UID)", "UID ".repeat(64)),
    ] {
        imap.gives(command, "BAD").await;
    }
    for line in ["\r\n", "+ NOOP\r\n", "\u{1}\u{2}\n"] {
        imap.write(line).await;
        imap.expect("* BAD").await;
    }
    imap.gives("SEARCH CHARSET KLINGON ALL", "NO [BADCHARSET (US-ASCII UTF-8)]").await;
    imap.idle().await;
    imap.write("t NOOP\r\n").await;
    imap.expect("t BAD IDLE ends with DONE").await;

    // Nothing above has added a message, and what is merely long or deep is understood.
    let chain = format!("SEARCH {}ALL", "OR SUBJECT x ".repeat(100));
    assert_eq!(imap.ok(&chain).await, ["* SEARCH 1"]);
    assert_eq!(imap.ok(&format!("FETCH {}1 UID", "1:*,".repeat(20_000))).await.len(), 1);
    imap.write("t NOOP \nt CHECK\r\n").await;
    imap.expect("t OK").await;
    imap.expect("t OK").await;
}

#[tokio::test]
async fn what_is_too_large_is_refused_unread_and_never_run() {
    let builder = Ring::builder(1).mail_ports().set("mail.max_size", "1MiB");
    let ring = builder.set("mail.quota", "512KiB").start().await;
    let ada = ring.sign_up("ada").await;

    // `gives` fails on a go-ahead, so each of these is refused before its literal is sent.
    let mut imap = Imap::greeted(&ring.node(0)).await;
    imap.gives("LOGIN {32769}", "BAD [TOOBIG]").await;
    imap.gives(&format!("LOGIN ada {}", "x".repeat(32 << 10)), "BAD [TOOBIG]").await;
    imap.gives(&format!("LOGIN ada {{4097+}}\r\n{}", "x".repeat(4097)), "BAD [TOOBIG]").await;
    imap.gives("APPEND INBOX {100}", "BAD log in first").await;
    let mut imap = Imap::signed_in(&ring.node(0), &ada).await;
    imap.gives("APPEND INBOX {1048577}", "NO [TOOBIG]").await;
    imap.gives("APPEND INBOX {99999999999999999999999}", "NO [TOOBIG]").await;
    imap.gives("APPEND INBOX {600000}", "NO [OVERQUOTA]").await;
    imap.gives("APPEND INBOX {0}", "NO [CANNOT]").await;
    imap.gives("CREATE {131073}", "BAD [TOOBIG]").await;
    imap.gives(&format!("LIST \"\" {}", "%".repeat(2049)), "NO [LIMIT]").await;

    let commands = "x CREATE Smuggled\r\n";
    let literal = |text: &str| format!("{{{}+}}\r\n{text}", text.len());
    let long_line = "x".repeat(1 << 20);
    imap.gives(&format!("APPEND INBOX {}", literal(&commands.repeat(40_000))), "NO [OVERQUOTA]")
        .await;
    imap.gives(&format!("CREATE {}", literal(&commands.repeat(9000))), "BAD [TOOBIG]").await;
    imap.ok(&format!("APPEND INBOX {}", literal(&commands.repeat(300)))).await;
    imap.gives(&format!("APPEND Nowhere {}", literal(commands)), "NO [TRYCREATE]").await;
    imap.gives(&format!("CREATE {long_line} {}", literal(commands)), "BAD [TOOBIG]").await;
    assert!(imap.ok("LIST \"\" Smuggled").await.is_empty());

    imap.gives("APPEND INBOX {4000000000+}", "NO [TOOBIG]").await;
    imap.expect("* BYE [TOOBIG]").await;
    assert_eq!(imap.response().await, "");
}

#[tokio::test]
async fn commands_sent_ahead_of_the_tls_handshake_are_dropped() {
    let ring = Ring::builder(1).mail_ports().tls().start().await;
    let mut imap = Imap::greeted(&ring.node(0)).await;
    imap.write("t STARTTLS\r\nx LOGOUT\r\n").await;
    imap.expect("t OK").await;

    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(&ring.certificate().ca).unwrap()).unwrap();
    #[allow(deprecated, reason = "the provider that Ringbox itself uses")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = rustls::ClientConfig::builder_with_provider(provider);
    let config = config.with_safe_default_protocol_versions().unwrap();
    let config = config.with_root_certificates(roots).with_no_client_auth();
    let secured =
        TlsConnector::from(Arc::new(config)).connect("localhost".try_into().unwrap(), imap.0);
    let mut imap = Imap::over(secured.await.unwrap());
    assert!(imap.ok("CAPABILITY").await[0].ends_with(" LITERAL- AUTH=PLAIN"));
    imap.gives("STARTTLS", "BAD").await;
}

#[tokio::test]
async fn a_full_port_says_so_and_takes_connections_again() {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let ring = Ring::builder(1).mail_ports().start().await;
    let mut open = Vec::new();
    for _ in 0..ringbox_proto::limits::imap::CONNECTIONS {
        open.push(Imap::greeted(&ring.node(0)).await);
    }
    let greeting = || async { Imap::connect(ring.node(0).address("imap")).await.response().await };
    assert!(greeting().await.starts_with("* BYE [UNAVAILABLE] too many connections"));
    open.pop();
    eventually("room for a connection", || async { greeting().await.starts_with("* OK") }).await;
}
