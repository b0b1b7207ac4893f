//! `ringbox-node backup`, `backups` and `restore`.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use ringbox_care::backups::{open_place, remote};
use ringbox_proto::api::care::SnapshotInfo;
use ringbox_proto::limits::care::SNAPSHOTS;
use ringbox_services::RESTORE_RULES;
use ringbox_services::belongings::Selection;
use ringbox_store::{Keep, Purpose, Repository, RingSettings, Snapshot, Tally};

use super::ring_access::RingAccess;
use super::secret::variable;
use super::{process, say};
use crate::config::{BackupPlace, Bucket, Hidden, bucket_url};

const PASSWORD_VARIABLE: &str = "RINGBOX_BACKUP_PASSWORD";
const HELP: &str = "\
The ring goes on working meanwhile. This can be run on any machine that reaches the nodes and has \
nodes.json and the secret.

Environment:
  RINGBOX_BACKUP_PASSWORD  Encrypts a new backup, and opens an encrypted one
  AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION  For a bucket";

#[derive(clap::Args)]
struct Place {
    /// The backup's folder, or a bucket such as s3+https://s3.example.org/bucket
    folder: PathBuf,
}

impl Place {
    async fn open(&self, purpose: Purpose) -> Result<Repository> {
        let password = variable(PASSWORD_VARIABLE)?;
        // The ring's own setting, and a password's file, are read without the white space round them.
        let password = password.as_deref().map(str::trim);
        let place = open_place(&self.read()?, purpose).await?;
        Ok(match purpose {
            Purpose::BackUp => Repository::make(place, password).await?,
            _ => Repository::open(place, password).await?,
        })
    }

    fn read(&self) -> Result<BackupPlace> {
        let Some(url) = self.folder.to_str().filter(|it| it.contains("://")) else {
            return Ok(BackupPlace::Folder(self.folder.clone()));
        };
        let required = |name| variable(name)?.with_context(|| format!("a bucket needs {name}"));
        Ok(BackupPlace::Bucket(Box::new(Bucket {
            url: bucket_url(url.strip_prefix("s3+").unwrap_or(url)).map_err(|why| anyhow!(why))?,
            region: variable("AWS_REGION")?.unwrap_or_else(|| Bucket::USUAL_REGION.to_owned()),
            access_key: required("AWS_ACCESS_KEY_ID")?,
            secret_key: Hidden::Text(required("AWS_SECRET_ACCESS_KEY")?),
        })))
    }
}

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Backup {
    #[command(flatten)]
    place: Place,
    /// How many of the newest snapshots to keep; the others are deleted [default: 1, or all where the
    /// ring's schedule prunes]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(SNAPSHOTS)))]
    keep: Option<u32>,
    #[command(flatten)]
    ring: RingAccess,
}

impl Backup {
    pub fn execute(self) -> Result<()> {
        let settings = self.ring.settings()?;
        let taken = process::block_on(async {
            let backup = self.place.open(Purpose::BackUp).await?;
            let usual = if backup.is_scheduled().await? { u32::MAX } else { 1 };
            let keep = Keep { newest: self.keep.unwrap_or(usual), months: 0 };
            Ok(ringbox_store::back_up(settings, backup, keep).await?)
        });
        let tally =
            taken.context("the backup did not finish, and the one before it is as it was")?;
        let Tally { rows, chunks, copied_chunks, copied_bytes, .. } = tally;
        say(format_args!(
            "Backed up {rows} rows and {chunks} chunks to {}; {copied_chunks} chunks were new \
             ({copied_bytes} bytes).",
            self.place.folder.display()
        ));
        report_damage(&tally, "could not be read from the ring, and the backup lacks them")
    }
}

#[derive(clap::Args)]
pub struct Backups {
    #[command(flatten)]
    place: Place,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Backups {
    pub fn execute(self) -> Result<()> {
        let found = process::block_on(async {
            Ok(self.place.open(Purpose::Look).await?.snapshots().await?)
        })?;
        let snapshots: Vec<_> =
            found.iter().map(|it| SnapshotInfo::new(it.id(), it.time())).collect();
        if self.json {
            say(serde_json::json!({"snapshots": snapshots}));
        } else {
            snapshots
                .iter()
                .for_each(|it| say(format_args!("{}  {}", it.id, it.time.strftime("%F %T UTC"))));
        }
        Ok(())
    }
}

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Restore {
    #[command(flatten)]
    place: Place,
    /// An id from `backups`, or a day such as 2027-01-31 for the last up to then [default: the newest]
    #[arg(long, value_name = "ID")]
    snapshot: Option<String>,
    /// Restore only this account, into a ring that is in use, overwriting nothing
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Only this file or folder of the account
    #[arg(long, requires = "account")]
    path: Option<String>,
    /// Only this mailbox of the account
    #[arg(long, requires = "account")]
    mailbox: Option<String>,
    #[command(flatten)]
    ring: RingAccess,
}

impl Restore {
    pub fn execute(self) -> Result<()> {
        let settings = self.ring.settings()?;
        let selection = Selection { path: self.path, mailbox: self.mailbox, without_tables: false };
        process::block_on(async {
            let opened = async {
                anyhow::Ok(
                    self.place
                        .open(Purpose::Restore)
                        .await?
                        .snapshot(self.snapshot.as_deref())
                        .await?,
                )
            };
            let snapshot = opened.await.context(UNFINISHED)?;
            match &self.account {
                Some(account) => restore_part(&settings, snapshot, account, &selection).await,
                None => restore_all(settings, snapshot).await,
            }
        })
    }
}

const UNFINISHED: &str = "the restore did not finish";

async fn restore_all(settings: RingSettings, snapshot: Snapshot) -> Result<()> {
    let taken = snapshot.time().strftime("%F %T UTC");
    let tally =
        ringbox_store::restore(settings, snapshot, RESTORE_RULES).await.context(UNFINISHED)?;
    say(format_args!(
        "Restored {} rows and {} chunks from the backup of {taken}. Every account, admin too, has its \
         password of that time.",
        tally.rows, tally.copied_chunks
    ));
    if tally.held > 0 {
        say(
            "The mail that was waiting to go out is held, since it may have been sent after the backup. \
             See `ringbox queue`.",
        );
    }
    report_damage(&tally, "of the backup are damaged; all the rest is restored")
}

async fn restore_part(
    settings: &RingSettings,
    snapshot: Snapshot,
    account: &str,
    selection: &Selection,
) -> Result<()> {
    let taken = snapshot.time().strftime("%F %T UTC");
    let done = remote::restore(settings, snapshot, account, selection).await.context(UNFINISHED)?;
    say(format_args!(
        "Restored from the backup of {taken}: {} added, {} added under another name, {} there already.",
        done.added, done.beside, done.already_there
    ));
    done.failures.iter().for_each(say);
    if done.failed > 0 {
        bail!("{} could not be restored; all the rest is", done.failed);
    }
    Ok(())
}

fn report_damage(tally: &Tally, what: &str) -> Result<()> {
    tally.damage.iter().for_each(say);
    if !tally.damage.is_empty() {
        bail!("{} pieces {what}", tally.damage.len());
    }
    Ok(())
}
