//! The answering end of peer connections.

use std::io;
use std::sync::Arc;

use ringbox_proto::pb::ring::{Frame, Hello, Signal, frame::Body};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;
use uuid::Uuid;

use crate::bulk::bulk_threads;
use crate::keys::Proved;
use crate::sender::{CHANNELS, End, Sender, stalled};
use crate::strangers::{Place, Strangers};
use crate::wire::{Reader, read_hello, signal, write_one};
use crate::{Host, NodeId, Ring, guest, limits};

pub(crate) async fn accept(ring: Arc<Ring>, listener: TcpListener, host: Arc<dyn Host>) {
    let mut strangers = Strangers::default();
    loop {
        match listener.accept().await {
            Ok((socket, address)) => {
                let served =
                    serve(ring.clone(), socket, host.clone(), strangers.admit(address.ip()).await);
                ring.spawn(async move {
                    if let Err(error) = served.await {
                        tracing::debug!(%address, %error, "peer connection ended");
                    }
                });
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a peer");
                sleep(limits::HEARTBEAT).await;
            }
        }
    }
}

fn check(ring: &Ring, hello: &Hello) -> Result<(), String> {
    if hello.protocol != limits::PROTOCOL {
        return Err(format!(
            "node {} speaks peer protocol {}, not {}; run the same release on every node",
            ring.settings.name,
            limits::PROTOCOL,
            hello.protocol
        ));
    }
    if hello.ring != ring.settings.ring {
        return Err(format!("its ring is named {:?}, not {:?}", ring.settings.ring, hello.ring));
    }
    ring.check_ring(&hello.ring_id)?;
    ring.turned_away()?;
    ring.check_level(hello)
}

/// A caller that this node cannot reach may have moved: try the address it gives.
fn call_back(ring: &Ring, from: NodeId, hello: &Hello) {
    let link = ring.state.read().links.get(&hello.name).cloned();
    if let Some(link) = link.filter(|link| link.trouble().is_some() && !ring.is_retired(from)) {
        *link.announced.lock() = Some(hello.peer.clone());
        link.nudge.notify_one();
    }
}

/// Gives the reader back with its next frame.
async fn read(mut reader: Reader, bulk: bool) -> io::Result<(Frame, Reader)> {
    let next = async { Ok((reader.next().await?, reader)) };
    if bulk { AbortOnDropHandle::new(bulk_threads().spawn(next)).await? } else { next.await }
}

/// Keeps the request's turn until its reply has been sent, which bounds the replies in memory.
fn send_reply(sender: &Sender, reply: Frame, turn: OwnedSemaphorePermit) {
    let Some(channel) = Sender::channel_for(&reply) else { return sender.send_now(reply) };
    if sender.has_pieces() {
        sender.send_now(signal(Signal::Replying, reply.call));
    }
    sender.queue(channel, reply, move || drop(turn));
}

async fn serve(
    ring: Arc<Ring>,
    socket: TcpStream,
    host: Arc<dyn Host>,
    place: Place,
) -> io::Result<()> {
    let handshake = async {
        let (stream, key) = match ring.accept_tls(socket).await? {
            (stream, Proved::Secret(key)) => (stream, key),
            (stream, Proved::Invitation(label)) => return Ok(Err((stream, label))),
        };
        let (mut reader, mut writer) = tokio::io::split(stream);
        let hello = read_hello(&mut reader).await?;
        if let Err(why) = check(&ring, &hello) {
            write_one(&mut writer, Body::Refusal(why.clone())).await?;
            return Err(io::Error::other(why));
        }
        write_one(&mut writer, Body::Hello(ring.hello(hello.bulk))).await?;
        Ok(Ok((hello, key, reader, writer)))
    };
    let shaken = place.hold(timeout(limits::HANDSHAKE, handshake)).await;
    let crowded_out = || io::Error::other("too many connections are yet to prove the secret");
    let (hello, key, reader, writer) = match shaken.ok_or_else(crowded_out)??? {
        Ok(peer) => peer,
        Err((guest, label)) => return guest::serve(guest, &label, &*host).await,
    };

    let from = NodeId::from_bytes(&hello.id);
    let closed = ring.stop.child_token();
    let _close = closed.drop_guard_ref();
    let gauge = ring.state.read().links.get(&hello.name).map(|link| link.gauge.clone());
    let (is_bulk, has_pieces, gauge) = (hello.bulk, hello.pieces, gauge.unwrap_or_default());
    let end = End { is_bulk, answers: true, has_pieces, gauge };
    let sender = Sender::start(writer, end, closed.clone());
    let mut reader = Reader::new(reader, sender.clone());
    // A caller that sends pieces bounds its own bulk calls, and its receipts must always be read.
    // Any other is held back by not reading.
    let holds_back = is_bulk && !has_pieces;
    let room = Arc::new(Semaphore::new(match (is_bulk, has_pieces) {
        (false, _) => limits::CONTROL_REQUESTS,
        (true, false) => limits::BULK_REQUESTS,
        // A call that is given up just as it has been sent frees its place early.
        (true, true) => limits::BULK_REQUESTS * (CHANNELS + 1),
    }));
    loop {
        let frame;
        (frame, reader) = tokio::select! {
            biased;
            () = closed.cancelled() => return Ok(()),
            () = key.ended.cancelled() => return Ok(()),
            read = read(reader, is_bulk) => read?,
            () = stalled(limits::IDLE, || sender.heard()) => return Err(io::ErrorKind::TimedOut.into()),
        };
        let Frame { correlation, call, body } = frame;
        let id = Uuid::from_slice(&correlation).unwrap_or_default();
        let answer = move |body| Frame { correlation, call, body: Some(body) };
        let body = match body {
            None if call == 0 => continue,
            Some(Body::Signal(signal)) => {
                if signal == Signal::Unwanted as i32 {
                    sender.cancel(call);
                }
                continue;
            }
            Some(Body::Heartbeat(heartbeat)) => {
                let their_version = heartbeat.layout_version;
                let would_answer = ring.examine(&hello, &heartbeat);
                ring.hear(from, heartbeat).map_err(io::Error::other)?;
                if would_answer {
                    call_back(&ring, from, &hello);
                }
                ring.answer_heartbeat(&hello, ring.heartbeat(Some(their_version)))
            }
            Some(Body::Request(request)) if ring.is_premature(&hello, &request) => {
                Body::Refusal("one of the two data folders may have been rolled back".into())
            }
            Some(Body::Request(_)) if ring.is_retired(from) => {
                Body::Refusal("it is no longer a member".into())
            }
            Some(Body::Request(request)) if holds_back || room.available_permits() > 0 => {
                let turn = room.clone().acquire_owned().await.map_err(io::Error::other)?;
                let (reply, sender) = (host.handle(from, id, request), sender.clone());
                let task =
                    async move { send_reply(&sender, answer(Body::Reply(reply.await)), turn) };
                tokio::spawn(task.instrument(tracing::info_span!("peer", correlation_id = %id)));
                continue;
            }
            Some(Body::Request(_)) => {
                Body::Refusal(format!("node {} is overloaded", ring.settings.name))
            }
            _ => Body::Refusal(format!("node {} does not know this message", ring.settings.name)),
        };
        sender.send_now(answer(body));
    }
}
