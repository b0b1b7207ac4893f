//! `ringbox-node recover`: says what would be rebuilt and what may be lost, asks, and does it.

use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use ringbox_store::Recovery;

use super::process::{self, LogFormat};
use super::secret::{self, SecretSource};
use super::{DEFAULT_CONFIG, DEFAULT_DATA, ring_settings, say};
use crate::config::RingFile;

#[derive(clap::Args)]
#[command(after_help = "Leave the surviving nodes running. This can be run on any machine that \
reaches them and has nodes.json and the secret.")]
pub struct Recover {
    /// The file that describes the ring
    #[arg(long, value_name = "FILE", default_value = DEFAULT_CONFIG)]
    config: PathBuf,
    /// Not needed; accepted so that the flags of `run` can be reused
    #[arg(long)]
    name: Option<String>,
    /// Where to look for the secret that `up` made, if none is given
    #[arg(long, value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,
    #[command(flatten)]
    secret: SecretSource,
    /// Go ahead without asking
    #[arg(long, short)]
    yes: bool,
}

impl Recover {
    pub fn execute(self) -> Result<()> {
        let file = RingFile::load(&self.config)?;
        let secret = match (self.secret.given()?, secret::made_by_up(&self.data)) {
            (None, Some(path)) => secret::read(&path)?,
            _ => self.secret.required(&self.data)?,
        };
        process::start_logging("warn", LogFormat::Text);
        let settings = ring_settings(&file, self.name.as_deref().unwrap_or_default(), secret);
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
