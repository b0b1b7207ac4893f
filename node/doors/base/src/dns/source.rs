//! Which resolvers are asked. The machine's list is read again while the node runs, since DHCP or a
//! VPN may change it at any time.

use std::net::SocketAddr;
use std::path::PathBuf;

use hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig, ResolverOpts};
use hickory_resolver::system_conf::parse_resolv_conf;
use mail_auth::MessageAuthenticator;
use ringbox_proto::limits::delivery::RESOLV_CONF_EVERY;
use tokio::net::lookup_host;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::DnsError;
use crate::config::{Address, Dns};

const PORT: u16 = 53;

#[derive(Clone)]
pub(super) struct Servers {
    pub checker: MessageAuthenticator,
    /// The same servers if their word on DNSSEC can be believed, and else none.
    pub trusted: Vec<SocketAddr>,
}

pub(super) struct Source {
    setting: Dns,
    resolv_conf: PathBuf,
    /// Made at the first look-up, so that a node starts while the network is still down.
    current: Mutex<Option<Current>>,
}

struct Current {
    servers: Servers,
    /// The text of `resolv.conf` that they were made from, and when it was last compared.
    text: Vec<u8>,
    read_at: Instant,
}

impl Source {
    pub fn new(setting: Dns) -> Self {
        Self { setting, resolv_conf: "/etc/resolv.conf".into(), current: Mutex::default() }
    }

    pub async fn servers(&self) -> Result<Servers, DnsError> {
        let mut current = self.current.lock().await;
        let (servers, text) = match (&self.setting, current.as_mut()) {
            (Dns::Off, _) => return Err(DnsError::Off),
            (Dns::Resolver(_), Some(known)) => return Ok(known.servers.clone()),
            (Dns::Resolver(address), None) => (named(address).await?, Vec::new()),
            (Dns::System, None) => {
                let text = self.read().await?;
                (listed(&text)?, text)
            }
            (Dns::System, Some(known)) => {
                if known.read_at.elapsed() >= RESOLV_CONF_EVERY {
                    known.read_at = Instant::now();
                    // A file that is missing or half written leaves the last list in use.
                    if let Some(text) = self.read().await.ok().filter(|text| *text != known.text)
                        && let Ok(servers) = listed(&text)
                    {
                        (known.servers, known.text) = (servers, text);
                    }
                }
                return Ok(known.servers.clone());
            }
        };
        *current = Some(Current { servers: servers.clone(), text, read_at: Instant::now() });
        Ok(servers)
    }

    async fn read(&self) -> Result<Vec<u8>, DnsError> {
        let read = tokio::fs::read(&self.resolv_conf).await;
        read.map_err(|error| DnsError::Setup(format!("{}: {error}", self.resolv_conf.display())))
    }
}

fn listed(resolv_conf: &[u8]) -> Result<Servers, DnsError> {
    let (config, options) =
        parse_resolv_conf(resolv_conf).map_err(|error| DnsError::Setup(error.to_string()))?;
    let addresses = config.name_servers().iter().map(|it| (it.ip, PORT).into()).collect();
    let trusts_path = String::from_utf8_lossy(resolv_conf).lines().any(|line| {
        let mut words = line.split_whitespace();
        words.next() == Some("options") && words.any(|word| word == "trust-ad")
    });
    Servers::new(config, options, addresses, trusts_path)
}

async fn named(address: &Address) -> Result<Servers, DnsError> {
    let found = lookup_host((address.host.as_str(), address.port)).await;
    let found = found.map_err(|error| DnsError::Setup(format!("{address}: {error}")))?;
    let addresses = Vec::from_iter(found);
    let servers = addresses.iter().map(|socket| {
        let mut server = NameServerConfig::udp_and_tcp(socket.ip());
        server.connections.iter_mut().for_each(|way| way.port = socket.port());
        server
    });
    let mut options = ResolverOpts::default();
    options.use_hosts_file = ResolveHosts::Never;
    Servers::new(ResolverConfig::from_name_servers(servers.collect()), options, addresses, false)
}

impl Servers {
    /// Anybody on the way to a resolver can set the AD bit, so it counts only from loopback, unless
    /// the operator `trusts_path`.
    fn new(
        config: ResolverConfig,
        options: ResolverOpts,
        addresses: Vec<SocketAddr>,
        trusts_path: bool,
    ) -> Result<Self, DnsError> {
        let checker = MessageAuthenticator::new(config, options)
            .map_err(|error| DnsError::Setup(error.to_string()))?;
        let is_trusted = trusts_path || addresses.iter().all(|it| it.ip().is_loopback());
        Ok(Self { checker, trusted: if is_trusted { addresses } else { Vec::new() } })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_changed_list_is_used_and_only_a_trusted_path_counts_for_dnssec() {
        let folder = tempfile::tempdir().unwrap();
        let source = Source { resolv_conf: folder.path().join("conf"), ..Source::new(Dns::System) };
        assert!(matches!(source.servers().await, Err(DnsError::Setup(_))));
        for (text, trusted) in [
            ("nameserver 127.0.0.2\n", &["127.0.0.2:53"][..]),
            ("nameserver ::1\r\n", &["[::1]:53"]),
            ("", &["[::1]:53"]),
            ("nameserver 127.0.0.2\nnameserver 192.0.2.1\n# options trust-ad\n", &[]),
            ("nameserver 192.0.2.1\noptions edns0 trust-ad\n", &["192.0.2.1:53"]),
        ] {
            std::fs::write(&source.resolv_conf, text).unwrap();
            if let Some(known) = source.current.lock().await.as_mut() {
                known.read_at -= RESOLV_CONF_EVERY;
            }
            let servers = source.servers().await.unwrap().trusted;
            assert_eq!(
                Vec::from_iter(servers.iter().map(SocketAddr::to_string)),
                trusted,
                "{text}"
            );
        }
    }
}
