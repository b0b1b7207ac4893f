//! Types of the routes that show what other mail servers report about the ring's domains.
//!
//! Every name and detail in them was written by a stranger.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::outbox::DnsRecord;

/// What the reports of the last days say.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ReportSummary {
    /// It covers the reports that arrived within so many days.
    pub days: u32,
    /// Each of the ring's domains, with or without reports.
    pub domains: Vec<DomainReports>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DomainReports {
    pub domain: String,
    /// About mail that was sent in the domain's name.
    pub dmarc: DmarcSummary,
    /// About other servers' connections to the ring.
    pub tls: TlsSummary,
    /// Who sent the reports, the busiest first.
    pub senders: Vec<ReportSender>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DmarcSummary {
    pub reports: u64,
    /// Of all sources, listed or not.
    pub messages: DmarcCounts,
    /// The ring's own first, then those with the most messages.
    pub sources: Vec<DmarcSource>,
}

/// Numbers of messages. A message passes DMARC if DKIM or SPF passes for the domain in its `From`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DmarcCounts {
    pub passed: u64,
    pub failed: u64,
    pub dkim_passed: u64,
    pub spf_passed: u64,
    /// Filed as spam.
    pub quarantined: u64,
    pub rejected: u64,
}

/// A server that sent mail in the domain's name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DmarcSource {
    /// Its IP address. Null stands for those that a report left unnamed, or that were too many.
    pub address: Option<String>,
    pub kind: SourceKind,
    /// A sentence or two for the admin.
    pub meaning: String,
    pub messages: DmarcCounts,
    /// The domains in `From`.
    pub authors: Vec<String>,
    /// The domains for which DKIM or SPF passed. They often tell whose server it is.
    pub vouched_by: Vec<String>,
    /// The `sender` of each who reported it.
    pub reported_by: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SourceKind {
    /// The ring, and all is well.
    Own,
    /// The ring, and DKIM or SPF fails for some of its mail. This needs the admin.
    OwnFailing,
    /// Another server, which the domain's SPF record allows.
    Allowed,
    /// A server that passes the domain's mail on.
    Forwarder,
    /// It fails, and is vouched for by another domain.
    OtherService,
    /// It fails, and nobody vouches for it.
    #[default]
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TlsSummary {
    pub reports: u64,
    /// Numbers of sessions.
    pub successful: u64,
    pub failed: u64,
    /// Those with the most sessions first.
    pub failures: Vec<TlsFailure>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TlsFailure {
    /// As RFC 8460 names it, such as `certificate-expired`.
    pub result: String,
    /// A sentence or two for the admin.
    pub meaning: String,
    /// The MX host or the address that was called.
    pub host: Option<String>,
    pub sessions: u64,
    /// The reporters' own words.
    pub details: Vec<String>,
    /// The `sender` of each who reported it.
    pub reported_by: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ReportSender {
    /// The domain that the reports provably came from, or `unverified`.
    pub sender: String,
    pub verified: bool,
    /// The names that the reports give for their makers, which nothing proves.
    pub organisations: Vec<String>,
    pub reports: u64,
    /// When the latest arrived.
    #[schema(value_type = String, format = DateTime)]
    pub latest: jiff::Timestamp,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DeletedReports {
    pub deleted: u64,
}

impl DnsRecord {
    /// Whether it is one of the records for MTA-STS and TLS reports, without which mail flows as well.
    pub fn is_optional(&self) -> bool {
        match self.kind.as_str() {
            "TXT" => self.value.starts_with("v=STSv1") || self.value.starts_with("v=TLSRPTv1"),
            kind => kind == "CNAME" && self.name.starts_with("mta-sts."),
        }
    }
}
