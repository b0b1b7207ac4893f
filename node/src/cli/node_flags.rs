//! The flags that say which node of this machine a command is about.

use std::path::PathBuf;

use anyhow::Result;

use super::DEFAULT_CONFIG;
use super::home::{Home, NodeFiles};
use super::secret::SecretSource;

#[derive(clap::Args)]
pub struct NodeFlags {
    /// The file that describes the ring
    #[arg(long, value_name = "FILE", default_value = DEFAULT_CONFIG)]
    config: PathBuf,
    /// This node's name in that file
    #[arg(long, required_unless_present = "dir")]
    name: Option<String>,
    /// The folder for this node's database and chunks; it is made if it is missing
    #[arg(long, value_name = "DIR", required_unless_present = "dir")]
    data: Option<PathBuf>,
    #[command(flatten)]
    secret: SecretSource,
    /// The folder that `found` or `join` made, in place of the four flags above
    #[arg(long, conflicts_with_all = ["config", "name", "data", "secret_file"])]
    dir: Option<PathBuf>,
}

impl NodeFlags {
    /// Both ways to call a command, of which clap would show neither.
    pub fn usage(command: &str) -> String {
        let start = format!("ringbox-node {command} [OPTIONS]");
        format!("{start} --name <NAME> --data <DIR>\n       {start} --dir <DIR>")
    }

    pub fn files(self) -> Result<NodeFiles> {
        let Self { config, name, data, secret, dir } = self;
        let (name, data) = (name.unwrap_or_default(), data.unwrap_or_default());
        match dir {
            Some(dir) => Home::at(&dir)?.files(),
            None => Ok(NodeFiles { config, name, data, secret, home: None }),
        }
    }
}
