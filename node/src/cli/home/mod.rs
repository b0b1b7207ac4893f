//! A node that `found` or `join` has made, with all that it needs in one folder.
//!
//! | File | Holds |
//! | --- | --- |
//! | `nodes.json` | Its own ports, and the other members as it last knew them. Written last. |
//! | `name` | Which of those it is |
//! | `ring.secret`, `data` | As for any node |
//! | `wishes` | The founder's public name and domain, until the ring has them |
//! | `ticket` | The label of the last invitation, and the ticket with which it is redeemed |

mod commands;
mod entry;
mod service;
mod tending;

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use ringbox_node_base::private_file;
use serde_json::{Value, json};

pub use self::commands::{Found, Join};
pub use self::tending::{Occasion, Tending};
use super::process::typed;
use super::secret::{self, SecretSource};
use super::{DEFAULT_CONFIG, DEFAULT_DATA};
use crate::config::{self, Config, read_secret, read_text};

pub const DEFAULT_DIR: &str = "/var/lib/ringbox";
const NAME: &str = "name";
const WISHES: &str = "wishes";
const TICKET: &str = "ticket";

/// A member's name, `peer` and `http`.
type Member = [String; 3];

/// Where a node's settings, secret and data are.
pub struct NodeFiles {
    pub config: PathBuf,
    pub name: String,
    pub data: PathBuf,
    pub secret: SecretSource,
    /// If `found` or `join` made them.
    pub home: Option<Home>,
}

#[derive(Clone)]
pub struct Home(PathBuf);

impl Home {
    pub fn at(dir: &Path) -> Result<Self> {
        std::path::absolute(dir).map(Self).context("cannot use --dir")
    }

    pub fn files(&self) -> Result<NodeFiles> {
        let name = read_secret(&self.0.join(NAME)).with_context(|| {
            format!("cannot read a node that `found` or `join` made in {}", typed(&self.0))
        })?;
        Ok(NodeFiles {
            config: self.0.join(DEFAULT_CONFIG),
            name,
            data: self.0.join(DEFAULT_DATA),
            secret: SecretSource { secret_file: Some(self.0.join(secret::FILE_NAME)) },
            home: Some(self.clone()),
        })
    }

    /// The node that is here, if one has been made.
    fn node(&self) -> Result<Option<Config>> {
        let (shown, has) = (typed(&self.0), |name: &str| self.0.join(name).exists());
        if has("meta.db") || has(DEFAULT_CONFIG) && !has(NAME) {
            bail!(
                "{shown} belongs to a node that is started by `ringbox-node run`; pass another --dir"
            );
        }
        if !has(DEFAULT_CONFIG) {
            if has("data/meta.db") {
                bail!(
                    "{shown} holds a node's data, but no {DEFAULT_CONFIG}; put that back, or pass another --dir"
                );
            }
            return Ok(None);
        }
        let files = self.files()?;
        Ok(Some(config::load(&files.config, &files.name)?))
    }

    fn write(&self, name: &str, text: &str) -> Result<()> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(&self.0);
        made.and_then(|()| private_file::write(&self.0.join(name), &format!("{text}\n")))
            .with_context(|| format!("cannot write {name} in {} (see --dir)", typed(&self.0)))
    }

    /// Makes the node whose entry is `own`, among these members.
    fn make(&self, ring: &str, secret: &str, own: &Value, members: &[Member]) -> Result<()> {
        let file = json!({"ring": ring, "nodes": listed(own, members, &[])});
        config::parse_merged(&file, &self.0).map_err(|mistake| anyhow!(mistake))?;
        self.write(secret::FILE_NAME, secret)?;
        self.write(NAME, own["name"].as_str().unwrap_or_default())?;
        self.write(DEFAULT_CONFIG, &format!("{file:#}"))
    }

    /// Has `nodes.json` list these members, so that the node finds them even with no database.
    /// All else in the file stays.
    fn list_members(&self, name: &str, members: &[Member]) -> Result<()> {
        let mut file: Value = serde_json::from_str(&read_text(&self.0.join(DEFAULT_CONFIG))?)?;
        let before = file["nodes"].as_array().cloned().unwrap_or_default();
        let own = before.iter().find(|it| it["name"] == name).context("it lacks this node")?;
        let nodes = listed(own, members, &before);
        if nodes != before {
            file["nodes"] = nodes.into();
            config::parse_merged(&file, &self.0).map_err(|mistake| anyhow!(mistake))?;
            self.write(DEFAULT_CONFIG, &format!("{file:#}"))?;
        }
        Ok(())
    }
}

/// The entries in ring order. One of `before` that is still true stays as it was written.
fn listed(own: &Value, members: &[Member], before: &[Value]) -> Vec<Value> {
    let entry = |[name, peer, http]: &Member| {
        let is_true =
            |it: &&Value| it["name"] == *name && it["peer"] == *peer && it["http"] == *http;
        let known = Some(own).filter(|it| it["name"] == *name).or(before.iter().find(is_true));
        known
            .cloned()
            .unwrap_or_else(|| json!({"name": name, "peer": peer, "http": http, "tls": "ring"}))
    };
    let mut nodes: Vec<_> = members.iter().map(entry).collect();
    if !nodes.contains(own) {
        nodes.push(own.clone());
    }
    nodes
}
