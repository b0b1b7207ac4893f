//! Says which node is doing a piece of long work. It only saves effort: all such work can be done twice.

use std::time::Duration;

use ringbox_node_base::App;
use serde::{Deserialize, Serialize};

use crate::{is_up, ms};

const TIME: Duration = Duration::from_secs(60);
pub(crate) const RENEW_EVERY: Duration = Duration::from_secs(15);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Lease {
    pub node: String,
    /// In ring time.
    until_ms: i64,
}

impl Lease {
    pub fn new(app: &App) -> Self {
        Self { node: app.config.node.name.clone(), until_ms: app.store.now_ms() + ms(TIME) }
    }

    pub fn holds(&self, app: &App) -> bool {
        self.until_ms > app.store.now_ms() && is_up(app, &self.node)
    }

    pub fn is_anothers(&self, app: &App) -> bool {
        self.node != app.config.node.name && self.holds(app)
    }
}
