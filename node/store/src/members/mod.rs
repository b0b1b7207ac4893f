//! The ring's members: this node's own state (`own_state`), changes to the layout (`layout_changes`),
//! the operator's orders (`orders`), the feature level (`upgrade`), the status (`survey`, `status`,
//! `problems`), and recovery from a lost majority.

mod aftermath;
mod layout_changes;
mod operator_client;
mod orders;
mod own_state;
mod problems;
mod recovery;
mod status;
mod survey;
mod upgrade;

use std::sync::Arc;

pub(crate) use self::operator_client::OperatorClient;
pub use self::operator_client::{Operator, REVIVED_TOPIC, ask_as_guest, revive};
pub use self::orders::OrderError;
use self::own_state::OwnState;
pub use self::recovery::Recovery;
pub(crate) use self::survey::{Surveys, replicas, seats};
use crate::{BlobStore, JobHandle};

/// The layer of the store that admits, suspends and removes members, and says how the ring is.
#[derive(Clone)]
pub struct Membership {
    blob_store: BlobStore,
    pub(crate) own_state: Arc<OwnState>,
}

stands_on!(Membership, blob_store: BlobStore);

impl Membership {
    pub(crate) fn new(blob_store: BlobStore) -> Self {
        Self { blob_store, own_state: Arc::default() }
    }

    pub(crate) fn start_members(&self) {
        self.spawn(own_state::keep_report(self.clone()));
        self.spawn(layout_changes::join(self.clone()));
        self.start_job("layout", &JobHandle::default(), self, layout_changes::keep_layout);
    }
}
