//! The IMAP door.

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::app::App;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    Imap,
    Imaps,
}

pub async fn serve(_app: App, _listener: TcpListener, _port: Port, _stop: CancellationToken) {}

/// The autoconfig document for mail programs.
pub fn routes() -> axum::Router<App> {
    axum::Router::new()
}
