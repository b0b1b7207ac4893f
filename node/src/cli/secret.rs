//! Finding and making the ring's secret.

use std::env::{self, VarError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use ringbox_node_base::private_file;
use ringbox_store::Secret;

use super::process::typed;
use crate::config::read_secret;

const VARIABLE: &str = "RINGBOX_SECRET";
/// What `init` and `up` call the file that they make.
pub const FILE_NAME: &str = "ring.secret";

#[derive(Clone, Debug, clap::Args)]
pub struct SecretSource {
    /// The file that holds the ring's secret, in place of RINGBOX_SECRET
    #[arg(long, value_name = "FILE")]
    pub secret_file: Option<PathBuf>,
}

impl SecretSource {
    /// The secret that was given, if any was.
    pub fn given(&self) -> Result<Option<Secret>> {
        match &self.secret_file {
            Some(path) => read(path).map(Some),
            None => variable(VARIABLE)?.map(|text| checked(text.trim(), VARIABLE)).transpose(),
        }
    }

    /// The secret that was given. `data` serves only to point to a file that `up` made.
    pub fn required(&self, data: &Path) -> Result<Secret> {
        match (self.given()?, made_by_up(data)) {
            (Some(secret), _) => Ok(secret),
            (None, Some(path)) => bail!(
                "the ring's secret is missing; set {VARIABLE}, or pass --secret-file {}",
                typed(&path)
            ),
            (None, None) => bail!(
                "the ring's secret is missing; set {VARIABLE} or pass --secret-file, the same on \
                 every node (`ringbox-node init` makes one)"
            ),
        }
    }
}

/// The secret's file, if `data` is the folder of `up` or of one of its nodes.
pub fn made_by_up(data: &Path) -> Option<PathBuf> {
    data.ancestors().take(2).map(|folder| folder.join(FILE_NAME)).find(|path| path.is_file())
}

pub fn read(path: &Path) -> Result<Secret> {
    let source = path.display().to_string();
    let text = read_secret(path).with_context(|| format!("cannot read the secret in {source}"))?;
    checked(&text, &source)
}

/// Writes a new secret to `path`, unless the file exists. Gives whether it did.
pub fn ensure_file(path: &Path) -> Result<bool> {
    let cannot = || format!("cannot write the secret to {}", path.display());
    let is_new = !path.try_exists().with_context(cannot)?;
    if is_new {
        let line = hex::encode(rand::random::<[u8; 32]>()) + "\n";
        private_file::write(path, &line).with_context(cannot)?;
    }
    Ok(is_new)
}

/// An environment variable. An empty one counts as not set.
pub fn variable(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Ok(text) => Ok(Some(text).filter(|text| !text.is_empty())),
        Err(VarError::NotPresent) => Ok(None),
        Err(VarError::NotUnicode(_)) => bail!("{name} is not UTF-8 text"),
    }
}

fn checked(text: &str, source: &str) -> Result<Secret> {
    Secret::new(text).with_context(|| {
        format!(
            "the secret in {source} has {} characters, and needs {} or more; \
             `ringbox-node init` makes one",
            text.chars().count(),
            Secret::MIN_CHARS
        )
    })
}
