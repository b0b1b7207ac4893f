//! Adds reports up, by domain and then by source, TLS failure and sender, in bounded memory.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use jiff::Timestamp;
use ringbox_proto::api::reports::{
    DmarcCounts, DmarcSource, DomainReports, ReportSender, ReportSummary, TlsFailure,
};
use ringbox_proto::pb::reports::report::Findings;
use ringbox_proto::pb::reports::{Disposition, Failure, Report, Row};

use super::row::sender_of;
use super::{limits, meaning};

pub(super) struct Tally {
    own: BTreeSet<String>,
    domains: Vec<Domain>,
}

#[derive(Default)]
struct Domain {
    totals: DomainReports,
    /// By address, each with whether a receiver took it for a forwarder.
    sources: BTreeMap<String, (DmarcSource, bool)>,
    failures: BTreeMap<(String, String), TlsFailure>,
    senders: BTreeMap<String, ReportSender>,
}

impl Tally {
    pub fn new(domains: Vec<String>, own: &BTreeSet<IpAddr>) -> Self {
        let start = |name| {
            let mut domain = Domain::default();
            domain.totals.domain = name;
            domain
        };
        Self {
            own: own.iter().map(|it| it.to_canonical().to_string()).collect(),
            domains: domains.into_iter().map(start).collect(),
        }
    }

    /// Leaves out a report about a domain that the ring no longer has.
    pub fn add(&mut self, report: &Report, arrival_ms: i64) {
        let Some(domain) = self.domains.iter_mut().find(|it| it.totals.domain == report.domain)
        else {
            return;
        };
        let from = sender_of(report);
        if let Some(sender) = slot(&mut domain.senders, from.to_owned()) {
            (sender.sender, sender.verified) = (from.to_owned(), !report.sender.is_empty());
            sender.reports += 1;
            sender.latest = Timestamp::from_millisecond(arrival_ms).unwrap_or_default();
            note(&mut sender.organisations, &report.organisation);
        }
        match &report.findings {
            Some(Findings::Dmarc(dmarc)) => {
                domain.totals.dmarc.reports += 1;
                for row in &dmarc.rows {
                    domain.add_row(row, from, self.own.contains(&row.address));
                }
            }
            Some(Findings::Tls(tls)) => {
                domain.totals.tls.reports += 1;
                domain.totals.tls.successful += tls.successful;
                domain.totals.tls.failed += tls.failed;
                tls.failures.iter().for_each(|failure| domain.add_failure(failure, from));
            }
            None => {}
        }
    }

    pub fn finish(self, days: u32) -> ReportSummary {
        let mut summary = ReportSummary::default();
        summary.days = days;
        summary.domains = self.domains.into_iter().map(|it| it.finish(&self.own)).collect();
        summary
    }
}

impl Domain {
    fn add_row(&mut self, row: &Row, from: &str, is_own: bool) {
        count(&mut self.totals.dmarc.messages, row);
        let has_room = self.sources.len() < limits::COUNTED;
        let is_named = has_room || is_own || self.sources.contains_key(&row.address);
        let address = if is_named { row.address.clone() } else { String::new() };
        let (source, is_forwarder) = self.sources.entry(address).or_default();
        count(&mut source.messages, row);
        *is_forwarder |= row.forwarded;
        note(&mut source.authors, &row.author);
        note(&mut source.vouched_by, &row.vouched_by);
        note(&mut source.reported_by, from);
    }

    fn add_failure(&mut self, failure: &Failure, from: &str) {
        if let Some(sum) = slot(&mut self.failures, (failure.result.clone(), failure.host.clone()))
        {
            sum.sessions += failure.sessions;
            note(&mut sum.details, &failure.detail);
            note(&mut sum.reported_by, from);
        }
    }

    fn finish(self, own: &BTreeSet<String>) -> DomainReports {
        let Self { mut totals, sources, failures, senders } = self;
        let sources = first(sources, |address, (source, _)| {
            (own.contains(address), source.messages.passed + source.messages.failed)
        });
        for (address, (mut source, is_forwarder)) in sources {
            let is_own = own.contains(&address);
            source.address = Some(address).filter(|it| !it.is_empty());
            let (kind, meaning) = meaning::of_source(&source, is_own, is_forwarder);
            (source.kind, source.meaning) = (kind, meaning.to_owned());
            totals.dmarc.sources.push(source);
        }
        for ((result, host), mut failure) in first(failures, |_, it| it.sessions) {
            failure.meaning = meaning::of_failure(&result).to_owned();
            (failure.result, failure.host) = (result, Some(host).filter(|it| !it.is_empty()));
            totals.tls.failures.push(failure);
        }
        totals.senders = first(senders, |_, it| it.reports).map(|(_, sender)| sender).collect();
        totals
    }
}

fn count(counts: &mut DmarcCounts, row: &Row) {
    let those = |holds: bool| if holds { row.messages } else { 0 };
    counts.passed += those(row.dkim || row.spf);
    counts.failed += those(!row.dkim && !row.spf);
    counts.dkim_passed += those(row.dkim);
    counts.spf_passed += those(row.spf);
    counts.quarantined += those(row.disposition() == Disposition::Quarantined);
    counts.rejected += those(row.disposition() == Disposition::Rejected);
}

/// The sum for a key, unless it would be one too many.
fn slot<K: Ord, V: Default>(sums: &mut BTreeMap<K, V>, key: K) -> Option<&mut V> {
    (sums.len() < limits::COUNTED || sums.contains_key(&key)).then(|| sums.entry(key).or_default())
}

fn note(names: &mut Vec<String>, name: &str) {
    if !name.is_empty() && names.len() < limits::NAMES && !names.iter().any(|it| it == name) {
        names.push(name.to_owned());
    }
}

/// As many as are listed, the heaviest first.
fn first<K, V, W: Ord>(
    sums: BTreeMap<K, V>,
    weight: impl Fn(&K, &V) -> W,
) -> impl Iterator<Item = (K, V)> {
    let mut sums = Vec::from_iter(sums);
    sums.sort_by_key(|(key, sum)| Reverse(weight(key, sum)));
    sums.into_iter().take(limits::LISTED)
}
