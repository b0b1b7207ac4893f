//! Connections that are kept open for a moment, in case another message is for the same server.

use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use ringbox_node_base::config::RelayTls;
use tokio::time::{Instant, sleep_until};

use super::connection::Connection;
use super::limits;
use super::route::Target;
use super::trust::Security;

#[derive(Clone, Default)]
pub struct Pool(Arc<Mutex<Vec<Idle>>>);

struct Idle {
    key: Key,
    until: Instant,
    connection: Connection,
}

/// A connection is used again only for mail that would have opened it in just the same way.
#[derive(PartialEq, Eq)]
struct Key {
    host: String,
    address: SocketAddr,
    security: Security,
    relay: Option<(RelayTls, Option<String>)>,
}

impl Key {
    fn of(Target { host, address, security, relay }: &Target) -> Self {
        let relay = relay.map(|it| (it.tls, it.login.as_ref().map(|login| login.username.clone())));
        Self { host: host.clone(), address: *address, security: security.clone(), relay }
    }
}

impl Pool {
    /// One that has just shown that it is alive.
    pub async fn take(&self, target: &Target<'_>) -> Option<Connection> {
        let key = Key::of(target);
        let mut connection = {
            let mut idle = self.0.lock();
            let newest = idle.iter().rposition(|it| it.key == key)?;
            idle.remove(newest).connection
        };
        if connection.reset().await {
            return Some(connection);
        }
        connection.quit();
        None
    }

    pub fn keep(&self, target: &Target, connection: Connection) {
        let mut idle = self.0.lock();
        // A fallback is not kept, so that the next message tries the better way again.
        if connection.is_fallback
            || connection.messages >= limits::MESSAGES_A_CONNECTION
            || idle.len() >= limits::IDLE_CONNECTIONS
        {
            return connection.quit();
        }
        let (pool, until) = (self.clone(), Instant::now() + limits::IDLE_FOR);
        idle.push(Idle { key: Key::of(target), until, connection });
        tokio::spawn(async move {
            sleep_until(until).await;
            let mut idle = pool.0.lock();
            idle.extract_if(.., |it| it.until <= until).for_each(|it| it.connection.quit());
        });
    }
}
