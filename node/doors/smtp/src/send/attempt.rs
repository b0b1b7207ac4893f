//! One go at one queued message. It sends only while its lease holds, and records each result as soon
//! as it has it.

use futures_util::{StreamExt, stream};
use ringbox_node_base::monitor::MailEvent;
use ringbox_services::outbox::{Lease, Outcome, Problem, Setback, Signed};
use tokio::sync::OnceCell;
use tokio_util::sync::CancellationToken;

use super::destination::Delay;
use super::round::Round;
use super::route::Route;
use super::transaction::{Letter, Text, fail};
use super::{Carrier, limits};

struct Attempt<'a> {
    carrier: &'a Carrier,
    lease: &'a Lease,
    /// Made once there is somewhere to send it.
    signed: OnceCell<Result<Signed, Problem>>,
    lease_lost: CancellationToken,
}

pub async fn make(carrier: &Carrier, lease: &Lease) {
    let (signed, lease_lost) = (OnceCell::new(), CancellationToken::new());
    let attempt = Attempt { carrier, lease, signed, lease_lost };
    let holding = async {
        lease.hold().await;
        attempt.lease_lost.cancel();
        std::future::pending().await
    };
    tokio::select! {
        () = attempt.run() => {}
        () = holding => {}
    }
    if let Err(error) = lease.finish(&carrier.app.host_name()).await {
        tracing::warn!(%error, "cannot end an attempt; the message will come due by itself");
    }
}

impl Attempt<'_> {
    async fn run(&self) {
        let filed = self.carrier.app.delivery.file_queued(self.lease).await;
        self.record(filed, Setback::Deferred).await;
        let domains = self.lease.remote_recipients().into_iter();
        let domains = Vec::from_iter(domains.map(|(domain, to)| self.serve(domain, to)));
        stream::iter(domains).buffer_unordered(limits::DOMAINS_AT_ONCE).count().await;
    }

    async fn serve(&self, domain: &str, recipients: Vec<String>) {
        let Self { carrier, lease, .. } = *self;
        let settings = carrier.app.settings.get();
        let preparing = async {
            let route = Route::find(&carrier.app, &settings.mail, domain).await?;
            let turn = carrier.destinations.turn(&route.destination(), lease.is_urged()).await?;
            let socket = carrier.sockets.acquire().await;
            let targets = route.targets(carrier).await?;
            let signed = self.signed.get_or_init(|| lease.sign()).await;
            let signed = signed.as_ref().map_err(Problem::clone)?;
            let letter = Letter { sender: lease.sender(), signed, text: Text::Queued(lease) };
            Ok((Round::new(carrier, turn, letter, targets, recipients.clone()), socket))
        };
        let (mut round, socket) = match self.lease_lost.run_until_cancelled(preparing).await {
            None => return,
            Some(Ok(prepared)) => prepared,
            Some(Err(Delay { problem, setback })) => {
                return self.record(fail(&recipients, &problem), setback).await;
            }
        };
        loop {
            match self.lease_lost.run_until_cancelled(round.step()).await {
                None => return,
                Some(None) => break,
                Some(Some(settled)) => self.record(settled, Setback::Deferred).await,
            }
        }
        let delays = round.end();
        drop(socket);
        for setback in [Setback::Deferred, Setback::Unreached] {
            let met = delays.iter().filter(|(_, delay)| delay.setback == setback);
            let outcomes =
                met.map(|(address, delay)| (address.clone(), Err(delay.problem.clone())));
            self.record(Vec::from_iter(outcomes), setback).await;
        }
    }

    /// Keeps trying, since a delivery that is not recorded will be made again.
    async fn record(&self, outcomes: Vec<Outcome>, setback: Setback) {
        if outcomes.is_empty() {
            return;
        }
        let app = &self.carrier.app;
        for (to, result) in outcomes.iter().filter(|_| !matches!(setback, Setback::Crowded(_))) {
            let outcome = match result {
                Ok(()) => "delivered",
                Err(problem) if problem.is_permanent() => "refused",
                Err(_) => "deferred",
            };
            app.monitor.traffic.count(MailEvent::Delivery { outcome });
            match result {
                Ok(()) => tracing::info!(to, "delivered"),
                Err(problem) => tracing::info!(to, %problem, "not delivered"),
            }
        }
        let host = app.host_name();
        for _ in 0..limits::RECORD_TRIES {
            let Err(error) = self.lease.record(&outcomes, setback, &host).await else { return };
            tracing::warn!(%error, "cannot record the result of a delivery");
            tokio::time::sleep(limits::RECORD_PAUSE).await;
        }
    }
}
