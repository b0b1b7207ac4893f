//! A node's settings, typed and with the defaults filled in. The program reads them from
//! `nodes.json` and checks them, so a door can rely on what it finds here.

mod address;
mod care;
mod text;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Deref;
use std::path::PathBuf;

use ipnet::IpNet;
pub use ringbox_services::auth::Signup;
pub use ringbox_services::drive::DriveSettings;
pub use ringbox_services::kv::KvSettings;
pub use ringbox_services::outbox::OutboxSettings;
pub use ringbox_services::spam::SpamSettings;
pub use ringbox_store::Upkeep;
use serde::{Deserialize, Serialize};
use url::Url;

pub use address::{Address, dns_name};
pub use care::{Acme, Alerts, Backup, BackupPlace, Bucket};
pub use text::{Hidden, read_secret, read_text};

/// `nodes.json` as one node sees it. The file's own fields are reached through `Deref`.
#[derive(Clone, Debug)]
pub struct Config {
    /// This node's entry.
    pub node: NodeEntry,
    pub file: RingFile,
}

impl Deref for Config {
    type Target = RingFile;

    fn deref(&self) -> &RingFile {
        &self.file
    }
}

/// All of `nodes.json`, with the defaults filled in.
#[derive(Clone, Debug)]
pub struct RingFile {
    pub ring: String,
    /// The mail domains, in lower case and ASCII. The first is the default.
    pub domains: Vec<String>,
    /// In ring order; never empty.
    pub nodes: Vec<NodeEntry>,
    pub links: Vec<Link>,
    pub signup: Signup,
    /// The proxies whose forwarded addresses are believed.
    pub trusted_proxies: Vec<IpNet>,
    pub copies: u32,
    pub partitions: u32,
    pub stale_reads: bool,
    pub upkeep: Upkeep,
    pub drive: DriveSettings,
    pub tables: KvSettings,
    pub mail: MailConfig,
    /// The one name under which users reach any node.
    pub public_name: Option<String>,
    /// What that name is to lead to, where that is not the nodes' own addresses.
    pub public_addresses: Vec<IpAddr>,
    pub acme: Option<Acme>,
    pub alerts: Alerts,
    pub backup: Option<Backup>,
    /// The file as it was written, and the folder that its paths start from.
    pub json: serde_json::Value,
    pub folder: PathBuf,
}

impl RingFile {
    pub fn entry(&self, name: &str) -> Option<&NodeEntry> {
        self.nodes.iter().find(|node| node.name == name)
    }

    /// A node's `host`; else the name in its `smtp` or `http` address; else the ring's public name;
    /// else `NAME.DOMAIN`.
    pub fn host_name_of(&self, node: &NodeEntry) -> String {
        node.own_name().or(self.public_name.as_deref()).map(str::to_owned).unwrap_or_else(|| {
            let label = node.name.to_ascii_lowercase().replace('_', "-");
            format!("{label}.{}", self.domains.first().map_or("localhost", String::as_str))
        })
    }
}

/// One entry of `nodes`. A port that is `None` is not opened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NodeEntry {
    pub name: String,
    pub peer: Address,
    pub http: Address,
    /// Plain HTTP, which only leads to `http`.
    pub redirect: Option<Address>,
    pub smtp: Option<Address>,
    pub submission: Option<Address>,
    pub submissions: Option<Address>,
    pub imap: Option<Address>,
    pub imaps: Option<Address>,
    /// ManageSieve.
    pub sieve: Option<Address>,
    /// With it, `http` serves HTTPS.
    pub tls: Option<TlsSource>,
    /// Its public DNS name.
    pub host: Option<String>,
    /// Where its ports listen, if not on the hosts of their addresses.
    pub bind: Option<IpAddr>,
}

impl NodeEntry {
    /// Its name in the DNS, if it has one of its own.
    pub fn own_name(&self) -> Option<&str> {
        let mut addresses = self.smtp.iter().chain([&self.http]);
        let named = addresses.find(|address| address.ip().is_none() && address.host.contains('.'));
        self.host.as_deref().or(named.map(|address| address.host.as_str()))
    }

