//! What a node does on SIGHUP: it takes up its TLS files, and names the changes that need a restart.
//!
//! A file with a mistake in it changes nothing.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result};
use ringbox_node_base::App;
use serde_json::Value;
use tracing::{info, warn};

use super::process::Hangups;
use super::secret;
use crate::config::{self, read_text};

/// Where a node's settings came from, and what they were when it started.
pub struct Sources {
    config: PathBuf,
    name: String,
    secret_file: Option<PathBuf>,
    settings: Value,
}

impl Sources {
    pub fn note(config: PathBuf, name: String, secret_file: Option<PathBuf>) -> Self {
        let mut sources = Self { config, name, secret_file, settings: Value::Null };
        // A file that can be read only once, such as a pipe, fails again and is named at the signal.
        sources.settings = sources.read_settings().unwrap_or_default();
        sources
    }

    /// Reloads at each signal, for as long as it is polled.
    pub async fn follow(self, app: &App, mut hangups: Hangups) {
        let sources = std::sync::Arc::new(self);
        loop {
            hangups.next().await;
            let (sources, app) = (sources.clone(), app.clone());
            match tokio::task::spawn_blocking(move || sources.reload(&app)).await {
                Ok(Ok(waiting)) if waiting.is_empty() => info!("reloaded; nothing needs a restart"),
                Ok(Ok(waiting)) => {
                    warn!("reloaded; restart the node for the changes to {}", waiting.join(", "));
                }
                Ok(Err(error)) => warn!("cannot reload, so all stays as it was: {error:#}"),
                Err(error) => warn!("cannot reload: {error}"),
            }
        }
    }

    /// Gives the names of the changed settings that it could not apply. Blocks on file I/O.
    fn reload(&self, app: &App) -> Result<Vec<String>> {
        let config = config::load(&self.config, &self.name)?;
        let mut waiting = Vec::new();
        differences("", &self.settings, &self.read_settings()?, &mut waiting);
        if let Some(path) = &self.secret_file
            && ringbox_care::secret::latest(&app.store.settings().data, secret::read(path)?).label()
                != app.store.secret().label()
        {
            waiting.push("the secret".to_owned());
        }
        if let Some(files) = config.node.tls_files().filter(|_| app.tls.has_files()) {
            app.tls.switch_to(files.clone())?;
            waiting.retain(|key| !key.starts_with("this node's tls."));
        }
        Ok(waiting)
    }

    /// The file's JSON, less the other nodes: the ring itself tells a node of its members.
    fn read_settings(&self) -> Result<Value> {
        let mut file: serde_json::Map<String, Value> =
            serde_json::from_str(&read_text(&self.config)?).context("nodes.json is not JSON")?;
        if let Some(Value::Array(nodes)) = file.remove("nodes")
            && let Some(Value::Object(own)) = nodes.into_iter().find(|it| it["name"] == self.name)
        {
            file.extend(own.into_iter().map(|(key, value)| (format!("this node's {key}"), value)));
        }
        Ok(file.into())
    }
}

/// Adds the paths of the values that differ.
fn differences(path: &str, old: &Value, new: &Value, found: &mut Vec<String>) {
    if let (Value::Object(old_keys), Value::Object(new_keys)) = (old, new) {
        for key in old_keys.keys().chain(new_keys.keys()).collect::<BTreeSet<_>>() {
            let path = if path.is_empty() { key.clone() } else { format!("{path}.{key}") };
            differences(&path, &old[key], &new[key], found);
        }
    } else if old != new {
        found.push(path.to_owned());
    }
}
