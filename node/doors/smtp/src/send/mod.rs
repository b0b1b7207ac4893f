//! Delivery of queued mail to other servers.
//!
//! Each node leases the due messages of the partitions that it coordinates. An attempt sends only
//! while its lease holds, and records each domain's results as soon as it has them.

mod client;
mod route;

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use ringbox_node_base::App;
use ringbox_node_base::monitor::MailEvent;
use ringbox_proto::limits::delivery as limits;
use ringbox_services::outbox::{Lease, Outcome, Problem, Signed};
use ringbox_store::{JobResult, Next, Progress};
use tokio::sync::{OnceCell, Semaphore};
use tokio_util::sync::CancellationToken;
use tracing::Instrument;

use self::client::{Connectors, Letter, Text};

/// Starts the job that sends.
pub fn start_sending(app: &App) {
    let courier = Arc::new(Courier {
        app: app.clone(),
        slots: Arc::new(Semaphore::new(limits::ATTEMPTS)),
        connectors: Connectors::default(),
    });
    app.store.spawn_job("send queued mail", move |it| courier.clone().start_due(it));
}

/// Makes one attempt at a message that is in no queue, and so needs no quorum.
pub async fn send_now(app: App, sender: String, to: String, raw: Bytes) -> Result<(), Problem> {
    let (settings, connectors) = (app.settings.get(), Connectors::default());
    let domain = to.rsplit('@').next().unwrap_or_default();
    let mut outcome = Ok(());
    for target in route::targets(&app, &settings.mail, domain).await? {
        let letter = Letter {
            sender: &sender,
            text: Text::AtHand(&raw),
            recipients: std::slice::from_ref(&to),
        };
        outcome = client::send(&app, &connectors, &target, letter)
            .await
            .outcomes
            .into_iter()
            .try_for_each(|(_, it)| it);
        if outcome.as_ref().err().is_none_or(Problem::is_permanent) {
            break;
        }
    }
    outcome
}

struct Courier {
    app: App,
    /// One permit an attempt.
    slots: Arc<Semaphore>,
    connectors: Connectors,
}

/// One go at one message.
struct Attempt<'a> {
    courier: &'a Courier,
    lease: &'a Lease,
    /// Made once there is somewhere to send it.
    signed: OnceCell<Result<Signed, Problem>>,
    lease_lost: CancellationToken,
}

impl Courier {
    async fn start_due(self: Arc<Self>, progress: Progress) -> JobResult {
        let free = self.slots.available_permits();
        if free == 0 {
            return Ok(Next::After(limits::POLL_EVERY));
        }
        let mut attempts = self.app.store.attempts(&progress);
        let leases = self.app.outbox.lease_due(&mut attempts, free as u32).await?;
        let next = attempts.finish(limits::POLL_EVERY);
        for lease in leases {
            let (courier, slot) = (self.clone(), self.slots.clone().acquire_owned().await?);
            let span = tracing::info_span!("delivery", id = %lease.id());
            let attempt = async move {
                courier.attempt(&lease).await;
                drop(slot);
            };
            tokio::spawn(attempt.instrument(span));
        }
        Ok(next)
    }

    async fn attempt(&self, lease: &Lease) {
        let (signed, lease_lost) = (OnceCell::new(), CancellationToken::new());
        let attempt = Attempt { courier: self, lease, signed, lease_lost };
        let holding = async {
            lease.hold().await;
            attempt.lease_lost.cancel();
            std::future::pending().await
        };
        tokio::select! {
            () = attempt.run() => {}
            () = holding => {}
        }
        if let Err(error) = lease.finish().await {
            tracing::warn!(%error, "cannot give up a lease, which will lapse instead");
        }
    }
}

impl Attempt<'_> {
    async fn run(&self) {
        self.record(self.courier.app.delivery.file_queued(self.lease).await).await;
        let mut groups = Vec::new();
        for (domain, recipients) in self.lease.remote_recipients() {
            let chunks = recipients.chunks(limits::RECIPIENTS);
            groups.extend(chunks.map(|chunk| self.serve(domain, chunk.to_vec())));
        }
        stream::iter(groups).buffer_unordered(limits::DOMAINS_AT_ONCE).count().await;
    }

    /// Goes from server to server with the recipients for whom none has given a final answer.
    async fn serve(&self, domain: &str, mut waiting: Vec<String>) {
        let Courier { app, connectors, .. } = self.courier;
        let settings = app.settings.get();
        let prepared = async {
            let targets = route::targets(app, &settings.mail, domain).await?;
            let signed = self.signed.get_or_init(|| self.lease.sign()).await;
            Ok::<_, Problem>((targets, signed.as_ref().map_err(Problem::clone)?))
        };
        let (targets, signed) = match prepared.await {
            Ok(prepared) => prepared,
            Err(problem) => return self.record(client::fail(&waiting, &problem)).await,
        };
        let mut put_off: Vec<Outcome> = Vec::new();
        for target in &targets {
            let letter = Letter {
                sender: self.lease.sender(),
                text: Text::Queued(self.lease, signed),
                recipients: &waiting,
            };
            let sending = client::send(app, connectors, target, letter);
            let Some(sent) = self.lease_lost.run_until_cancelled(sending).await else { return };
            let (settled, unsettled): (Vec<_>, Vec<_>) = sent
                .outcomes
                .into_iter()
                .partition(|(_, result)| result.as_ref().err().is_none_or(Problem::is_permanent));
            self.record(settled).await;
            waiting = unsettled.iter().map(|(address, _)| address.clone()).collect();
            // What a server said tells more than that the next could not be reached.
            if sent.connected || put_off.is_empty() {
                put_off = unsettled;
            }
            if waiting.is_empty() {
                return;
            }
        }
        self.record(put_off).await;
    }

    /// Keeps trying, since a delivery that is not recorded will be made again.
    async fn record(&self, outcomes: Vec<Outcome>) {
        if outcomes.is_empty() {
            return;
        }
        for (to, result) in &outcomes {
            let outcome = match result {
                Ok(()) => "delivered",
                Err(problem) if problem.is_permanent() => "refused",
                Err(_) => "deferred",
            };
            self.courier.app.monitor.traffic.count(MailEvent::Delivery { outcome });
            match result {
                Ok(()) => tracing::info!(to, "delivered"),
                Err(problem) => tracing::info!(to, %problem, "not delivered"),
            }
        }
        let host = self.courier.app.host_name();
        for _ in 0..limits::RECORD_TRIES {
            let Err(error) = self.lease.record(&outcomes, &host).await else { return };
            tracing::warn!(%error, "cannot record the result of a delivery");
            tokio::time::sleep(limits::RECORD_PAUSE).await;
        }
    }
}
