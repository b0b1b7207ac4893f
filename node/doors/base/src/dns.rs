//! The node's resolver, as `mail.dns` sets it.
//!
//! A look-up gives an empty list only when a server has said that there is no such record.

use std::net::IpAddr;

use futures_util::future::BoxFuture;
use hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig, ResolverOpts};
use hickory_resolver::proto::rr::{Name, RData, RecordType};
use mail_auth::MessageAuthenticator;
use ringbox_services::delivery;
use tokio::net::lookup_host;
use tokio::sync::OnceCell;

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

pub struct Resolver {
    setting: Dns,
    /// Made at the first look-up, so that a node starts while the network is still down.
    inner: OnceCell<MessageAuthenticator>,
}

impl Resolver {
    pub fn new(setting: Dns) -> Self {
        Self { setting, inner: OnceCell::new() }
    }

    async fn checker(&self) -> Result<&MessageAuthenticator, DnsError> {
        self.inner.get_or_try_init(|| self.set_up()).await
    }

    /// Preferences and names, with no final dot: so the null MX's is empty.
    pub async fn exchangers(&self, domain: &str) -> Result<Vec<(u16, String)>, DnsError> {
        self.look_up(domain, RecordType::MX, |data| {
            let RData::MX(mx) = data else { return None };
            let host = mx.exchange.to_lowercase().to_ascii();
            Some((mx.preference, host.trim_end_matches('.').to_owned()))
        })
        .await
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
        self.look_up(
            Name::from(address).to_ascii().trim_end_matches('.'),
            RecordType::PTR,
            |data| {
                let RData::PTR(name) = data else { return None };
                Some(name.to_lowercase().to_ascii().trim_end_matches('.').to_owned())
            },
        )
        .await
    }

    pub fn forget_answers(&self) {
        if let Some(checker) = self.inner.get() {
            checker.resolver().clear_cache();
        }
    }

    async fn look_up<T>(
        &self,
        name: &str,
        kind: RecordType,
        read: impl Fn(&RData) -> Option<T>,
    ) -> Result<Vec<T>, DnsError> {
        let failed = |cause: String| DnsError::Failed { name: name.to_owned(), cause };
        let resolver = self.checker().await?.resolver();
        // The final dot keeps the machine's search domains out of it.
        let full =
            Name::from_ascii(format!("{name}.")).map_err(|error| failed(error.to_string()))?;
        match resolver.lookup(full, kind).await {
            Ok(found) => Ok(found.answers().iter().filter_map(|one| read(&one.data)).collect()),
            Err(error) if error.is_no_records_found() => Ok(Vec::new()),
            Err(error) => Err(failed(error.to_string())),
        }
    }

    async fn set_up(&self) -> Result<MessageAuthenticator, DnsError> {
        let made = match &self.setting {
            Dns::Off => return Err(DnsError::Off),
            Dns::System => MessageAuthenticator::new_system_conf(),
            Dns::Resolver(address) => {
                let found = lookup_host((address.host.as_str(), address.port)).await;
                let found =
                    found.map_err(|error| DnsError::Setup(format!("{address}: {error}")))?;
                let servers = found.map(|socket| {
                    let mut server = NameServerConfig::udp_and_tcp(socket.ip());
                    server.connections.iter_mut().for_each(|way| way.port = socket.port());
                    server
                });
                let mut options = ResolverOpts::default();
                options.use_hosts_file = ResolveHosts::Never;
                let config = ResolverConfig::from_name_servers(servers.collect());
                MessageAuthenticator::new(config, options)
            }
        };
        made.map_err(|error| DnsError::Setup(error.to_string()))
    }
}

impl delivery::Dns for Resolver {
    fn authenticator(&self) -> BoxFuture<'_, Result<Option<&MessageAuthenticator>, String>> {
        Box::pin(async {
            match self.checker().await {
                Err(DnsError::Off) => Ok(None),
                made => made.map(Some).map_err(|error| error.to_string()),
            }
        })
    }
}
