//! The DMARC aggregate reports and TLS reports that other mail servers send about the ring's domains.
//!
//! Anybody can mail a report, and nothing proves what it says. So each is kept with the domain that
//! its message provably came from, and each such sender has a daily allowance. A forger can neither
//! take the place of another's report nor push one out. What is not stored stays ordinary mail.

mod meaning;
mod reading;
mod row;
mod summary;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::TryStreamExt;
use ringbox_proto::api::reports::ReportSummary;
pub use ringbox_proto::limits::reports as limits;
use ringbox_proto::pb::reports::Report;
use ringbox_proto::pb::spam::Evidence;
use ringbox_store::{Ctx, Error, Level, Result, Store};
use tokio::sync::Semaphore;

use self::summary::Tally;
use crate::mail::Mail;

/// The names that take reports at each of the ring's domains.
pub const DMARC_NAME: &str = "dmarc-reports";
pub const TLS_NAME: &str = "tls-reports";

#[derive(Clone)]
pub struct Reports {
    store: Store,
    mail: Mail,
    readers: Arc<Semaphore>,
}

/// Which reports a summary covers.
#[derive(Clone, Copy, Debug)]
pub struct Selection {
    pub days: u32,
    pub verified_only: bool,
}

impl Reports {
    pub fn start(store: Store, mail: Mail) -> Self {
        row::start_expiry(&store);
        Self { store, mail, readers: Arc::new(Semaphore::new(limits::READ_AT_ONCE)) }
    }

    /// Whether this is a message to one of the two names, all of which is now stored as reports, so
    /// that it needs no filing. It may be repeated.
    pub(crate) async fn take(
        &self,
        ctx: &Ctx,
        recipient: &str,
        raw: &[u8],
        evidence: Option<&Evidence>,
    ) -> Result<bool> {
        let Some((name, at)) = recipient.rsplit_once('@') else { return Ok(false) };
        if ![DMARC_NAME, TLS_NAME].iter().any(|it| it.eq_ignore_ascii_case(name))
            || self.store.feature_level() < Level::SECOND
            || raw.len() > limits::MESSAGE_BYTES
        {
            return Ok(false);
        }
        let (reports, domains) = (self.read(raw).await?, self.domains(ctx).await?);
        let sender = evidence.and_then(|it| Some(it.author.rsplit_once('@')?.1));
        let sender = sender.filter(|it| it.contains('.') && it.len() <= limits::TEXT_BYTES);
        let mut is_whole = !reports.is_empty();
        for mut report in reports {
            let about = if report.domain.is_empty() { at } else { &report.domain };
            let Some(domain) = closest(&domains, &about.to_ascii_lowercase()) else {
                tracing::info!(domain = about, "a report about a strange domain is filed as mail");
                is_whole = false;
                continue;
            };
            sender.unwrap_or_default().clone_into(&mut report.sender);
            let key = row::key_of(&report);
            report.domain = domain.clone();
            is_whole &= row::keep(&self.store, ctx, &key, report, limits::KEPT_FOR).await?;
        }
        // An account or an alias that has one of the names goes on getting its mail.
        Ok(is_whole && self.mail.leads_to_admin(ctx, recipient).await.map_err(unavailable)?)
    }

    /// `own` are the addresses from which the ring sends.
    pub async fn summary(
        &self,
        ctx: &Ctx,
        Selection { days, verified_only }: Selection,
        own: &BTreeSet<IpAddr>,
    ) -> Result<ReportSummary> {
        let mut tally = Tally::new(self.domains(ctx).await?, own);
        let since_ms = self.store.date_ms() - i64::from(days) * row::DAY_MS;
        let mut stored = std::pin::pin!(row::since(&self.store, ctx, since_ms));
        while let Some(row::Stored { report, arrival_ms, .. }) = stored.try_next().await? {
            if !(verified_only && report.sender.is_empty()) {
                tally.add(&report, arrival_ms);
            }
        }
        Ok(tally.finish(days))
    }

    /// Deletes all the reports of a sender, as a summary names it, and says how many.
    pub async fn delete_from(&self, ctx: &Ctx, sender: &str) -> Result<u64> {
        row::delete_from(&self.store, ctx, sender).await
    }

    /// None if the message is anything but reports.
    async fn read(&self, raw: &[u8]) -> Result<Vec<Report>> {
        let turn = self.readers.clone().acquire_owned().await;
        let raw = Bytes::copy_from_slice(raw);
        let reading = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            reading::reports_in(raw)
        });
        let read = reading.await.map_err(unavailable)?;
        Ok(read.unwrap_or_else(|why| {
            tracing::info!("a message to an address for reports is filed as mail: {why}");
            Vec::new()
        }))
    }

    async fn domains(&self, ctx: &Ctx) -> Result<Vec<String>> {
        self.mail.domains(ctx).await.map_err(unavailable)
    }
}

fn unavailable(error: impl ToString) -> Error {
    Error::Unavailable(error.to_string())
}

/// The one of `domains` that is `name`, or else the nearest above it.
fn closest<'a>(domains: &'a [String], name: &str) -> Option<&'a String> {
    let holds = |domain: &&String| {
        name.strip_suffix(domain.as_str()).is_some_and(|it| it.is_empty() || it.ends_with('.'))
    };
    domains.iter().filter(holds).max_by_key(|domain| domain.len())
}
