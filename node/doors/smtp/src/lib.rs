//! The SMTP door: mail from other servers (RFC 5321) and from users' programs (RFC 6409), and, in
//! `send`, mail to other servers.
//!
//! A message is answered with 250 only once it is on two disks, and with a 5xx only
//! when the ring is sure. The `smtp` port takes mail for the ring's own domains and no sign-in; the
//! submission ports take nothing without one.

mod command;
mod data;
mod dialogue;
mod refusal;
mod reply;
mod send;
mod session;
mod sign_in;
mod spool;
mod transaction;
mod wire;

use ringbox_proto::limits::ports::STOP_GRACE;
use ringbox_proto::limits::smtp as limits;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

pub use self::send::{send_now, start_sending};
use self::session::Session;
use ringbox_node_base::App;
use ringbox_node_base::listen::{Arrival, Gate, WhenFull};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    Smtp,
    /// With STARTTLS.
    Submission,
    /// With TLS from the first byte.
    Submissions,
}

impl Port {
    /// In `nodes.json`.
    fn key(self) -> &'static str {
        match self {
            Self::Smtp => "smtp",
            Self::Submission => "submission",
            Self::Submissions => "submissions",
        }
    }
}

pub async fn serve(app: App, listener: TcpListener, port: Port, stop: CancellationToken) {
    let tls = (port == Port::Submissions).then(|| app.tls.mail());
    let gate = Gate {
        share: app.sockets.share_for(port.key()),
        connections: limits::CONNECTIONS,
        connections_per_client: limits::CONNECTIONS_PER_CLIENT,
        // A large message is spooled to a file while it arrives.
        files_each: 2,
        when_full: WhenFull::Refuse("421 4.3.2 too many connections; try again later\r\n", tls),
        grace: STOP_GRACE,
    };
    gate.serve_while_taking_clients(&app.store, listener, stop, |arrival| {
        let Arrival { socket, peer, closing, .. } = arrival;
        let session = Session::run(app.clone(), port, socket, peer.ip(), closing);
        async move {
            if let Err(error) = session.await {
                tracing::debug!(%peer, %error, "an SMTP connection broke off");
            }
        }
    })
    .await;
}
