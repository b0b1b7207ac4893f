//! The answering end of peer connections.

use std::io;
use std::sync::Arc;

use ringbox_proto::pb::ring::{Frame, Hello, frame::Body};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;
use uuid::Uuid;

use crate::bulk::bulk_threads;
use crate::connection::{Reader, spawn_writer, split, write_one};
use crate::strangers::{Place, Strangers};
use crate::{Host, NodeId, Ring, limits};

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

async fn serve(
    ring: Arc<Ring>,
    socket: TcpStream,
    host: Arc<dyn Host>,
    place: Place,
) -> io::Result<()> {
    let handshake = async {
        let (mut reader, mut writer) = split(ring.tls.accept(socket).await?);
        let hello = reader.hello().await?;
        if let Err(why) = check(&ring, &hello) {
            write_one(&mut writer, Body::Refusal(why.clone())).await?;
            return Err(io::Error::other(why));
        }
        write_one(&mut writer, Body::Hello(ring.hello(hello.bulk))).await?;
        Ok((hello, reader, writer))
    };
    let shaken = place.hold(timeout(limits::HANDSHAKE, handshake)).await;
    let crowded_out = || io::Error::other("too many connections are yet to prove the secret");
    let (hello, mut reader, writer) = shaken.ok_or_else(crowded_out)???;

    let from = NodeId::from_bytes(&hello.id);
    let closed = ring.stop.child_token();
    let _close = closed.drop_guard_ref();
    let frames = spawn_writer(writer, hello.bulk, closed.clone());
    let room = Arc::new(Semaphore::new(if hello.bulk {
        limits::BULK_REQUESTS
    } else {
        limits::CONTROL_REQUESTS
    }));
    while let Some(read) =
        closed.run_until_cancelled(timeout(limits::IDLE, read(reader, hello.bulk))).await
    {
        let frame;
        (frame, reader) = read??;
        let Frame { correlation, call, body } = frame;
        let id = Uuid::from_slice(&correlation).unwrap_or_default();
        let answer = move |body| Frame { correlation, call, body: Some(body) };
        let body = match body {
            None if call == 0 => continue,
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
            Some(Body::Request(request)) if hello.bulk || room.available_permits() > 0 => {
                let turn = room.clone().acquire_owned().await.map_err(io::Error::other)?;
                let (reply, frames) = (host.handle(from, id, request), frames.clone());
                let task = async move {
                    let _ = frames.send(answer(Body::Reply(reply.await))).await;
                    drop(turn);
                };
                tokio::spawn(task.instrument(tracing::info_span!("peer", correlation_id = %id)));
                continue;
            }
            Some(Body::Request(_)) => {
                Body::Refusal(format!("node {} is overloaded", ring.settings.name))
            }
            _ => Body::Refusal(format!("node {} does not know this message", ring.settings.name)),
        };
        frames.send(answer(body)).await.map_err(|_| io::ErrorKind::BrokenPipe)?;
    }
    Ok(())
}
