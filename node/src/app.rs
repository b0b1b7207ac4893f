//! What every door of a node shares.

use std::sync::Arc;

use ringbox_services::{auth::Auth, drive::Drive, kv::Kv, mail::Mail, outbox::Outbox};
use ringbox_store::Store;

use crate::config::Config;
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
}
