//! Delivery of queued mail to other servers.
//!
//! Each node leases the due messages of the partitions that it coordinates, and those that other nodes
//! offer it. From the top down:
//!
//! - `attempt`: one go at one message, under its lease.
//! - `route`: a domain's servers. `sts`, `sts_policy`, `dane` and `trust` say what they must prove.
//! - `destination`: whether those servers may be called now.
//! - `round`: from one of them to the next.
//! - `transaction`, `connection`, `pool`: talking to one, by way of `reply` and `dots`.

mod attempt;
mod connection;
mod dane;
mod destination;
mod dots;
mod pool;
mod reply;
mod round;
mod route;
mod sts;
mod sts_policy;
mod transaction;
mod trust;

use std::sync::Arc;

use bytes::Bytes;
use ringbox_node_base::App;
use ringbox_proto::limits::delivery as limits;
use ringbox_services::outbox::{Lease, Offers, Problem, Signed};
use ringbox_store::{JobResult, Next, Progress};
use tokio::sync::{Mutex, Semaphore};
use tracing::Instrument;

use self::destination::{Delay, Destinations};
use self::pool::Pool;
use self::round::Round;
use self::route::Route;
use self::sts::Policies;
use self::transaction::{Letter, Text};
use self::trust::Authorities;

/// Starts the job that sends.
pub fn start_sending(app: &App) {
    let courier = Arc::new(Courier {
        carrier: Carrier::new(app.clone()),
        slots: Arc::new(Semaphore::new(limits::ATTEMPTS)),
        offers: Mutex::default(),
    });
    app.store.spawn_job("send queued mail", move |it| courier.clone().start_due(it));
}

/// Makes one attempt at a message that is in no queue, and so needs no quorum.
pub async fn send_now(app: App, sender: String, to: String, raw: Bytes) -> Result<(), Problem> {
    let settings = app.settings.get();
    let carrier = Carrier { is_for_alert: true, ..Carrier::new(app) };
    let signed = Signed::new(String::new(), &raw);
    let letter = Letter { sender: &sender, signed: &signed, text: Text::AtHand(&raw) };
    let domain = to.rsplit('@').next().unwrap_or_default();
    let preparing = async {
        let route = Route::find(&carrier.app, &settings.mail, domain).await?;
        let turn = carrier.destinations.turn(&route.destination(), true).await?;
        Ok(Round::new(&carrier, turn, letter, route.targets(&carrier).await?, vec![to.clone()]))
    };
    let mut round = preparing.await.map_err(|delay: Delay| delay.problem)?;
    while let Some(mut settled) = round.step().await {
        if let Some((_, result)) = settled.pop() {
            return result;
        }
    }
    round.end().into_iter().try_for_each(|(_, delay)| Err(delay.problem))
}

/// What a node's attempts share.
pub struct Carrier {
    app: App,
    /// It must get through while the ring has no quorum.
    is_for_alert: bool,
    /// One permit for each connection that is in use.
    sockets: Semaphore,
    destinations: Destinations,
    pool: Pool,
    policies: Policies,
    authorities: Authorities,
}

impl Carrier {
    fn new(app: App) -> Self {
        Self {
            is_for_alert: false,
            sockets: Semaphore::new(limits::CONNECTIONS),
            destinations: Destinations::default(),
            pool: Pool::default(),
            policies: Policies::default(),
            authorities: Authorities::new(app.clone()),
            app,
        }
    }
}

struct Courier {
    carrier: Carrier,
    /// One permit an attempt.
    slots: Arc<Semaphore>,
    offers: Mutex<Offers>,
}

impl Courier {
    async fn start_due(self: Arc<Self>, progress: Progress) -> JobResult {
        let app = &self.carrier.app;
        if self.room() == 0 {
            return Ok(Next::After(limits::POLL_EVERY));
        }
        let mut attempts = app.store.attempts(&progress);
        self.start(app.outbox.lease_due(&mut attempts, self.room()).await?).await?;
        let next = attempts.finish(limits::POLL_EVERY);
        if self.room() > 0 {
            // Their row may be without a quorum while this node's own rows have one.
            match app.outbox.lease_offered(&mut *self.offers.lock().await, self.room()).await {
                Ok(leases) => self.start(leases).await?,
                Err(error) => tracing::debug!(%error, "cannot read what other nodes offer"),
            }
        }
        Ok(next)
    }

    /// How many more messages may be leased in one go.
    fn room(&self) -> u32 {
        self.slots.available_permits().min(limits::LEASED_AT_ONCE) as u32
    }

    async fn start(self: &Arc<Self>, leases: Vec<Lease>) -> Result<(), tokio::sync::AcquireError> {
        for lease in leases {
            let (courier, slot) = (self.clone(), self.slots.clone().acquire_owned().await?);
            let span = tracing::info_span!("delivery", id = %lease.id());
            let attempt = async move {
                attempt::make(&courier.carrier, &lease).await;
                drop(slot);
            };
            tokio::spawn(attempt.instrument(span));
        }
        Ok(())
    }
}
