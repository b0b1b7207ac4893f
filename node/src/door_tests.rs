//! The doors over a store in the test's own process, where a test can also reach the services.

use std::net::Ipv4Addr;
use std::time::Duration;

use ringbox_node_base::App;
use ringbox_node_base::monitor::{Events, Monitor, Outlet};
use ringbox_node_base::tls::Tls;
use ringbox_services::mail::{Expunge, Filing, Flag, FlagChange, MailSpace, MailboxId, Uid};
use ringbox_services::spaces::SpaceId;
use ringbox_services::{ModSeq, Since};
use ringbox_store::{Ctx, Store};
use ringbox_tests::imap::Imap;
use tempfile::TempDir;
use tokio::net::TcpListener;

use crate::config::{Config, parse_ring};
use crate::wiring;

const PASSWORD: &str = "a long enough password";
const INBOX: MailboxId = MailboxId::INBOX;

/// A node with no port open, and the mail of its account `ada`.
async fn node() -> (App, MailSpace, TempDir) {
    let (folder, ctx) = (TempDir::new().unwrap(), Ctx::strict());
    let _ = ringbox_node_base::tls::provider().install_default();
    let store = Store::alone(folder.path()).await.unwrap();
    let file = r#"{"ring": "alone", "nodes": [{"name": "a", "peer": "127.0.0.1:1", "http": "127.0.0.1:2"}]}"#;
    let file = parse_ring(file, folder.path()).unwrap();
    let config = Config { node: file.nodes[0].clone(), file };
    let (tls, log) =
        (Tls::open(&config, folder.path()).unwrap(), Outlet::start(std::io::stderr()).unwrap());
    let monitor = Monitor::start(store.clone(), Events::default(), log, None);
    let app = wiring::start(config, tls, store, monitor).await.unwrap();
    let ada = app.auth.create_account(&ctx, "ada", PASSWORD, false).await.unwrap();
    let caller = app.auth.check_password(&ctx, "ada", PASSWORD, Ipv4Addr::LOCALHOST.into()).await;
    let mail = app.mail.open(&ctx, &caller.unwrap(), SpaceId::home(ada.id)).await.unwrap();
    (app, mail, folder)
}

async fn imap_in_inbox(app: &App) -> Imap {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, port) = (listener.local_addr().unwrap(), ringbox_node_imap::Port::Imap);
    tokio::spawn(ringbox_node_imap::serve(app.clone(), listener, port, Default::default()));
    let mut imap = Imap::connect(address).await;
    imap.expect("* OK ").await;
    imap.ok(&format!("LOGIN ada \"{PASSWORD}\"")).await;
    imap.ok("EXAMINE INBOX").await;
    imap
}

#[tokio::test]
async fn an_imap_session_that_falls_below_the_floor_is_told_all_that_has_changed() {
    let (app, mail, _folder) = node().await;
    for _ in 0..3 {
        mail.append(b"Subject: Hello\r\n\r\n", Filing::to(INBOX)).await.unwrap();
    }
    let mut imap = imap_in_inbox(&app).await;

    mail.expunge(INBOX, &[Uid(1)], Expunge::All).await.unwrap();
    mail.change_flags(INBOX, &[Uid(3)], &FlagChange::Add(Flag::Flagged.into())).await.unwrap();
    let copies: Vec<_> = (2..2050).map(Uid).collect();
    for doubling in 1..11 {
        mail.copy_messages(INBOX, &copies[..1 << doubling], INBOX).await.unwrap();
    }
    mail.expunge(INBOX, &copies[3..], Expunge::All).await.unwrap();
    let has_risen = async {
        while !matches!(mail.changes(INBOX, ModSeq(5)).await, Ok(Since::StartAgain)) {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(ringbox_tests::DEADLINE, has_risen).await.expect("the floor to rise");

    let told =
        ["* 3 FETCH (UID 3 FLAGS (\\Flagged \\Recent))", "* 4 EXISTS", "* 4 RECENT", "* 1 EXPUNGE"];
    assert_eq!(imap.ok("NOOP").await, told);
    assert_eq!(imap.ok("UID SEARCH ALL").await, ["* SEARCH 2 3 4"]);
    mail.expunge(INBOX, &[Uid(4)], Expunge::All).await.unwrap();
    assert_eq!(imap.ok("NOOP").await, ["* 3 EXPUNGE"]);
}
