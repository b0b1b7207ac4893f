//! `ringbox-node reset-admin`: a new password for the account `admin`.
//!
//! The command leaves the password in a running node's data folder, and the node applies it and
//! takes the file away. So it is open to exactly those who could read the node's data anyway.
//! The command holds a lock on the file, and a file with no lock is dropped: its command was stopped.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use ringbox_node_base::App;
use ringbox_services::audit::{self, Action};
use ringbox_store::Ctx;

use super::process::typed;
use super::{DEFAULT_DATA, admin, say};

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
    /// The folder of a node that is running on this machine
    #[arg(long, value_name = "DIR", visible_alias = "dir")]
    data: PathBuf,
}

impl ResetAdmin {
    pub fn execute(self) -> Result<()> {
        let inner = Some(self.data.join(DEFAULT_DATA)).filter(|it| it.join("meta.db").exists());
        let data = inner.as_ref().unwrap_or(&self.data);
        let owner = fs::metadata(data.join("meta.db")).with_context(|| {
            format!("cannot find a node's data in {}; pass the --data of `run`", typed(&self.data))
        })?;
        let (password, path) = (admin::new_password(), data.join(FILE_NAME));
        // Shown first, so that an interrupted command cannot set a password that nobody has seen.
        say(format_args!("Setting the password of the account admin to {password}"));
        let _lock = leave(&path, &password, owner.uid())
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

/// Puts the request in place, locked for as long as the file is open.
fn leave(path: &Path, password: &str, owner: u32) -> io::Result<File> {
    let draft = path.with_added_extension(std::process::id().to_string());
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.lock()?;
    file.write_all(password.as_bytes())?;
    // When root asks, the node's own user must still be able to read it.
    fchown(&file, Some(owner), None)?;
    fs::rename(&draft, path).and(Ok(file))
}

/// The password, if its command is still waiting.
fn take_up(path: &Path) -> Result<Option<String>> {
    let file = File::open(path)?;
    match file.try_lock_shared() {
        Ok(()) => Ok(fs::remove_file(path).and(Ok(None))?),
        Err(TryLockError::WouldBlock) => Ok(Some(io::read_to_string(file)?)),
        Err(TryLockError::Error(error)) => Err(error.into()),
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
    let Some(password) = tokio::task::block_in_place(|| take_up(path))? else { return Ok(()) };
    // A write that is begun with no quorum could be applied long after the command has given up.
    app.store.readiness()?;
    let ctx = Ctx::strict();
    app.auth.reset_admin(&ctx, &password).await?;
    let action =
        Action::of_the_operator("reset-admin", "reset the password of account admin".into());
    audit::record(&app.store, &ctx, action).await;
    Ok(tokio::fs::remove_file(path).await?)
}
