//! The node's resolver, as `mail.dns` sets it.
//!
//! A look-up gives an empty list only when a server has said that there is no such record.

mod source;
mod validated;

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::BoxFuture;
use hickory_resolver::proto::rr::{Name, RData, RecordType};
use mail_auth::MessageAuthenticator;
use ringbox_services::delivery;

use self::source::Source;
pub use self::validated::Answer;
use crate::config::Dns;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DnsError {
    #[error("DNS look-ups are off (\"dns\" under \"mail\" in nodes.json)")]
    Off,
    #[error("cannot set up the resolver: {0}")]
    Setup(String),
    #[error("the DNS look-up of {name} failed: {cause}")]
    Failed { name: String, cause: String },
}

/// A TLSA record (RFC 6698 §2.1).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tlsa {
    pub usage: u8,
    pub selector: u8,
    pub matching: u8,
    pub data: Vec<u8>,
}

pub struct Resolver {
    source: Source,
    /// Set until the next look-up has emptied the cache.
    must_forget: AtomicBool,
}

impl Resolver {
    pub fn new(setting: Dns) -> Self {
        Self { source: Source::new(setting), must_forget: AtomicBool::new(false) }
    }

    async fn checker(&self) -> Result<MessageAuthenticator, DnsError> {
        let checker = self.source.servers().await?.checker;
        if self.must_forget.swap(false, Ordering::Relaxed) {
            checker.resolver().clear_cache();
        }
        Ok(checker)
    }

    /// Preferences and names, with no final dot: so the null MX's is empty.
    pub async fn exchangers(&self, domain: &str) -> Result<Vec<(u16, String)>, DnsError> {
        self.look_up(domain, RecordType::MX, exchanger).await
    }

    /// The same, and whether DNSSEC vouches for them.
    pub async fn validated_exchangers(
        &self,
        domain: &str,
    ) -> Result<Answer<(u16, String)>, DnsError> {
        self.validated(domain, RecordType::MX, exchanger).await
    }

    /// The signed TLSA records of a mail server, and the name that they stand under. `None` if there
    /// surely are none, or its zone is not signed (RFC 7672 §2.2.2, §2.2.3).
    pub async fn tlsa(
        &self,
        host: &str,
        port: u16,
    ) -> Result<Option<(String, Vec<Tlsa>)>, DnsError> {
        // The servers of unsigned zones may mishandle a question for TLSA, so they are not asked.
        let address = self.validated(host, RecordType::A, RData::ip_addr).await?;
        let names = match (address.is_secure, address.owner == host) {
            (true, true) => vec![host],
            (true, false) => vec![&address.owner, host],
            (false, true) => Vec::new(),
            (false, false) => {
                let alias = self.validated(host, RecordType::CNAME, |_| Some(())).await?;
                Vec::from_iter(alias.is_secure.then_some(host))
            }
        };
        for name in names {
            let read = |data: &RData| {
                let RData::TLSA(record) = data else { return None };
                Some(Tlsa {
                    usage: record.cert_usage.into(),
                    selector: record.selector.into(),
                    matching: record.matching.into(),
                    data: record.cert_data.clone(),
                })
            };
            let found =
                self.validated(&format!("_{port}._tcp.{name}"), RecordType::TLSA, read).await?;
            if found.is_secure && !found.records.is_empty() {
                return Ok(Some((name.to_owned(), found.records)));
            }
        }
        Ok(None)
    }

    /// IPv4 and IPv6 addresses in turn, so that one family being cut off costs little.
    pub async fn addresses(&self, host: &str) -> Result<Vec<IpAddr>, DnsError> {
        let of = |kind| self.look_up(host, kind, RData::ip_addr);
        let (v4, v6) = tokio::join!(of(RecordType::A), of(RecordType::AAAA));
        let families = v4.iter().chain(&v6);
        let mut ranked: Vec<_> = families.flat_map(|found| found.iter().enumerate()).collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        let addresses: Vec<IpAddr> = ranked.into_iter().map(|(_, address)| *address).collect();
        if addresses.is_empty() { v4.and(v6) } else { Ok(addresses) }
    }

    pub async fn texts(&self, name: &str) -> Result<Vec<String>, DnsError> {
        self.look_up(name, RecordType::TXT, |data| {
            let RData::TXT(txt) = data else { return None };
            Some(String::from_utf8_lossy(&txt.txt_data.concat()).into_owned())
        })
        .await
    }

    /// The names that an address gives as its own, with no final dot.
    pub async fn names_of(&self, address: IpAddr) -> Result<Vec<String>, DnsError> {
        self.look_up(&written(&Name::from(address)), RecordType::PTR, |data| {
            let RData::PTR(name) = data else { return None };
            Some(written(name))
        })
        .await
    }

    pub fn forget_answers(&self) {
        self.must_forget.store(true, Ordering::Relaxed);
    }

    async fn look_up<T>(
        &self,
        name: &str,
        kind: RecordType,
        read: impl Fn(&RData) -> Option<T>,
    ) -> Result<Vec<T>, DnsError> {
        match self.checker().await?.resolver().lookup(full(name)?, kind).await {
            Ok(found) => Ok(found.answers().iter().filter_map(|one| read(&one.data)).collect()),
            Err(error) if error.is_no_records_found() => Ok(Vec::new()),
            Err(error) => Err(failed(name, error)),
        }
    }

    /// With no resolver whose word can be believed, no answer is secure.
    async fn validated<T>(
        &self,
        name: &str,
        kind: RecordType,
        read: impl Fn(&RData) -> Option<T>,
    ) -> Result<Answer<T>, DnsError> {
        let trusted = self.source.servers().await?.trusted;
        if trusted.is_empty() {
            let records = self.look_up(name, kind, read).await?;
            return Ok(Answer { records, is_secure: false, owner: name.to_owned() });
        }
        validated::ask(&trusted, full(name)?, kind, read).await.map_err(|cause| failed(name, cause))
    }
}

fn exchanger(data: &RData) -> Option<(u16, String)> {
    let RData::MX(mx) = data else { return None };
    Some((mx.preference, written(&mx.exchange)))
}

/// The final dot keeps the machine's search domains out of it.
fn full(name: &str) -> Result<Name, DnsError> {
    Name::from_ascii(format!("{name}.")).map_err(|error| failed(name, error))
}

fn written(name: &Name) -> String {
    name.to_lowercase().to_ascii().trim_end_matches('.').to_owned()
}

fn failed(name: &str, cause: impl ToString) -> DnsError {
    DnsError::Failed { name: name.to_owned(), cause: cause.to_string() }
}

impl delivery::Dns for Resolver {
    fn authenticator(&self) -> BoxFuture<'_, Result<Option<MessageAuthenticator>, String>> {
        Box::pin(async {
            match self.checker().await {
                Err(DnsError::Off) => Ok(None),
                made => made.map(Some).map_err(|error| error.to_string()),
            }
        })
    }
}
