//! The SMTP door.

use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::app::App;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    Smtp,
    Submission,
    Submissions,
}

pub async fn serve(_app: App, _listener: TcpListener, _port: Port, _stop: CancellationToken) {}
