//! `ringbox-node recover`: says what would be rebuilt and what may be lost, asks, and does it.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result, bail};
use ringbox_store::Recovery;

use super::ring_access::RingAccess;
use super::{process, say};

#[derive(clap::Args)]
#[command(after_help = "Leave the surviving nodes running. This can be run on any machine that \
reaches them and has nodes.json and the secret.")]
pub struct Recover {
    #[command(flatten)]
    ring: RingAccess,
    /// Go ahead without asking
    #[arg(long, short)]
    yes: bool,
}

impl Recover {
    pub fn execute(self) -> Result<()> {
        let settings = self.ring.settings()?;
        process::block_on(async {
            let recovery = Recovery::plan(settings).await.context("cannot plan the recovery")?;
            if !recovery.is_needed() {
                say("Every partition has its majority, so there is nothing to recover.");
                return Ok(());
            }
            say(recovery.describe().trim_end());
            if !self.yes && !tokio::task::block_in_place(confirm)? {
                bail!("nothing was changed; to go ahead without being asked, pass --yes");
            }
            recovery.apply().await.context("the recovery did not finish; run it again")?;
            say("Every partition is writable again. `ringbox status` shows the copies being made.");
            Ok(())
        })
    }
}

fn confirm() -> io::Result<bool> {
    if io::stdin().is_terminal() {
        write!(io::stdout(), "\nThis cannot be undone. Go ahead? [y/N] ")?;
        io::stdout().flush()?;
    }
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}
