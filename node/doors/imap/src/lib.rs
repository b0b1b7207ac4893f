//! The IMAP door: IMAP4rev1 (RFC 3501) and its extensions, over the mail service.
//!
//! Nothing that a program remembers lives here: UIDs, flags and UIDVALIDITY are the service's, so
//! every node gives the same. A connection owns only its sequence numbers (see `view`). No reply
//! is ever stale; what the ring cannot answer is `NO [UNAVAILABLE]`.

mod append;
mod changes;
mod connection;
mod deflate;
mod exchange;
mod fetch;
mod idle;
mod listing;
mod login;
mod mailboxes;
mod modseq;
mod namespace;
mod numbers;
mod outcome;
mod pattern;
mod quota;
mod refusal;
mod request;
mod search;
mod session;
mod status;
mod utf7;
mod view;
mod wire;

use std::sync::Arc;

use ringbox_node_base::App;
use ringbox_node_base::listen::{Arrival, Gate, MailStream, WhenFull};
use ringbox_proto::limits::imap as limits;
use ringbox_proto::limits::ports::STOP_GRACE;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use session::Session;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    /// Plain at first, with STARTTLS.
    Imap,
    /// TLS from the first byte.
    Imaps,
}

/// Serves one port until `stop`.
pub async fn serve(app: App, listener: TcpListener, port: Port, stop: CancellationToken) {
    let (key, tls) = match port {
        Port::Imap => ("imap", None),
        Port::Imaps => ("imaps", Some(app.tls.mail())),
    };
    let refusal = "* BYE [UNAVAILABLE] too many connections; try again later\r\n";
    let gate = Gate {
        share: app.sockets.share_for(key),
        connections: limits::CONNECTIONS,
        connections_per_client: limits::CONNECTIONS_PER_CLIENT,
        files_each: 1,
        when_full: WhenFull::Refuse(refusal, tls),
        grace: STOP_GRACE,
    };
    let orderings = Arc::new(Semaphore::new(search::ORDERINGS_AT_ONCE));
    gate.serve_while_taking_clients(&app.store, listener, stop, |arrival| {
        let (app, Arrival { socket, peer, closing, .. }) = (app.clone(), arrival);
        let orderings = orderings.clone();
        async move {
            let served = async {
                let mut stream = MailStream::plain(socket);
                if port == Port::Imaps {
                    stream = stream.accept_tls(&app.tls.mail()).await?;
                }
                Session::new(app, stream, peer.ip(), closing, orderings).run().await
            };
            if let Err(error) = served.await {
                tracing::debug!(%peer, %error, "an IMAP connection broke");
            }
        }
    })
    .await;
}
