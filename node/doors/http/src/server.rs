//! Serves HTTP/1.1 on a node's `http` port, under TLS if the node has a certificate.

use std::convert::Infallible;
use std::pin::pin;

use axum::Router;
use axum::body::Body;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use ringbox_node_base::App;
use ringbox_node_base::listen::{Arrival, Gate, WhenFull};
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;

use super::request::Front;
use super::stall::{Socket, Upload};
use super::{ApiError, Client, Reservation, health, limits};

/// Ends after `stop`, once the requests in flight have finished or had their time. An `async fn` would
/// be compiled in its caller's crate, which is not optimised for speed.
pub fn serve(
    app: App,
    doors: Router<App>,
    listener: TcpListener,
    stop: CancellationToken,
) -> BoxFuture<'static, ()> {
    Box::pin(accept(app, doors, listener, stop))
}

async fn accept(app: App, doors: Router<App>, listener: TcpListener, stop: CancellationToken) {
    let behind_proxy = !app.config.trusted_proxies.is_empty();
    let gate = Gate {
        share: app.sockets.share_for("http"),
        connections: limits::CONNECTIONS,
        connections_per_client: if behind_proxy {
            limits::CONNECTIONS
        } else {
            limits::CONNECTIONS_PER_CLIENT
        },
        files_each: 1,
        when_full: WhenFull::CloseIdle,
        grace: limits::STOP_WAIT,
    };
    let router = doors
        .merge(health::routes())
        .method_not_allowed_fallback(|| async { ApiError::method_not_allowed() })
        .with_state(app.clone());
    gate.serve(listener, stop.clone(), |arrival| {
        let (app, router, stop) = (app.clone(), router.clone(), stop.clone());
        converse(Front { app, router, stop, is_admitted: arrival.is_admitted }, arrival)
    })
    .await;
}

async fn converse(front: Front, arrival: Arrival) {
    let (address, Arrival { socket, is_admitted, activity, .. }) = (arrival.peer.ip(), arrival);
    let socket = Socket::new(socket, front.app.monitor.traffic.clone(), activity.clone());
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
        let reservation = Reservation::new(front.app.clone());
        let request = request.map(|body| Body::new(Upload::new(body, reservation.clone())));
        // The connection is busy until the reply's last byte, so the body keeps the count.
        let busy = activity.begin_request();
        front.clone().answer(peer, request, reservation).map(|reply| {
            Ok::<_, Infallible>(reply.map(|body| {
                body.map_err(move |error| {
                    let _counted = &busy;
                    error
                })
            }))
        })
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(limits::HEAD_WAIT);
    builder.max_buf_size(limits::HEAD_BYTES).keep_alive(is_admitted);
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
