//! Listening and the accept loop of every door; and for SMTP and IMAP, SASL and a stream that can
//! turn to TLS.

mod accept;
pub mod sasl;
mod stream;

use std::io;
use std::net::SocketAddr;

pub use accept::{Activity, Arrival, Gate, WhenFull};
use ringbox_proto::limits::ports::BACKLOG;
use ringbox_store::Store;
pub use stream::MailStream;
use tokio::net::{TcpListener, TcpSocket};

pub fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// What a mail session is told when its port has closed.
pub fn why_closed(store: &Store) -> &'static str {
    if store.is_suspended() {
        "this node is suspended; use another"
    } else if store.takes_clients() {
        "this node is stopping; use another"
    } else {
        "this node is out of service; use another"
    }
}
