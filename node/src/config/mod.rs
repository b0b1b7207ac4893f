//! `nodes.json`: the one file that describes a ring, read into typed settings.
//!
//! A file that loads is valid as a whole. Paths in it are resolved against its own folder; the
//! files that they name are not opened here, since they may exist on one machine only.

mod care;
mod json;
mod nodes;
mod sections;
#[cfg(test)]
mod tests;
mod units;

use std::path::{Path, PathBuf};

pub use json::Mistake;
pub use ringbox_node_base::config::*;
pub(crate) use {care::bucket_url, units::size};

/// The five nodes on loopback that `ringbox-node up` writes where there is no file.
pub const LOCAL_RING: &str = include_str!("../../../nodes.json");

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: std::io::Error },
    #[error("{}, {mistake}", path.display())]
    Mistake { path: PathBuf, mistake: Mistake },
    #[error(
        "{} lists no node named {name:?}; pass one of {listed} as --name, or add an entry for it",
        path.display()
    )]
    NoSuchNode { path: PathBuf, name: String, listed: String },
}

/// Reads the file as the node called `name` sees it.
pub fn load(path: &Path, name: &str) -> Result<Config, ConfigError> {
    let file = load_ring(path)?;
    match file.entry(name).cloned() {
        Some(node) => Ok(Config { node, file }),
        None => Err(ConfigError::NoSuchNode {
            path: path.to_owned(),
            name: name.to_owned(),
            listed: file.nodes.iter().map(|node| &*node.name).collect::<Vec<_>>().join(", "),
        }),
    }
}

pub fn load_ring(path: &Path) -> Result<RingFile, ConfigError> {
    let unreadable = |cause| ConfigError::Unreadable { path: path.to_owned(), cause };
    let text = read_text(path).map_err(unreadable)?;
    let absolute = std::path::absolute(path).map_err(unreadable)?;
    parse_ring(&text, absolute.parent().unwrap_or(&absolute))
        .map_err(|mistake| ConfigError::Mistake { path: path.to_owned(), mistake })
}

/// Reads settings that were put together from the file and the ring's own, and so have no lines.
pub fn parse_merged(json: &serde_json::Value, folder: &Path) -> Result<RingFile, String> {
    parse_ring(&json.to_string(), folder).map_err(|it| format!("{}: {}", it.key, it.problem))
}

/// Reads the text of a file that lies in `folder`.
pub fn parse_ring(text: &str, folder: &Path) -> Result<RingFile, Mistake> {
    sections::ring_file(&json::Value::parse(text)?, folder)
}
