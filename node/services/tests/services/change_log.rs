//! What a reader of a drive or a mailbox is told, and how long the log is kept.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use ringbox_services::drive::{DrivePath, DriveSpace, Guard, Removal, Transfer};
use ringbox_services::mail::{Change, Expunge, Flag, FlagChange, MailboxId, Role, Uid, limits};
use ringbox_services::{ModSeq, Since};
use ringbox_store::{Batch, Ctx, Range, SEQUENCE_LEAP, Scan};

use crate::{Services, User};

const INBOX: MailboxId = MailboxId::INBOX;

async fn eventually(what: &str, check: impl AsyncFn() -> bool) {
    let wait = async {
        while !check().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), wait).await.expect(what);
}

fn path(text: &str) -> DrivePath {
    text.parse().unwrap()
}

/// The folders that have changed since the reader last asked.
async fn news(drive: &DriveSpace, since: &mut ModSeq) -> Vec<String> {
    let Since::Changed(page) = drive.changes(*since).await.unwrap() else { panic!("start again") };
    *since = page.next;
    let mut folders: Vec<_> = page.folders.iter().map(DrivePath::to_string).collect();
    folders.sort();
    folders
}

fn row(kind: &str, user: &User) -> String {
    format!("{kind}/{}", user.caller.account().id)
}

#[tokio::test]
async fn a_reader_of_a_drive_is_told_each_folder_that_has_changed() {
    let services = Services::start().await;
    let (drive, guard) = (&services.sign_up("ada", false).await.drive, &Guard::default());
    let since = &mut drive.latest_change().await.unwrap();
    assert!(news(drive, since).await.is_empty());

    drive.make_folder(&path("/a/b/c"), guard).await.unwrap();
    assert_eq!(news(drive, since).await, ["/", "/a", "/a/b"]);
    for text in ["new", "replaced"] {
        let body = stream::iter([Ok::<_, String>(text.into())]);
        drive.put(&path("/a/b/file"), Default::default(), body, guard).await.unwrap();
        assert_eq!(news(drive, since).await, ["/a/b"], "{text}");
    }
    let mut earlier = ModSeq(since.0 - 1);
    drive.rename(&path("/a/b"), &path("/moved"), Transfer::default(), guard).await.unwrap();
    assert_eq!(news(drive, since).await, ["/", "/a"]);
    assert_eq!(news(drive, &mut earlier).await, ["/", "/a", "/moved"]);

    let item = drive.delete(&path("/moved/c"), Removal::default(), guard).await.unwrap().unwrap();
    assert_eq!(news(drive, since).await, ["/moved"]);
    drive.restore(item, Some(&path("/a/c"))).await.unwrap();
    assert_eq!(news(drive, since).await, ["/a"]);
    assert!(drive.make_folder(&path("/a"), guard).await.is_err());
    assert!(news(drive, since).await.is_empty());
    assert_eq!(drive.changes(ModSeq(0)).await.unwrap(), Since::StartAgain);
}

#[tokio::test]
async fn the_floor_of_a_drive_rises_while_many_write() {
    let services = Services::start().await;
    let ada = services.sign_up("ada", false).await;
    let (drive, guard) = (&ada.drive, &Guard::default());
    let first = drive.latest_change().await.unwrap();
    drive.make_folder(&path("/old"), guard).await.unwrap();
    // As if this many changes had been made since.
    let mut batch = Batch::new();
    batch.next("#changes", ringbox_services::drive::limits::CHANGES_KEPT);
    services.store.write(&Ctx::strict(), &row("drive", &ada), batch).await.unwrap();

    let mut recent = drive.latest_change().await.unwrap();
    let make =
        async |number| drop(drive.make_folder(&path(&format!("/{number}")), guard).await.unwrap());
    stream::iter(0..256).for_each_concurrent(32, make).await;
    eventually("the floor", async || drive.changes(first).await.unwrap() == Since::StartAgain)
        .await;
    assert_eq!(news(drive, &mut recent).await, ["/"]);
}

#[tokio::test]
async fn a_reader_of_a_mailbox_is_told_the_latest_of_each_message() {
    let services = Services::start().await;
    let ada = services.sign_up("ada", false).await;
    let (kept, gone, mail) = (ada.receive().await, ada.receive().await, &ada.mail);
    mail.expunge(INBOX, &[gone.uid], Expunge::All).await.unwrap();
    let seen = mail.change_flags(INBOX, &[kept.uid], &FlagChange::Add(Flag::Seen.into())).await;
    let Ok(Since::Changed(page)) = mail.changes(INBOX, ModSeq(0)).await else { panic!() };
    assert_eq!(
        page.changes,
        [Change::Expunged(gone.uid), Change::Present(seen.unwrap().remove(0))]
    );
    assert_eq!((page.modseq, page.more), (page.status.modseq, false));
}

#[tokio::test]
async fn an_emptied_account_keeps_little_of_its_log_and_an_old_reader_starts_again() {
    let services = Services::start().await;
    let ada = services.sign_up("ada", false).await;
    let (mail, trash, first) = (&ada.mail, Role::Trash.id(), ada.receive().await);
    let all: Vec<_> = (1..=4096).map(Uid).collect();
    for doubling in 0..12 {
        mail.copy_messages(INBOX, &all[..1 << doubling], INBOX).await.unwrap();
    }
    assert!(matches!(mail.changes(INBOX, first.modseq).await, Ok(Since::Changed(_))));
    mail.move_messages(INBOX, &all, trash).await.unwrap();
    assert_eq!(mail.expunge(trash, &all, Expunge::All).await.unwrap().len(), all.len());

    eventually("the logs to be trimmed", async || {
        let scan = Scan::new(Range::all(), u32::MAX).columns_only();
        let page = services.store.scan(&Ctx::strict(), &row("mail", &ada), scan).await.unwrap();
        (page.cells.len() as u64) < 2 * (limits::CHANGES_KEPT + 256)
    })
    .await;
    assert!(matches!(mail.changes(INBOX, first.modseq).await, Ok(Since::StartAgain)));
    let lately = ModSeq(mail.status(trash).await.unwrap().modseq.0 - limits::CHANGES_KEPT);
    let Ok(Since::Changed(page)) = mail.changes(trash, lately).await else { panic!() };
    assert_eq!(page.changes.len() as u64, limits::CHANGES_KEPT);
}

#[tokio::test]
async fn a_reader_from_before_a_restore_starts_again() {
    let services = Services::start().await;
    let ada = services.sign_up("ada", false).await;
    let backed_up = ada.drive.latest_change().await.unwrap();
    let lost = ModSeq(backed_up.0 + 5);
    assert_eq!(ada.drive.changes(lost).await.unwrap(), Since::StartAgain);
    // What a restore or a recovery does to every sequence.
    let mut batch = Batch::new();
    batch.next("#changes", SEQUENCE_LEAP.unsigned_abs());
    services.store.write(&Ctx::strict(), &row("drive", &ada), batch).await.unwrap();
    for since in [backed_up, lost] {
        assert_eq!(ada.drive.changes(since).await.unwrap(), Since::StartAgain);
    }
    assert!(news(&ada.drive, &mut ada.drive.latest_change().await.unwrap()).await.is_empty());
}
