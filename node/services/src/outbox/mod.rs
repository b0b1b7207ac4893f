//! Getting a message to its recipients: local ones at once, others through a queue in the ring.
//!
//! - `admit`: who may send what to whom, and the header fields that are added or dropped.
//! - `dispatch`: one message to many rows, with one answer for the sender.
//! - `queue`, `claim`: the entries, and one node's attempt at one of them.
//! - `bounce`, `dkim`: the reports and the signatures.
//!
//! Talking to other servers is the node's business; it takes [`Claim`]s and records [`Outcome`]s.

mod address;
mod admit;
mod bounce;
mod claim;
mod dispatch;
mod dkim;
mod error;
pub mod header;
mod problem;
mod queue;
mod stuck;

use std::sync::Arc;
use std::time::Duration;

use ringbox_store::Store;
use tokio::sync::Mutex;

pub use self::admit::{Arrival, Recipient, Submission};
pub use self::claim::{Claim, Outcome, Signed};
pub use self::dispatch::Submitted;
pub use self::dkim::DkimKey;
pub use self::error::{Error, Result};
pub use self::problem::{Problem, Status};
pub use self::queue::QueueId;
pub use self::stuck::Stuck;
use crate::mail::Mail;
pub use ringbox_proto::limits::outbox as limits;

#[derive(Clone, Debug)]
pub struct OutboxSettings {
    pub first_retry: Duration,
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
        let outbox =
            Self { store, mail, settings, making_key: Arc::default(), stuck: Arc::default() };
        let for_job = outbox.clone();
        outbox.store.spawn_job("forget sent mail", move |it| for_job.clone().forget_sent(it));
        let for_job = outbox.clone();
        outbox
            .store
            .spawn_job("look for stuck mail", move |_| for_job.clone().look_for_stuck_mail());
        outbox
    }
}

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|error| Error::fault("the work was not finished", error))
}
