//! Serves HTTP/1.1 on a node's `http` port, under TLS if the node has a certificate.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;

use axum::Router;
use axum::body::Body;
use axum::middleware::from_fn_with_state;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::request::Front;
use super::stall::{Socket, Upload};
use super::{ApiError, Claim, Client, audit, health, limits};
use crate::app::App;
use crate::mail_door::{Admission, Gate};
use crate::{api, dav, imap, monitor, web};

/// The body ends with the connection.
const BUSY_REPLY: &str = concat!(
    "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\n",
    "Content-Type: application/json\r\nConnection: close\r\n\r\n",
    r#"{"error":"overloaded","message":"too many connections; try again, or on another node"}"#,
);

/// Returns after `stop`, once the requests in flight have finished or had their time.
pub async fn serve(app: App, listener: TcpListener, stop: CancellationToken) {
    let behind_proxy = !app.config.trusted_proxies.is_empty();
    let admission = Admission {
        connections: limits::CONNECTIONS,
        connections_per_client: if behind_proxy {
            limits::CONNECTIONS
        } else {
            limits::CONNECTIONS_PER_CLIENT
        },
        busy_reply: BUSY_REPLY,
    };
    let gate = Gate::new(admission, &app.room, app.tls.http()).where_the_client_speaks_first();
    let front = Front { router: router(&app), app, stop: stop.clone() };
    // Tasks of their own, since a transfer gets longer to finish than the accept loop would give.
    let connections = TaskTracker::new();
    gate.serve(listener, stop, |socket, peer| {
        let connection = connections.spawn(converse(front.clone(), socket, peer.ip()));
        async move { drop(connection.await) }
    })
    .await;
    connections.close();
    let _ = timeout(limits::STOP_WAIT, connections.wait()).await;
}

fn router(app: &App) -> Router {
    Router::new()
        .merge(health::routes())
        .merge(monitor::routes())
        .merge(api::routes().route_layer(from_fn_with_state(app.clone(), audit::record)))
        .merge(dav::routes())
        .merge(imap::routes())
        .merge(web::routes())
        .method_not_allowed_fallback(|| async { ApiError::method_not_allowed() })
        .with_state(app.clone())
}

async fn converse(front: Front, socket: TcpStream, address: IpAddr) {
    let socket = Socket::new(socket, front.app.monitor.traffic.clone());
    let stream = match front.app.tls.http() {
        None => Either::Left(socket),
        Some(tls) => {
            let handshake = timeout(limits::TLS_HANDSHAKE_WAIT, tls.accept(socket));
            match front.stop.run_until_cancelled(handshake).await {
                Some(Ok(Ok(stream))) => Either::Right(Box::new(stream)),
                _ => return tracing::debug!(%address, "a TLS handshake failed"),
            }
        }
    };
    let peer = Client { address, secure: matches!(stream, Either::Right(_)) };
    let stop = front.stop.clone();
    let service = service_fn(move |request: hyper::Request<Incoming>| {
        let claim = Claim::new(front.app.clone());
        let request = request.map(|body| Body::new(Upload::new(body, claim.clone())));
        front.clone().answer(peer, request, claim).map(Ok::<_, Infallible>)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(limits::HEAD_WAIT);
    builder.max_buf_size(limits::HEAD_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    let outcome = tokio::select! {
        outcome = connection.as_mut() => outcome,
        () = stop.cancelled() => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = outcome {
        tracing::debug!(%address, %error, "a connection ended early");
    }
}
