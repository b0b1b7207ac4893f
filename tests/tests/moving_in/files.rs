//! Files as other programs write them, and mail that is there already.

use std::fs;
use std::io::Write;

use flate2::write::GzEncoder;
use ringbox_tests::{Cli, Ring};
use serde_json::json;

use super::{contents, message_count};

/// One message of an mbox.
fn entry(fields: &str, subject: &str) -> String {
    format!("From 1@xxx Mon Feb 03 04:05:06 +0000 2020\n{fields}Subject: {subject}\n\nText.\n\n")
}

fn write(cli: &Cli, path: &str, bytes: impl AsRef<[u8]>) {
    let path = cli.home().join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, bytes).unwrap();
}

fn gzip(text: &str) -> Vec<u8> {
    let mut packer = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(text.as_bytes()).unwrap();
    packer.finish().unwrap()
}

#[tokio::test]
async fn files_import_as_their_programs_mean_them() {
    let ring = Ring::start(1).await;
    let ada = ring.sign_up("ada").await;
    let (api, cli) = (ring.node(0).api(&ada), ring.cli(&ada));
    let takeout = [
        ("Inbox,Unread", "a"),
        ("Sent,Opened", "b"),
        ("Spam,Unread", "c"),
        ("Trash,Opened", "d"),
        ("Archived,Opened,Taxes", "e"),
        ("=?UTF-8?Q?Archiviert,Ge=C3=B6ffnet,Markiert,=22B=C3=BCro/Lind,_Eva=22?=", "f"),
    ];
    let takeout = takeout.map(|(labels, it)| entry(&format!("X-Gmail-Labels: {labels}\n"), it));
    write(&cli, "Takeout/Mail/All mail Including Spam and Trash.mbox", takeout.concat());
    write(&cli, "Takeout/Mail/Taxes.mbox.gz", gzip(&takeout[4]));
    cli.run(&["mail", "import", "Takeout"]).await.expect(0).says("6 messages; 1 there already");

    let folder = [("0001", "g"), ("0009", "gone")];
    let folder = folder.map(|(bits, it)| entry(&format!("X-Mozilla-Status: {bits}\n"), it));
    write(&cli, "profile/prefs.js", "user_pref();");
    write(&cli, "profile/Mail/Local Folders/Inbox", folder.concat());
    cli.run(&["mail", "import", "profile"]).await.expect(0).says("1 left out as deleted");

    write(&cli, "Maildir/.Sent Items/cur/1580702706.h.host:2,SZ", gzip("Subject: h\n\n"));
    cli.run(&["mail", "import", "Maildir"]).await.expect(0);

    write(&cli, "people.vcf", "BEGIN:VCARD\r\nVERSION:3.0\r\nFN:Ida Vale\r\nEND:VCARD\r\n");
    write(&cli, "settings.yml", "name: ida\n");
    let refused = cli.run(&["mail", "import", "people.vcf", "settings.yml"]).await.expect(3);
    refused.says("people.vcf: it is a vCard").says("settings.yml: it is not mail");

    let expected = [
        "Büro/Lind, Eva | f | \\Seen \\Flagged",
        "INBOX | a |",
        "INBOX | g | \\Seen",
        "Junk | c |",
        "Sent | b | \\Seen",
        "Sent | h | \\Seen",
        "Taxes | e | \\Seen",
        "Trash | d | \\Seen",
    ];
    assert_eq!(contents(&api).await, expected);
}

#[tokio::test]
async fn mail_that_is_there_is_not_doubled_and_mail_that_was_deleted_comes_back() {
    let ring = Ring::start(1).await;
    let ada = ring.sign_up("ada").await;
    let (api, cli) = (ring.node(0).api(&ada), ring.cli(&ada));
    let same_id =
        |text: &str| format!("Message-ID: <1@far.test>\r\nSubject: Same\r\n\r\n{text}\r\n");
    for raw in [same_id("text 1"), same_id("text 1"), "Subject: Odd\nno field\n\nLF".into()] {
        api.post("/mailboxes/INBOX/messages").body(raw).await.expect(201);
    }
    api.post("/send").json(json!({"to": [ada.address()], "text": "Hi"})).await.expect(202);
    for format in ["mbox", "maildir"] {
        cli.run(&["mail", "export", format, "--format", format]).await.expect(0);
    }
    api.post("/mailboxes/INBOX/move")
        .json(json!({"uids": [1, 4], "to": "Archive"}))
        .await
        .expect(200);
    for format in ["mbox", "maildir"] {
        cli.run(&["mail", "import", format]).await.expect(0).says("0 messages; 5 there already");
    }
    write(&cli, "other.eml", same_id("text 2"));
    let twice = cli.run(&["mail", "import", "other.eml", "other.eml"]).await;
    twice.expect(0).says("imported 1 message; 1 there already");

    // More than one batch of the purge.
    write(&cli, "many", String::from_iter((0..300).map(|number| entry("", &number.to_string()))));
    let import = ["mail", "import", "many", "--mailbox", "Many"];
    cli.run(&import).await.expect(0).says("imported 300 messages");
    // Moved messages keep the keys that they were imported under, until they are purged.
    api.post("/mailboxes").json(json!({"name": "Gone"})).await.expect(201);
    api.post("/mailboxes/Many/move").json(json!({"below": 301, "to": "Gone"})).await.expect(200);
    api.delete("/mailboxes/Gone?recursive=true").await.expect(204);
    cli.run(&import).await.expect(0).says("imported 300 messages");
    assert_eq!(message_count(&api).await, 306);
}
