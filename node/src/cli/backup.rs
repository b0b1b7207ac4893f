//! `ringbox-node backup` and `restore`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use ringbox_store::Tally;

use super::ring_access::RingAccess;
use super::{process, say};

#[derive(clap::Args)]
#[command(after_help = "The ring goes on working meanwhile. This can be run on any machine that \
reaches the nodes and has nodes.json and the secret.")]
pub struct Backup {
    /// The backup's folder
    folder: PathBuf,
    #[command(flatten)]
    ring: RingAccess,
}

impl Backup {
    pub fn take(self) -> Result<()> {
        let settings = self.ring.settings()?;
        let tally = process::block_on(async {
            let taken = ringbox_store::back_up(settings, &self.folder).await;
            taken.context("the backup did not finish, and the one before it is as it was")
        })?;
        let Tally { rows, chunks, copied_chunks, copied_bytes, .. } = tally;
        say(format_args!(
            "Backed up {rows} rows and {chunks} chunks to {}; {copied_chunks} chunks were new \
             ({copied_bytes} bytes).",
            self.folder.display()
        ));
        report_damage(&tally, "could not be read from the ring, and the backup lacks them")
    }

    pub fn restore(self) -> Result<()> {
        let settings = self.ring.settings()?;
        let tally = process::block_on(async {
            let restored =
                ringbox_store::restore(settings, &self.folder, ringbox_services::is_users_data);
            restored.await.context("the restore did not finish")
        })?;
        let taken = jiff::Timestamp::from_millisecond(tally.taken_ms)?.strftime("%F %T UTC");
        say(format_args!(
            "Restored {} rows and {} chunks from the backup of {taken}. Every account, admin too, \
             has its password of that time.",
            tally.rows, tally.copied_chunks
        ));
        report_damage(&tally, "of the backup are damaged; all the rest is restored")
    }
}

fn report_damage(tally: &Tally, what: &str) -> Result<()> {
    tally.damage.iter().for_each(say);
    if !tally.damage.is_empty() {
        bail!("{} pieces {what}", tally.damage.len());
    }
    Ok(())
}
