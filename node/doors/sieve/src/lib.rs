//! The ManageSieve door (RFC 5804), by which a mail program edits an account's Sieve scripts.
//!
//! It takes the same passwords as IMAP, and has IMAP's limits on connections and time. No reply is
//! ever stale; what the ring cannot answer is `NO (TRYLATER)`.

mod reply;
mod scripts;
mod session;
mod wire;

use ringbox_node_base::App;
use ringbox_node_base::listen::{Arrival, Gate, MailStream, WhenFull};
use ringbox_proto::limits::imap::{CONNECTIONS, CONNECTIONS_PER_CLIENT};
use ringbox_proto::limits::ports::STOP_GRACE;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use session::Session;

/// Serves the port until `stop`.
pub async fn serve(app: App, listener: TcpListener, stop: CancellationToken) {
    let refusal = "BYE (TRYLATER) \"too many connections; try again later\"\r\n";
    let gate = Gate {
        share: app.sockets.share_for("sieve"),
        connections: CONNECTIONS,
        connections_per_client: CONNECTIONS_PER_CLIENT,
        files_each: 1,
        when_full: WhenFull::Refuse(refusal, None),
        grace: STOP_GRACE,
    };
    gate.serve_while_taking_clients(&app.store, listener, stop, |arrival| {
        let Arrival { socket, peer, closing, .. } = arrival;
        let session = Session::new(app.clone(), MailStream::plain(socket), peer.ip(), closing);
        async move {
            if let Err(error) = session.run().await {
                tracing::debug!(%peer, %error, "a ManageSieve connection broke");
            }
        }
    })
    .await;
}
