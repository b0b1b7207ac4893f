//! The ring's members: this node's own state (`own_state`), changes to the layout (`layout_changes`),
//! the operator's orders (`orders`), the feature level (`upgrade`), the status (`survey`, `status`,
//! `problems`), and recovery from a lost majority.

mod clients;
mod layout_changes;
mod operator_client;
mod orders;
mod own_state;
mod problems;
mod recovery;
mod revival;
mod status;
mod survey;
mod upgrade;

pub(crate) use self::operator_client::OperatorClient;
pub use self::orders::OrderError;
pub(crate) use self::own_state::OwnState;
pub use self::own_state::{InFlight, MemberView};
pub use self::recovery::Recovery;
pub use self::revival::{REVIVED_TOPIC, revive};
pub(crate) use self::survey::{Surveys, replicas, seats};
use crate::{JobHandle, Store};

impl Store {
    pub(crate) fn start_members(&self) {
        self.spawn(own_state::keep_report(self.clone()));
        self.spawn(layout_changes::join(self.clone()));
        self.start_job("layout", &JobHandle::default(), layout_changes::keep_layout);
    }
}
