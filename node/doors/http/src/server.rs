//! Serves a node's `http` port: HTTP/1.1, and under TLS HTTP/2 as well. And its `redirect` port.

use std::convert::Infallible;
use std::pin::{Pin, pin};

use axum::Router;
use axum::body::Body;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use ringbox_node_base::App;
use ringbox_node_base::listen::{Arrival, Gate, WhenFull};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use super::request::Front;
use super::stall::{Socket, Upload};
use super::streams::{Streams, with_host_field};
use super::{ApiError, Client, Reservation, health, limits, plain};

const WINDOW_BYTES: u32 = 1 << 20;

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

pub fn serve_redirects(
    app: App,
    listener: TcpListener,
    stop: CancellationToken,
) -> BoxFuture<'static, ()> {
    let (gate, router) = (gate(&app, "redirect"), plain::router(&app));
    Box::pin(async move {
        gate.serve(listener, stop, |arrival| answer_plain(router.clone(), arrival.socket)).await;
    })
}

async fn accept(app: App, doors: Router<App>, listener: TcpListener, stop: CancellationToken) {
    let (gate, plain) = (gate(&app, "http"), plain::router(&app));
    let router = doors
        .merge(health::routes())
        .merge(plain::trust_routes())
        .method_not_allowed_fallback(|| async { ApiError::method_not_allowed() })
        .with_state(app.clone());
    gate.serve(listener, stop.clone(), |arrival| {
        let (app, router, stop) = (app.clone(), router.clone(), stop.clone());
        converse(
            Front { app, router, stop, is_admitted: arrival.is_admitted },
            plain.clone(),
            arrival,
        )
    })
    .await;
}

fn gate(app: &App, port: &'static str) -> Gate {
    let behind_proxy = !app.config.trusted_proxies.is_empty();
    Gate {
        share: app.sockets.share_for(port),
        connections: limits::CONNECTIONS,
        connections_per_client: if behind_proxy {
            limits::CONNECTIONS
        } else {
            limits::CONNECTIONS_PER_CLIENT
        },
        files_each: 1,
        when_full: WhenFull::CloseIdle,
        grace: limits::STOP_WAIT,
    }
}

/// Answers one request, which is neither traced nor counted.
async fn answer_plain(router: Router, socket: TcpStream) {
    let service = service_fn(move |request| router.clone().oneshot(request));
    let mut builder = http1::Builder::new();
    builder.max_buf_size(limits::HEAD_BYTES).keep_alive(false);
    let _ = timeout(
        limits::TLS_HANDSHAKE_WAIT,
        builder.serve_connection(TokioIo::new(socket), service),
    )
    .await;
}

async fn converse(front: Front, plain: Router, arrival: Arrival) {
    let (address, Arrival { socket, is_admitted, activity, .. }) = (arrival.peer.ip(), arrival);
    if front.app.tls.http().is_some() {
        let mut first = [0];
        let peeking = timeout(limits::TLS_HANDSHAKE_WAIT, socket.peek(&mut first));
        match front.stop.run_until_cancelled(peeking).await {
            // A method's name, where a TLS record would start with a control byte.
            Some(Ok(Ok(1))) if first[0].is_ascii_alphabetic() => {
                return answer_plain(plain, socket).await;
            }
            Some(Ok(Ok(1))) => {}
            _ => return,
        }
    }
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
    let is_http2 =
        matches!(&stream, Either::Right(tls) if tls.get_ref().1.alpn_protocol() == Some(b"h2"));
    let (stop, streams) = (front.stop.clone(), is_http2.then(Streams::new));
    let watched = streams.clone();
    let service = service_fn(move |request: hyper::Request<Incoming>| {
        let reservation = Reservation::new(front.app.clone());
        let stream = watched.as_ref().map(|streams| streams.open());
        let request = if is_http2 { with_host_field(request) } else { request };
        let request = request.map(|body| Body::new(Upload::new(body, reservation.clone())));
        // The connection is busy until the reply's last byte, so the body keeps the count.
        let busy = activity.begin_request();
        front.clone().answer(peer, request, reservation).map(|reply| {
            Ok::<_, Infallible>(reply.map(|body| {
                let body = stream.into_iter().fold(body, |body, stream| stream.watch(body));
                body.map_err(move |error| {
                    let _counted = &busy;
                    error
                })
            }))
        })
    });
    let outcome = if let Some(streams) = streams {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder
            .max_concurrent_streams(limits::STREAMS)
            .max_header_list_size(limits::HEAD_BYTES as u32);
        // The client may send this much ahead of what is read, which is what fills a distant link.
        builder
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(4 * WINDOW_BYTES);
        let connection = builder.serve_connection(TokioIo::new(stream), service);
        tokio::select! {
            outcome = until_stop(connection, &stop, http2::Connection::graceful_shutdown) => outcome,
            () = streams.until_stalled() => Ok(()),
        }
    } else {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(limits::HEAD_WAIT);
        builder.max_buf_size(limits::HEAD_BYTES).keep_alive(is_admitted);
        let connection = builder.serve_connection(TokioIo::new(stream), service);
        until_stop(connection, &stop, http1::Connection::graceful_shutdown).await
    };
    if let Err(error) = outcome {
        tracing::debug!(%address, %error, "a connection ended early");
    }
}

/// After `stop`, the connection finishes the requests that it has begun.
async fn until_stop<C: Future>(
    connection: C,
    stop: &CancellationToken,
    wind_up: fn(Pin<&mut C>),
) -> C::Output {
    let mut connection = pin!(connection);
    match stop.run_until_cancelled(connection.as_mut()).await {
        Some(outcome) => outcome,
        None => {
            wind_up(connection.as_mut());
            connection.await
        }
    }
}