    pub fn tls_files(&self) -> Option<&TlsFiles> {
        match &self.tls {
            Some(TlsSource::Files(files)) => Some(files),
            _ => None,
        }
    }

    /// Where a browser or the client reaches it, with no slash at the end.
    pub fn url(&self) -> String {
        // A certificate names the public host, and a wildcard address cannot be called.
        match &self.host {
            Some(host) if self.tls.is_some() || self.http.is_wildcard() => self.url_at(host),
            None if self.http.is_wildcard() => self.url_at(&self.peer.host),
            _ => self.url_at(&self.http.host),
        }
    }

    /// The same under another host.
    pub fn url_at(&self, host: &str) -> String {
        let (scheme, usual) = if self.tls.is_some() { ("https", ":443") } else { ("http", ":80") };
        let address = Address { host: host.to_owned(), port: self.http.port }.to_string();
        format!("{scheme}://{}", address.strip_suffix(usual).unwrap_or(&address))
    }

    /// The ports that it opens, each under its key.
    pub fn ports(&self) -> impl Iterator<Item = (&'static str, &Address)> {
        [
            ("peer", Some(&self.peer)),
            ("http", Some(&self.http)),
            ("redirect", self.redirect.as_ref()),
            ("smtp", self.smtp.as_ref()),
            ("submission", self.submission.as_ref()),
            ("submissions", self.submissions.as_ref()),
            ("imap", self.imap.as_ref()),
            ("imaps", self.imaps.as_ref()),
            ("sieve", self.sieve.as_ref()),
        ]
        .into_iter()
        .filter_map(|(key, address)| Some((key, address?)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TlsSource {
    /// The ring makes or fetches the certificates.
    Ring,
    Files(TlsFiles),
}

/// PEM files: the certificate chain, leaf first, and its private key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TlsFiles {
    pub cert: PathBuf,
    pub key: PathBuf,
}

/// Another ring that a `query` goes on to.
#[derive(Clone, Debug)]
pub struct Link {
    pub name: String,
    pub url: Url,
    /// Read it with [`read_secret`] at each use, so that it can be made or changed at any time.
    pub token_file: PathBuf,
}

#[derive(Clone, Debug)]
pub struct MailConfig {
    pub dns: Dns,
    pub remote_port: u16,
    pub allow_private_targets: bool,
    pub queue: OutboxSettings,
    pub max_size_bytes: u64,
    pub quota_bytes: Option<u64>,
    /// Local part or whole address, to user name; both in lower case.
    pub aliases: BTreeMap<String, String>,
    pub relay: Option<Relay>,
    pub imap_search: ImapSearch,
    pub outgoing_ip: OutgoingIp,
    /// One more authority that may vouch for other mail servers and their policies.
    pub ca_file: Option<PathBuf>,
    /// `None` leaves the choice to the ring.
    pub mta_sts: Option<StsMode>,
    pub spam: SpamSettings,
    /// The recipients outside the ring that one account may write to in a day.
    pub send_limit: u32,
}

/// The IP versions by which mail leaves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OutgoingIp {
    #[default]
    Both,
    V4,
    V6,
}

/// What the ring's own MTA-STS policy asks of senders (RFC 8461 §5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StsMode {
    Off,
    Testing,
    Enforce,
}

/// What IMAP's SEARCH takes a text to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ImapSearch {
    #[default]
    Substring,
    Words,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Dns {
    System,
    Off,
    Resolver(Address),
}

/// The server through which all outgoing mail goes.
#[derive(Clone, Debug)]
pub struct Relay {
    pub address: Address,
    pub tls: RelayTls,
    pub login: Option<RelayLogin>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RelayTls {
    StartTls,
    Implicit,
    Off,
}

#[derive(Clone, Debug)]
pub struct RelayLogin {
    pub username: String,
    pub password: Hidden,
}
