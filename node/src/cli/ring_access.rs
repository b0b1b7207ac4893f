//! The flags of a command that calls a running ring with its secret.

use std::path::PathBuf;

use anyhow::Result;
use ringbox_store::RingSettings;

use super::home::Home;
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
    /// The folder that `found` or `join` made, in place of the flags above
    #[arg(long, conflicts_with_all = ["config", "data", "secret_file"])]
    dir: Option<PathBuf>,
}

impl RingAccess {
    pub fn settings(&self) -> Result<RingSettings> {
        let files = self.dir.as_deref().map(|dir| Home::at(dir)?.files()).transpose()?;
        let (config, source, data) = match &files {
            Some(files) => (&files.config, &files.secret, &files.data),
            None => (&self.config, &self.secret, &self.data),
        };
        let file = config::load_ring(config)?;
        let secret = match (source.given()?, secret::made_by_up(data)) {
            (None, Some(path)) => secret::read(&path)?,
            _ => source.required(data)?,
        };
        let secret = ringbox_care::secret::latest(data, secret);
        process::start_logging("warn", LogFormat::Text, std::io::stderr);
        Ok(ring_settings(&file, self.name.as_deref().unwrap_or_default(), secret))
    }
}
