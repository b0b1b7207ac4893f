//! The flags of a command that calls a running ring with its secret.

use std::path::PathBuf;

use anyhow::Result;
use ringbox_store::RingSettings;

use super::process::{self, LogFormat};
use super::secret::{self, SecretSource};
use super::{DEFAULT_CONFIG, DEFAULT_DATA, ring_settings};
use crate::config;

#[derive(clap::Args)]
pub struct RingAccess {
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
}

impl RingAccess {
    pub fn settings(&self) -> Result<RingSettings> {
        let file = config::load_ring(&self.config)?;
        let secret = match (self.secret.given()?, secret::made_by_up(&self.data)) {
            (None, Some(path)) => secret::read(&path)?,
            _ => self.secret.required(&self.data)?,
        };
        process::start_logging("warn", LogFormat::Text, std::io::stderr);
        Ok(ring_settings(&file, self.name.as_deref().unwrap_or_default(), secret))
    }
}
