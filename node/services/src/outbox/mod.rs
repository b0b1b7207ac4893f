//! The queue of mail that some recipients do not have yet. It is kept in the ring, so any node can
//! take a message over.
//!
//! - `queue`, `lease`: the entries, and one node's attempt at one of them.
//! - `schedule`, `offers`: when the next attempt is, and on which node.
//! - `address`, `dkim`: what makes a message fit to send.
//! - `policies`: what other domains demand of those who send to them.
//! - `reporting`, `bounce`, `stuck`: telling the sender and the admin of what does not go out.
//!
//! The delivery service fills it. The SMTP door takes [`Lease`]s from it, talks to other servers and
//! records [`Outcome`]s.

mod address;
mod bounce;
mod dkim;
mod error;
mod lease;
mod offers;
mod policies;
mod queue;
mod reporting;
mod schedule;
mod stuck;

use std::sync::Arc;
use std::time::Duration;

use ringbox_proto::limits::delivery::POLICY_AGE;
use ringbox_store::{Level, Store};
use tokio::sync::Mutex;

pub use self::address::Address;
pub use self::dkim::DkimKey;
pub use self::error::{Error, Problem, Result, Status};
pub use self::lease::{Lease, Outcome, Signed};
pub use self::offers::Offers;
pub use self::policies::StsPolicy;
pub use self::queue::QueueId;
pub(crate) use self::queue::{hold, waiting};
pub use self::schedule::Setback;
pub use self::stuck::Stuck;
use crate::due::Job;
use crate::mail::Mail;
pub use ringbox_proto::limits::outbox as limits;

#[derive(Clone, Debug)]
pub struct OutboxSettings {
    pub first_retry: Duration,
    /// When the sender is told that a message is late.
    pub warn_after: Duration,
    pub give_up_after: Duration,
}

#[derive(Clone)]
pub struct Outbox {
    store: Store,
    mail: Mail,
    settings: OutboxSettings,
    /// Making a key takes a core for a second or so.
    making_key: Arc<Mutex<()>>,
    stuck: Arc<parking_lot::Mutex<Option<Stuck>>>,
}

impl Outbox {
    pub fn start(store: Store, mail: Mail, settings: OutboxSettings) -> Self {
        store.bound_queue(queue::DUE_ENTRIES, limits::LONGEST_RETRY.max(settings.first_retry));
        store.bound_queue(queue::DUE_SENT, limits::REMEMBER_SENT);
        let (cells_a_run, rest) = (limits::FORGET_AT_ONCE, limits::REMEMBER_SENT / 10);
        store.bound_queue(queue::DUE_KEPT, POLICY_AGE);
        for (name, queue) in [
            ("forget sent mail", queue::DUE_SENT),
            ("forget forwards and policies", queue::DUE_KEPT),
        ] {
            Job { name, queue, cells_a_run, rest }.start(&store, store.clone(), queue::forget);
        }
        let outbox =
            Self { store, mail, settings, making_key: Arc::default(), stuck: Arc::default() };
        let for_job = outbox.clone();
        outbox
            .store
            .spawn_job("look for stuck mail", move |_| for_job.clone().look_for_stuck_mail());
        outbox
    }

    fn own_name(&self) -> &str {
        &self.store.settings().ring.name
    }

    fn has_second_level(&self) -> bool {
        self.store.feature_level() >= Level::SECOND
    }
}

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|error| Error::fault("the work was not finished", error))
}
