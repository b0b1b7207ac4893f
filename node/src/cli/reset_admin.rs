//! `ringbox-node reset-admin`: a new password for the account `admin`.
//!
//! The command leaves the password in a running node's data folder, and the node applies it and
//! takes the file away. So it is open to exactly those who could read the node's data anyway.

use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail};
use ringbox_node_base::{App, private_file};
use ringbox_services::audit::{self, Action};
use ringbox_store::Ctx;

use super::process::typed;
use super::{admin, say};
use crate::config::read_secret;

const FILE_NAME: &str = "admin-reset";
const LOOK_EVERY: Duration = Duration::from_secs(1);
const POLL_EVERY: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
#[command(
    after_help = "It also turns the account's two-step verification off, and ends its logins, \
tokens and app passwords."
)]
pub struct ResetAdmin {
    /// The data folder of a node that is running on this machine
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
}

impl ResetAdmin {
    pub fn execute(self) -> Result<()> {
        let owner = fs::metadata(self.data.join("meta.db")).with_context(|| {
            format!("cannot find a node's data in {}; pass the --data of `run`", typed(&self.data))
        })?;
        let (password, path) = (admin::new_password(), self.data.join(FILE_NAME));
        // Shown first, so that an interrupted command cannot set a password that nobody has seen.
        say(format_args!("Setting the password of the account admin to {password}"));
        // When root asks, the node's own user must still be able to read it.
        (private_file::write(&path, &password)
            .and_then(|()| lchown(&path, Some(owner.uid()), None)))
        .with_context(|| format!("cannot write {}", typed(&path)))?;

        let asked = Instant::now();
        while path.try_exists()? {
            if asked.elapsed() > PATIENCE && fs::remove_file(&path).is_ok() {
                bail!(
                    "the node did not confirm it; see that it is running and ready, and try again"
                );
            }
            thread::sleep(POLL_EVERY);
        }
        say("Done, on every node.");
        Ok(())
    }
}

/// Carries out resets, for as long as it is polled.
pub async fn serve(app: &App) {
    let path = app.store.settings().data.join(FILE_NAME);
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        if tokio::fs::try_exists(&path).await.unwrap_or(false)
            && let Err(error) = apply(app, &path).await
        {
            tracing::warn!("cannot reset the admin's password: {error:#}");
        }
    }
}

async fn apply(app: &App, path: &Path) -> Result<()> {
    let password = tokio::task::block_in_place(|| read_secret(path))?;
    let ctx = Ctx::strict();
    app.auth.reset_admin(&ctx, &password).await?;
    let action =
        Action::of_the_operator("reset-admin", "reset the password of account admin".into());
    audit::record(&app.store, &ctx, action).await;
    Ok(tokio::fs::remove_file(path).await?)
}
