//! The HTTP server.

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::app::App;

pub async fn serve(_app: App, _listener: TcpListener, _stop: CancellationToken) {}
