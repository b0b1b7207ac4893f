//! What every door of a node shares: the store, and the services over it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ringbox_services::auth::Auth;
use ringbox_services::delivery::Delivery;
use ringbox_services::drive::Drive;
use ringbox_services::kv::Kv;
use ringbox_services::mail::Mail;
use ringbox_services::outbox::Outbox;
use ringbox_store::{MemberView, Store};

use crate::config::Config;
use crate::dns::Resolver;
use crate::monitor::Monitor;
use crate::room::Room;
use crate::sockets::Sockets;
use crate::tls::Tls;

pub type App = Arc<Node>;

pub struct Node {
    pub config: Config,
    pub tls: Tls,
    pub store: Store,
    pub auth: Auth,
    pub kv: Kv,
    pub drive: Drive,
    pub mail: Mail,
    pub outbox: Outbox,
    pub delivery: Delivery,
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
    /// A node that joined or moved after this one started is not in its `nodes.json` as it is now.
    pub fn url_of(&self, member: &MemberView) -> String {
        match self.config.entry(&member.name) {
            Some(entry) if entry.http.to_string() == member.http => entry.url(),
            _ if self.tls.http().is_some() => format!("https://{}", member.http),
            _ => format!("http://{}", member.http),
        }
    }

    /// `Ok` once this node can serve reads and writes and the admin can sign in; else what it is
    /// waiting for.
    pub fn readiness(&self) -> ringbox_store::Result<()> {
        self.store.readiness()?;
        if self.has_admin.load(Ordering::Relaxed) {
            Ok(())
        } else {
            Err(ringbox_store::Error::Unavailable("waiting for the admin account".to_owned()))
        }
    }
}
