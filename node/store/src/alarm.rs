//! How any part of the store stops the node.

use tokio::sync::watch;

/// Why a node cannot start or go on. The text tells the operator what to do.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Halt {
    /// `meta.db` is damaged or was rolled back. Start the node again (in a new process): it will set the file aside
    /// and refill from its peers as a new member.
    #[error("{0}")]
    Damaged(String),
    /// The disk has failed and is back. Start the node again, in a new process.
    #[error("{0}")]
    Restart(String),
    /// The ring has dropped this node.
    #[error("{0}")]
    Removed(String),
    #[error("{0}")]
    Failed(String),
}

/// Keeps the first reason to halt.
#[derive(Clone, Default)]
pub(crate) struct Alarm(watch::Sender<Option<Halt>>);

impl Alarm {
    pub fn raise(&self, halt: Halt) {
        self.0.send_if_modified(|first| {
            let is_first = first.is_none();
            first.get_or_insert(halt);
            is_first
        });
    }

    pub fn reason(&self) -> Option<Halt> {
        self.0.borrow().clone()
    }

    pub async fn raised(&self) -> Halt {
        let mut changes = self.0.subscribe();
        loop {
            if let Some(halt) = self.reason() {
                return halt;
            }
            let _ = changes.changed().await;
        }
    }
}
