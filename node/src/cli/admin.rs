//! The account `admin`, which is made when the ring is founded.
//!
//! A generated password is on disk from before the account is made until it has been shown, so
//! that a crash in between cannot lock the operator out.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result};
use ringbox_node_base::{App, private_file};
use ringbox_store::Ctx;
use tokio::time::{Instant, sleep, timeout};

use super::console::Console;
use crate::config::read_secret;

pub const VARIABLE: &str = "RINGBOX_ADMIN_PASSWORD";
const USER_NAME: &str = "admin";
const FILE_NAME: &str = "admin-password";
const POLL_EVERY: Duration = Duration::from_millis(100);
const SHOW_WAIT: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// How long a node with no password leaves to one that was given one, and to each before it.
const FIRST_TURN: Duration = Duration::from_secs(4);
const NEXT_TURN: Duration = Duration::from_secs(1);

/// A generated password that the operator has not seen yet.
pub struct Unshown {
    pub password: String,
    path: PathBuf,
}

impl Unshown {
    pub fn load(folder: &Path) -> Option<Self> {
        let path = folder.join(FILE_NAME);
        read_secret(&path).ok().map(|password| Self { password, path })
    }

    pub fn generate(folder: &Path) -> Result<Self> {
        let (password, path) = (new_password(), folder.join(FILE_NAME));
        private_file::write(&path, &password)
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { password, path })
    }

    /// Does not wait long for a reader. The file stays until the lines have been written.
    pub async fn show(self, console: &Console) {
        console.say(format_args!("The password of the account {USER_NAME} is {}", self.password));
        console.say("It is shown only this once.");
        let out = console.out.clone();
        let shown = tokio::spawn(async move {
            while !out.is_drained() {
                sleep(POLL_EVERY).await;
            }
            if out.dropped() == 0 {
                let _ = tokio::task::spawn_blocking(|| self.discard()).await;
            }
        });
        let _ = timeout(SHOW_WAIT, shown).await;
    }

    pub fn discard(self) {
        if let Err(error) = std::fs::remove_file(&self.path)
            && error.kind() != io::ErrorKind::NotFound
        {
            tracing::warn!("cannot remove {}: {error}", self.path.display());
        }
    }
}

/// Four groups of five, with no characters that look alike: 100 bits.
pub fn new_password() -> String {
    const ALPHABET: &[u8; 32] = b"abcdefghijkmnpqrstuvwxyz23456789";
    let letter = |byte: u8| char::from(ALPHABET[usize::from(byte) % ALPHABET.len()]);
    rand::random::<[[u8; 5]; 4]>().map(|group| String::from_iter(group.map(letter))).join("-")
}

/// Returns once the account exists.
pub async fn ensure(app: &App, console: &Console, given: Option<&str>) {
    loop {
        while app.store.readiness().is_err() {
            sleep(POLL_EVERY).await;
        }
        match attempt(app, console, given).await {
            Ok(()) => return app.has_admin.store(true, Ordering::Relaxed),
            Err(error) => tracing::warn!("cannot make sure of the admin account yet: {error:#}"),
        }
        sleep(RETRY_AFTER).await;
    }
}

async fn attempt(app: &App, console: &Console, given: Option<&str>) -> Result<()> {
    let data = &app.store.settings().data;
    let unshown = match Unshown::load(data) {
        Some(unshown) => unshown,
        None => {
            let turn = Instant::now() + if given.is_some() { Duration::ZERO } else { wait(app) };
            loop {
                if app.auth.current_by_name(&Ctx::strict(), USER_NAME).await?.is_some() {
                    return Ok(());
                }
                if Instant::now() >= turn {
                    break;
                }
                sleep(POLL_EVERY).await;
            }
            if let Some(password) = given {
                if !app.auth.ensure_admin(&Ctx::strict(), password).await? {
                    tracing::warn!("another node made the admin account; {VARIABLE} is not used");
                }
                return Ok(());
            }
            tokio::task::block_in_place(|| Unshown::generate(data))?
        }
    };
    if app.auth.ensure_admin(&Ctx::strict(), &unshown.password).await? {
        unshown.show(console).await;
    } else {
        unshown.discard();
    }
    Ok(())
}

fn wait(app: &App) -> Duration {
    let nodes = &app.config.nodes;
    let before = nodes.iter().take_while(|node| node.name != app.config.node.name).count();
    if nodes.len() == 1 { Duration::ZERO } else { FIRST_TURN + NEXT_TURN * before as u32 }
}
