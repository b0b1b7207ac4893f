//! What every command is given: the global options, and the client that they describe.

use std::cell::{Cell, OnceCell};
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::output;
use super::saved::Saved;
use crate::{Client, Error, Nodes, Result, decode};

pub const TOKEN_VARIABLE: &str = "RINGBOX_TOKEN";

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Options {
    /// The nodes to call, each in turn until one answers [default: those of the last login]
    #[arg(long, global = true, value_name = "URL[,URL…]", env = "RINGBOX_NODE")]
    node: Option<String>,
    /// A PEM file with the authority that signed the nodes' certificates
    #[arg(long, global = true, value_name = "FILE", env = "RINGBOX_CA")]
    ca: Option<std::ffi::OsString>,
    /// Print the API's reply
    #[arg(long, global = true)]
    json: bool,
}

pub struct Session {
    pub json: bool,
    node: Option<String>,
    ca: Option<PathBuf>,
    client: OnceCell<Client>,
    space: OnceCell<String>,
    has_printed_json: Cell<bool>,
}

impl Session {
    pub fn new(options: Options) -> Self {
        Self {
            json: options.json,
            node: options.node.filter(|text| !text.is_empty()),
            ca: options.ca.filter(|path| !path.is_empty()).map(PathBuf::from),
            client: OnceCell::new(),
            space: OnceCell::new(),
            has_printed_json: Cell::new(false),
        }
    }

    /// The client, signed in.
    pub fn client(&self) -> Result<Client> {
        let anonymous = self.anonymous()?;
        let token = match variable(TOKEN_VARIABLE) {
            Some(token) => Some(token),
            None => Saved::load()?.token,
        };
        let missing = format!("not logged in; run `ringbox login`, or set {TOKEN_VARIABLE}");
        let client = anonymous.with_token(&token.ok_or(Error::Failed(missing))?)?;
        Ok(self.space.get().map(|id| client.in_space(id)).unwrap_or(client))
    }

    /// Has the rest of the command work in a shared mailbox.
    pub fn enter_space(&self, id: String) {
        self.space.get_or_init(|| id);
    }

    /// The client, not signed in.
    pub fn anonymous(&self) -> Result<&Client> {
        if let Some(client) = self.client.get() {
            return Ok(client);
        }
        let (nodes, ca) = self.target()?;
        let client = Client::new(nodes, ca.as_deref())?;
        Ok(self.client.get_or_init(|| client))
    }

    /// The nodes and their authority: as given, or else as saved.
    pub fn target(&self) -> Result<(Nodes, Option<PathBuf>)> {
        // With the nodes given, a damaged file must not stand in the way of the login that mends it.
        let saved =
            if self.node.is_some() { Saved::load().unwrap_or_default() } else { Saved::load()? };
        let nodes = self.node.as_ref().or(saved.nodes.as_ref()).ok_or_else(|| {
            Error::Invalid("no node is known; pass --node URL, or set RINGBOX_NODE".to_owned())
        })?;
        let nodes: Nodes = nodes.parse()?;
        let saved_ca = saved.ca.filter(|_| nodes.use_tls());
        Ok((nodes, self.ca.clone().or(saved_ca)))
    }

    /// Prints `reply` under `--json`, and otherwise the text that `describe` makes of it.
    pub fn show<T: DeserializeOwned>(
        &self,
        reply: Value,
        describe: impl FnOnce(T) -> String,
    ) -> Result<()> {
        if self.json {
            self.has_printed_json.set(true);
            output::json(&reply)
        } else {
            output::say(&describe(decode(reply)?))
        }
    }

    /// Prints `reply` under `--json`, and otherwise `text`.
    pub fn report(&self, reply: Value, text: impl Into<String>) -> Result<()> {
        self.show(reply, |_: Value| text.into())
    }

    pub fn has_printed_json(&self) -> bool {
        self.has_printed_json.get()
    }

    /// The nodes that this command has made a client for, as `--node` takes them.
    pub fn nodes_called(&self) -> Option<String> {
        self.client.get().map(|client| client.nodes().to_string())
    }

    pub fn saw_stale(&self) -> bool {
        self.client.get().is_some_and(Client::saw_stale)
    }
}

/// An environment variable. An empty one counts as not set.
pub fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty());
    value.map(|value| value.to_string_lossy().into_owned())
}
