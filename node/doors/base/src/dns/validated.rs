//! Look-ups that say whether DNSSEC vouches for the answer, as DANE needs (RFC 7672 §2.1).
//!
//! The node checks no signature itself. It asks a validating resolver, over a path that the operator
//! trusts, and reads the AD bit (RFC 6840 §5.7). hickory's resolver neither asks for that bit nor
//! keeps it for an answer with no records, so these questions are put directly, and are not cached.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use hickory_resolver::proto::op::{Edns, Message, MessageType, Query, ResponseCode};
use hickory_resolver::proto::rr::{Name, RData, RecordType};
use ringbox_proto::limits::delivery::{DNS_TRIES, DNS_WAIT};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout;

/// The largest answer that passes any network unfragmented.
const DATAGRAM_BYTES: u16 = 1232;

#[derive(Clone, Debug)]
pub struct Answer<T> {
    pub records: Vec<T>,
    /// DNSSEC proves the records, or that there are none, and each alias on the way to them.
    pub is_secure: bool,
    /// The name that the aliases lead to, with no final dot.
    pub owner: String,
}

/// Anything but an answer, or a denial, from one of the `servers` is an error. That is how a
/// validating resolver reports a forged or broken signature.
pub(super) async fn ask<T>(
    servers: &[SocketAddr],
    name: Name,
    kind: RecordType,
    read: impl Fn(&RData) -> Option<T>,
) -> Result<Answer<T>, String> {
    let mut cause = String::new();
    for &server in servers.iter().cycle().take(servers.len() * DNS_TRIES) {
        let asking = timeout(DNS_WAIT, exchange(server, Query::query(name.clone(), kind))).await;
        match asking.unwrap_or_else(|late| Err(late.into())) {
            Ok(reply) => match reply.metadata.response_code {
                ResponseCode::NoError | ResponseCode::NXDomain => {
                    return Ok(answer(&reply, &name, kind, read));
                }
                code => cause = format!("the resolver answered \"{code}\""),
            },
            Err(error) => cause = format!("{server}: {error}"),
        }
    }
    Err(cause)
}

fn answer<T>(
    reply: &Message,
    name: &Name,
    kind: RecordType,
    read: impl Fn(&RData) -> Option<T>,
) -> Answer<T> {
    let at = |owner: Name| reply.answers.iter().filter(move |record| record.name == owner);
    let mut owner = name.clone();
    // Each step takes one record, so a circle of aliases ends too.
    for _ in reply.answers.iter().filter(|_| kind != RecordType::CNAME) {
        let Some(next) = at(owner.clone()).find_map(|record| match &record.data {
            RData::CNAME(alias) => Some(alias.0.clone()),
            _ => None,
        }) else {
            break;
        };
        owner = next;
    }
    Answer {
        records: at(owner.clone()).filter_map(|record| read(&record.data)).collect(),
        is_secure: reply.metadata.authentic_data,
        owner: super::written(&owner),
    }
}

async fn exchange(server: SocketAddr, query: Query) -> io::Result<Message> {
    let (mut question, mut edns) = (Message::query(), Edns::new());
    (question.metadata.recursion_desired, question.metadata.authentic_data) = (true, true);
    edns.set_max_payload(DATAGRAM_BYTES);
    question.add_query(query).set_edns(edns);
    let packet = question.to_vec().map_err(io::Error::other)?;
    let reply_in = |bytes: &[u8]| {
        let reply = Message::from_vec(bytes).ok()?;
        let is_ours = reply.metadata.id == question.metadata.id
            && reply.metadata.message_type == MessageType::Response
            && reply.queries == question.queries;
        is_ours.then_some(reply)
    };

    let any: IpAddr =
        if server.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).await?;
    socket.connect(server).await?;
    socket.send(&packet).await?;
    let mut bytes = vec![0; u16::MAX.into()];
    let length = socket.recv(&mut bytes).await?;
    if let Some(reply) = reply_in(&bytes[..length]).filter(|it| !it.metadata.truncation) {
        return Ok(reply);
    }

    let mut stream = TcpStream::connect(server).await?;
    stream.write_all(&[&(packet.len() as u16).to_be_bytes()[..], &packet].concat()).await?;
    bytes.truncate(stream.read_u16().await?.into());
    stream.read_exact(&mut bytes).await?;
    reply_in(&bytes).ok_or_else(|| io::Error::other("its answer cannot be read"))
}
