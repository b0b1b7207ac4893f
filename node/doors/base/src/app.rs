//! What every door of a node shares: the store, and the services over it.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use ringbox_services::Live;
use ringbox_services::auth::Auth;
use ringbox_services::delivery::Delivery;
use ringbox_services::drive::Drive;
use ringbox_services::kv::Kv;
use ringbox_services::mail::Mail;
use ringbox_services::outbox::{Outbox, Problem};
use ringbox_services::reports::Reports;
use ringbox_services::ring_records::RingRecords;
use ringbox_services::rules::Rules;
use ringbox_services::spam::Spam;
use ringbox_store::{MemberView, Store};

use crate::config::{Config, NodeEntry, RingFile, TlsSource};
use crate::dns::Resolver;
use crate::monitor::Monitor;
use crate::room::Room;
use crate::sockets::Sockets;
use crate::tls::Tls;

pub type App = Arc<Node>;

/// Reads the JSON of a `nodes.json` that lies in a folder.
pub type ParseSettings = fn(&serde_json::Value, &Path) -> Result<RingFile, String>;

/// Sends a message at once and with no queue, from a sender to a recipient. The SMTP door lends it.
pub type SendNow = fn(App, String, String, Bytes) -> BoxFuture<'static, Result<(), Problem>>;

/// The start of the names of the records in which the nodes publish their entries.
pub const NODE_RECORDS: &str = "node/";

pub struct Node {
    /// `nodes.json` as it was at the start.
    pub config: Config,
    /// That file over the ring's own settings, as they are now.
    pub settings: Live<Arc<RingFile>>,
    pub parse_settings: ParseSettings,
    pub send_now: SendNow,
    pub records: RingRecords,
    pub tls: Tls,
    pub store: Store,
    pub auth: Auth,
    pub kv: Kv,
    pub drive: Drive,
    pub mail: Mail,
    pub outbox: Outbox,
    pub spam: Spam,
    pub rules: Rules,
    pub reports: Reports,
    pub delivery: Arc<Delivery>,
    pub dns: Arc<Resolver>,
    pub monitor: Monitor,
    pub room: Room,
    pub sockets: Sockets,
    /// For calls to linked rings. It follows no redirect, so a token goes only where it was meant to.
    pub links_client: reqwest::Client,
    /// Set by the program once the admin can sign in.
    pub has_admin: AtomicBool,
}

impl Node {
    /// The members that are not leaving, in ring order, each as it last described itself.
    pub fn nodes(&self) -> Vec<NodeEntry> {
        let members = self.store.members();
        if members.is_empty() {
            return self.config.nodes.clone();
        }
        members.iter().filter(|it| !it.leaving).filter_map(|it| self.entry_of(it)).collect()
    }

    fn entry_of(&self, member: &MemberView) -> Option<NodeEntry> {
        if member.name == self.config.node.name {
            return Some(self.config.node.clone());
        }
        let published = self.records.get(&format!("{NODE_RECORDS}{}", member.name));
        let mut entries = published.into_iter().chain(self.config.entry(&member.name).cloned());
        entries.find(|entry| entry.http.to_string() == member.http)
    }

    pub fn url_of(&self, member: &MemberView) -> String {
        let scheme = if self.tls.http().is_some() { "https" } else { "http" };
        self.entry_of(member).map_or_else(|| format!("{scheme}://{}", member.http), |it| it.url())
    }

    /// Where users reach any node, if the ring has a public name.
    pub fn public_url(&self) -> Option<String> {
        let settings = self.settings.get();
        let name = settings.public_name.as_deref()?;
        Some(match settings.trusted_proxies.is_empty() {
            true => self.config.node.url_at(name),
            false => format!("https://{name}"),
        })
    }

    /// The name that this node gives in mail greetings and headers.
    pub fn host_name(&self) -> String {
        self.settings.get().host_name_of(&self.config.node)
    }

    /// `Ok` once this node can serve reads and writes and the admin can sign in; else what it is
    /// waiting for.
    pub fn readiness(&self) -> ringbox_store::Result<()> {
        self.store.readiness()?;
        let awaits_certificate =
            self.config.node.tls == Some(TlsSource::Ring) && self.records.is_writable();
        if awaits_certificate && !self.tls.shown().is_from_the_ring {
            return Err(ringbox_store::Error::Unavailable("waiting for a certificate".to_owned()));
        }
        if self.has_admin.load(Ordering::Relaxed) {
            Ok(())
        } else {
            Err(ringbox_store::Error::Unavailable("waiting for the admin account".to_owned()))
        }
    }
}
