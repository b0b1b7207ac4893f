//! Mail programs that others wrote: mbsync, curl and Python's imaplib.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use ringbox_tests::{Node, Outcome, Ring, User, run};
use tokio::process::Command;
use walkdir::WalkDir;

use super::client::Imap;
use super::note;

async fn secure_ring(nodes: usize) -> (Ring, User) {
    let ring = Ring::builder(nodes).mail_ports().tls().start().await;
    let ada = ring.sign_up("ada").await;
    (ring, ada)
}

/// Syncs every mailbox both ways with the folder `maildir`. The output shows the protocol.
async fn mbsync(ring: &Ring, node: &Node, user: &User) -> Outcome {
    let (folder, ca) = (ring.folder().display(), ring.certificate().ca.display());
    let (port, User { name, password, .. }) = (node.address("imap").port(), user);
    let config = format!(
        "IMAPStore ring\nHost localhost\nPort {port}\nUser {name}\nPass \"{password}\"\n\
         SSLType STARTTLS\nCertificateFile {ca}\n\n\
         MaildirStore disk\nPath {folder}/maildir/\nInbox {folder}/maildir/INBOX\n\
         SubFolders Verbatim\n\n\
         Channel all\nFar :ring:\nNear :disk:\nPatterns *\nCreate Both\nExpunge Both\nSyncState *\n"
    );
    let path = ring.folder().join("mbsyncrc");
    fs::write(&path, config).unwrap();
    run(Command::new("mbsync").args(["-Dn", "-c"]).arg(path).arg("all"), b"").await.expect(0)
}

/// The messages on disk, by subject.
fn on_disk(maildir: &Path) -> BTreeMap<String, PathBuf> {
    let files = WalkDir::new(maildir).into_iter().flatten().map(walkdir::DirEntry::into_path);
    let subject = |path: &Path| {
        let text = fs::read_to_string(path).ok()?;
        Some(text.lines().find_map(|line| line.strip_prefix("Subject: "))?.to_owned())
    };
    files.filter_map(|path| Some((subject(&path)?, path))).collect()
}

#[tokio::test]
#[ignore = "needs mbsync"]
async fn mbsync_syncs_both_ways_and_transfers_nothing_after_a_kill() {
    let (ring, ada) = secure_ring(3).await;
    let mut imap = Imap::in_inbox(&ring.node("c"), &ada).await;
    imap.ok("CREATE Work/Plans").await;
    imap.append("Work/Plans", note("plan") + &"A long line.\r\n".repeat(5000)).await;
    for subject in ["flagged there", "read here", "trashed here"] {
        imap.append("INBOX", note(subject)).await;
    }
    let maildir = ring.folder().join("maildir");
    for folder in ["cur", "new", "tmp"] {
        fs::create_dir_all(maildir.join("INBOX").join(folder)).unwrap();
    }
    fs::write(maildir.join("INBOX/new/1.local"), note("written here").replace('\r', "")).unwrap();
    mbsync(&ring, &ring.node("a"), &ada).await.says("BODY.PEEK[]").says("APPEND");

    let files = on_disk(&maildir);
    assert!(files.keys().eq([
        "flagged there",
        "plan",
        "read here",
        "trashed here",
        "written here"
    ]));
    for (subject, flag) in [("read here", "S"), ("trashed here", "T")] {
        let name = files[subject].file_name().unwrap().to_str().unwrap();
        fs::rename(&files[subject], maildir.join(format!("INBOX/cur/{name}{flag}"))).unwrap();
    }
    imap.ok(r"UID STORE 1 +FLAGS \Flagged").await;
    mbsync(&ring, &ring.node("a"), &ada).await.says("UID STORE");
    imap.ok("NOOP").await;
    assert_eq!(imap.ok("UID SEARCH ALL").await, ["* SEARCH 1 2 4"]);
    assert_eq!(imap.ok("UID SEARCH OR SEEN SUBJECT written").await, ["* SEARCH 2 4"]);
    let synced = on_disk(&maildir);
    assert!(synced["flagged there"].to_str().unwrap().ends_with(":2,F"), "{synced:?}");

    ring.node("a").kill();
    let again = mbsync(&ring, &ring.node("b"), &ada).await.says("UID FETCH");
    for transfer in ["BODY.PEEK", "APPEND", "UID STORE"] {
        assert!(!again.stdout.contains(transfer), "{transfer} in {again:?}");
    }
    assert_eq!(on_disk(&maildir), synced);
}

const IMAPLIB: &str = r#"
import imaplib, ssl, sys
ca, plain_port, tls_port, user, password = sys.argv[1:]
context = ssl.create_default_context(cafile=ca)
with imaplib.IMAP4("127.0.0.1", int(plain_port)) as imap:
    imap.starttls(context)
    imap.login(user, password)
    imap.append("INBOX", r"(\Flagged)", 1e9, b"Subject: from Python\r\n\r\nHello\r\n")
with imaplib.IMAP4_SSL("127.0.0.1", int(tls_port), ssl_context=context) as imap:
    imap.authenticate("PLAIN", lambda _: f"\0{user}\0{password}")
    imap.select()
    (number,) = imap.search(None, "FLAGGED", "SUBJECT", "python")[1][0].split()
    print(imap.fetch(number, "(RFC822)")[1][0][1], imap.search(None, "UNSEEN")[1])
"#;

#[tokio::test]
#[ignore = "needs python3 and curl"]
async fn imaplib_and_curl_read_and_write_over_both_kinds_of_tls() {
    let (ring, ada) = secure_ring(1).await;
    let (plain, tls) = (ring.node(0).address("imap"), ring.node(0).address("imaps"));
    let mut python = Command::new("python3");
    python.arg("-").arg(&ring.certificate().ca);
    python.args([
        plain.port().to_string(),
        tls.port().to_string(),
        ada.address(),
        ada.password.clone(),
    ]);
    let printed = run(&mut python, IMAPLIB.as_bytes()).await.expect(0).stdout;
    assert_eq!(printed.trim(), r"b'Subject: from Python\r\n\r\nHello\r\n' [b'']");

    let curl = async |args: &[&str]| {
        let mut curl = Command::new("curl");
        curl.args(["-sS", "--noproxy", "*", "--ssl-reqd", "--cacert"]).arg(&ring.certificate().ca);
        curl.args(["--user", &format!("ada:{}", ada.password)]).args(args);
        run(curl.current_dir(ring.folder()), b"").await.expect(0).stdout
    };
    fs::write(ring.folder().join("note.eml"), note("from curl")).unwrap();
    curl(&["-T", "note.eml", &format!("imaps://{tls}/INBOX")]).await;
    assert!(curl(&[&format!("imap://{plain}/")]).await.contains(r#"\Trash) "/" Trash"#));
    assert_eq!(curl(&[&format!("imap://{plain}/INBOX?SUBJECT%20curl")]).await.trim(), "* SEARCH 2");
    assert_eq!(curl(&[&format!("imaps://{tls}/INBOX;UID=2")]).await, note("from curl"));
    assert_eq!(curl(&[&format!("imap://{plain}/INBOX;UID=1/;SECTION=TEXT")]).await, "Hello\r\n");
}
