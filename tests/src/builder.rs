//! What a test chooses about its ring.

use serde_json::{Value, json};

use crate::{DOMAIN, Ring};

#[must_use]
#[derive(Clone, Debug)]
pub struct RingBuilder {
    pub(crate) nodes: usize,
    pub(crate) config: Value,
    pub(crate) env: Vec<(String, String)>,
    /// How many of the known ports each node opens.
    pub(crate) doors: usize,
    pub(crate) tls: bool,
}

impl RingBuilder {
    pub(crate) fn new(nodes: usize) -> Self {
        let config = json!({
            "ring": "home",
            "domains": [DOMAIN],
            "nodes": [],
            "signup": "open",
            "storage": {"partitions": 8},
            "mail": {"dns": "off"},
        });
        Self { nodes, config, env: Vec::new(), doors: 2, tls: false }
    }

    /// Sets a value of `nodes.json` by its path, such as `ring` or `storage.copies`.
    pub fn set(mut self, path: &str, value: impl Into<Value>) -> Self {
        set_path(&mut self.config, path, value.into());
        self
    }

    /// Sets a variable for every node.
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Opens `smtp`, `submission`, `submissions`, `imap` and `imaps` on every node.
    pub fn mail_ports(self) -> Self {
        Self { doors: 7, ..self }
    }

    /// Opens those and `sieve`, which release 1 does not know.
    pub fn sieve_port(self) -> Self {
        Self { doors: 8, ..self }
    }

    /// Gives every node the files of [`Ring::certificate`], so that it serves HTTPS.
    pub fn tls(self) -> Self {
        Self { tls: true, ..self }
    }

    /// The ring with no node started yet.
    pub fn build(self) -> Ring {
        Ring::new(self)
    }

    /// Starts every node and waits until all are ready.
    pub async fn start(self) -> Ring {
        let ring = self.build();
        ring.start_all().await;
        ring
    }
}

/// A number in the path is an index into a list.
pub(crate) fn set_path(config: &mut Value, path: &str, value: Value) {
    *path.split('.').fold(config, |inner, step| match step.parse::<usize>() {
        Ok(index) => &mut inner[index],
        Err(_) => &mut inner[step],
    }) = value;
}
