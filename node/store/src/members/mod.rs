//! The ring's members: this node's own state (`duty`), changes to the layout (`steward`), the
//! operator's orders (`orders`), the feature level (`upgrade`), the status (`survey`, `status`,
//! `problems`), and recovery from a lost majority.

mod clients;
mod duty;
mod guest;
mod orders;
mod problems;
mod recovery;
mod revival;
mod status;
mod steward;
mod survey;
mod upgrade;

pub(crate) use self::duty::Duty;
pub use self::duty::{InFlight, MemberView};
pub(crate) use self::guest::Guest;
pub use self::orders::OrderError;
pub use self::recovery::Recovery;
pub use self::revival::{REVIVED_TOPIC, revive};
pub(crate) use self::survey::{Surveys, replicas, seats};
use crate::{JobHandle, Store};

impl Store {
    pub(crate) fn start_members(&self) {
        self.spawn(duty::keep_report(self.clone()));
        self.spawn(steward::join(self.clone()));
        self.start_job("layout", &JobHandle::default(), steward::keep_layout);
    }
}
