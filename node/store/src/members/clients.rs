//! Whether this node should serve users at all. The doors follow this, and nothing else.

use ringbox_ring::limits::HEARTBEAT;
use tokio::time::timeout;

use crate::Store;

impl Store {
    /// While this is false, the mail ports are closed, so that programs try another node.
    pub fn takes_clients(&self) -> bool {
        !self.is_suspended() && self.ring.aside(self.id()).is_none()
    }

    /// Returns once [`takes_clients`](Self::takes_clients) gives `wanted`. Cancel-safe.
    pub async fn until_takes_clients_is(&self, wanted: bool) {
        let mut changes = self.ring.changes();
        while self.takes_clients() != wanted {
            let _ = timeout(4 * HEARTBEAT, changes.changed()).await;
        }
    }
}
