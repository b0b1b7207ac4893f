//! The secrets that open a node's `peer` port: the ring's, the next one while it is being changed,
//! and those of open invitations.
//!
//! A change has two steps. Every node is first given the next secret, and takes calls under both.
//! Then one node switches, and calls the others under the new one, which makes them switch too. So
//! whichever node dies, the rest end up with one secret.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::server::Acceptor;
use tokio::io::BufReader;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_rustls::LazyConfigAcceptor;

use crate::tls::{PeerTls, READ_BYTES, Stream};
use crate::{Ring, Secret};

pub(crate) struct Keys {
    current: watch::Sender<Arc<PeerTls>>,
    next: Mutex<Option<Arc<PeerTls>>>,
    invitations: Mutex<Vec<Arc<PeerTls>>>,
}

/// What a caller has proved to hold.
pub(crate) enum Proved {
    Secret(Arc<PeerTls>),
    /// The label of an invitation's secret.
    Invitation(String),
}

impl Keys {
    pub fn new(secret: &Secret) -> io::Result<Self> {
        let current = watch::Sender::new(PeerTls::new(secret)?);
        Ok(Self { current, next: Mutex::default(), invitations: Mutex::default() })
    }

    pub fn current(&self) -> Arc<PeerTls> {
        self.current.borrow().clone()
    }
}

impl Ring {
    pub fn secret(&self) -> Secret {
        self.keys.current().secret.clone()
    }

    /// Returns once the ring's secret is another than the one with this label.
    pub async fn until_secret_is_not(&self, label: &str) {
        let _ = self.keys.current.subscribe().wait_for(|key| key.label != label).await;
    }

    /// Takes calls under this secret too, and switches to it at the first of them.
    pub fn expect_secret(&self, next: &Secret) -> io::Result<()> {
        *self.keys.next.lock() = Some(PeerTls::new(next)?);
        Ok(())
    }

    /// Gives up the secret for the expected one, if that has this label.
    pub fn switch_secret(&self, label: &str) {
        let mut next = self.keys.next.lock();
        let Some(key) = next.take_if(|key| key.label == label) else { return };
        self.keys.invitations.lock().clear();
        self.keys.current.send_replace(key).ended.cancel();
        drop(next);
        tracing::warn!("the ring's secret has been changed");
        self.state.read().links.values().for_each(|link| link.nudge.notify_one());
    }

    /// Lets the holders of these secrets, and of no others, put one question as guests.
    pub fn set_invitations(&self, secrets: &[Secret]) -> io::Result<()> {
        let keys = secrets.iter().map(PeerTls::new).collect::<io::Result<_>>()?;
        *self.keys.invitations.lock() = keys;
        Ok(())
    }

    pub(crate) async fn accept_tls(&self, socket: TcpStream) -> io::Result<(Stream, Proved)> {
        socket.set_nodelay(true)?;
        let socket = BufReader::with_capacity(READ_BYTES, socket);
        let start = LazyConfigAcceptor::new(Acceptor::default(), socket).await?;
        let label = start
            .client_hello()
            .server_name()
            .and_then(|it| it.split('.').next())
            .map(str::to_owned);
        let is_named = |key: &Arc<PeerTls>| Some(&key.label) == label.as_ref();
        let invitation = self.keys.invitations.lock().iter().find(|it| is_named(it)).cloned();
        if let Some(key) = invitation {
            let stream = start.into_stream(key.server.clone()).await?;
            return Ok((stream.into(), Proved::Invitation(key.label.clone())));
        }
        let next = self.keys.next.lock().clone().filter(is_named);
        let key = next.unwrap_or_else(|| self.keys.current());
        let stream = start.into_stream(key.server.clone()).await?;
        self.switch_secret(&key.label);
        Ok((stream.into(), Proved::Secret(key)))
    }
}
