//! The one exchange that the holder of an invitation may have with a member.
//!
//! The invitation's secret takes the place of the ring's in the TLS handshake, so each side proves to
//! the other that it holds it. The guest then sends one question, and gets one answer.

use std::io;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::store::{Question, Reply, Request, request};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use uuid::Uuid;

use crate::connection::at_any_address;
use crate::tls::{PeerTls, Stream};
use crate::{Host, NodeId, Secret, limits};

/// The question's body is the label of the invitation, a space, and what the guest sent.
pub const GUEST_TOPIC: &str = "guest";
const MESSAGE_BYTES: u32 = 1 << 20;

pub async fn ask_as_guest(address: &str, invitation: &Secret, body: &[u8]) -> io::Result<Reply> {
    let tls = &PeerTls::new(invitation)?;
    let dial = |address| async move {
        timeout(2 * limits::HANDSHAKE, async {
            tls.connect(TcpStream::connect(address).await?).await
        })
        .await?
    };
    let mut stream = at_any_address(address, dial).await?;
    write(&mut stream, body).await?;
    Ok(Reply::decode(timeout(limits::IDLE, read(&mut stream)).await??)?)
}

pub(crate) async fn serve(mut stream: Stream, label: &str, host: &dyn Host) -> io::Result<()> {
    let sent = timeout(limits::HANDSHAKE, read(&mut stream)).await??;
    let body = [label.as_bytes(), b" ", &sent].concat().into();
    let kind = Some(request::Kind::Question(Question { topic: GUEST_TOPIC.to_owned(), body }));
    let reply = host.handle(NodeId::default(), Uuid::new_v4(), Request { kind }).await;
    timeout(limits::IDLE, write(&mut stream, &reply.encode_to_vec())).await?
}

async fn write(stream: &mut Stream, bytes: &[u8]) -> io::Result<()> {
    stream.write_all(&[&(bytes.len() as u32).to_be_bytes(), bytes].concat()).await?;
    stream.flush().await
}

async fn read(stream: &mut Stream) -> io::Result<Bytes> {
    let length = stream.read_u32().await?;
    if length > MESSAGE_BYTES {
        return Err(io::Error::other("the message is too long"));
    }
    let mut bytes = vec![0; length as usize];
    stream.read_exact(&mut bytes).await?;
    Ok(bytes.into())
}
