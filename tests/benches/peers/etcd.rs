//! Three etcd members, asked by gRPC. All clients of a work share one HTTP/2 connection, as those of
//! etcd's own library do.

use std::net::SocketAddr;

use bytes::{BufMut, Bytes};
use h2::client::SendRequest;
use http::Uri;
use prost::Message;
use ringbox_tests::{Api, http_client};
use serde_json::json;
use tokio::net::TcpStream;

use crate::cells::{Cell, CellStore, Place};
use crate::site::{Program, Site};

const ETCD: Program = Program { name: "etcd", install: "apt-get install etcd-server" };
const MEMBERS: usize = 3;
/// A flag for compression, and a length.
const GRPC_PREFIX_BYTES: usize = 5;
const WINDOW_BYTES: u32 = 16 << 20;

pub struct Etcd {
    pub site: Site,
}

pub fn version() -> Result<String, String> {
    Ok(format!("etcd {}", ETCD.version(&["--version"])?))
}

impl Etcd {
    pub async fn start() -> Self {
        let mut site = Site::new("etcd");
        let urls: Vec<_> =
            (0..2 * MEMBERS).map(|at| format!("http://{}", site.address(at))).collect();
        let (clients, peers) = urls.split_at(MEMBERS);
        let cluster: Vec<_> =
            peers.iter().zip(0..).map(|(url, at)| format!("m{at}={url}")).collect();
        for (member, (client, peer)) in clients.iter().zip(peers).enumerate() {
            let arguments = format!(
                "--name=m{member} --data-dir=m{member} --logger=zap --log-level=error \
                 --listen-client-urls={client} --advertise-client-urls={client} \
                 --listen-peer-urls={peer} --initial-advertise-peer-urls={peer} \
                 --initial-cluster={}",
                cluster.join(","),
            );
            site.start(&ETCD.find().unwrap(), &arguments.split(' ').collect::<Vec<_>>(), &[]);
        }
        let etcd = Self { site };
        etcd.leader().await;
        etcd
    }

    /// Waits until all members serve.
    async fn leader(&self) -> usize {
        let find = async || {
            let mut leader = None;
            for member in 0..MEMBERS {
                let api =
                    Api::new(http_client(None), &format!("http://{}", self.site.address(member)));
                let request = api.at_root("POST", "/v3/maintenance/status").json(json!({}));
                let status = request.try_send().await.ok().filter(|it| it.status == 200)?.json();
                if *status.get("leader")? == status["header"]["member_id"] {
                    leader = Some(member);
                }
            }
            leader
        };
        self.site.wait("etcd's election", find).await
    }

    async fn keys(&self, places: &[Place], member: usize) -> Vec<Key> {
        let channel = Channel::open(self.site.address(member)).await;
        let key = |Place { row, column }: &Place| format!("{row}/{column}").into();
        places.iter().map(|place| Key { channel: channel.clone(), key: key(place) }).collect()
    }
}

impl CellStore for Etcd {
    type Cell = Key;

    async fn open(&self, places: &[Place]) -> Vec<Key> {
        self.keys(places, self.leader().await).await
    }

    async fn open_witnesses(&self, places: &[Place]) -> Vec<Key> {
        self.keys(places, (self.leader().await + 1) % MEMBERS).await
    }
}

#[derive(Clone)]
struct Channel {
    sender: SendRequest<Bytes>,
    put: Uri,
    range: Uri,
    txn: Uri,
}

impl Channel {
    async fn open(address: SocketAddr) -> Self {
        let socket = TcpStream::connect(address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let mut builder = h2::client::Builder::new();
        builder.initial_connection_window_size(WINDOW_BYTES);
        let (sender, connection) = builder.handshake(socket).await.unwrap();
        tokio::spawn(connection);
        let uri = |method| format!("http://{address}/etcdserverpb.KV/{method}").parse().unwrap();
        Self { sender, put: uri("Put"), range: uri("Range"), txn: uri("Txn") }
    }

    async fn call<R: Message + Default>(&mut self, method: Uri, message: impl Message) -> R {
        let mut frame = Vec::with_capacity(GRPC_PREFIX_BYTES + message.encoded_len());
        frame.put_u8(0);
        frame.put_u32(message.encoded_len().try_into().unwrap());
        message.encode(&mut frame).unwrap();
        let request = http::Request::post(method).header("content-type", "application/grpc");
        let request = request.header("te", "trailers").body(()).unwrap();
        std::future::poll_fn(|context| self.sender.poll_ready(context)).await.unwrap();
        let (response, mut stream) = self.sender.send_request(request, false).unwrap();
        stream.send_data(frame.into(), true).unwrap();

        let (head, mut body) = response.await.unwrap().into_parts();
        let mut frame = Vec::new();
        while let Some(piece) = body.data().await.transpose().unwrap() {
            body.flow_control().release_capacity(piece.len()).unwrap();
            frame.extend_from_slice(&piece);
        }
        // A failure has no trailers, and its status in the head.
        let end = body.trailers().await.unwrap().unwrap_or(head.headers);
        assert!(end.get("grpc-status").is_some_and(|status| status == "0"), "etcd gave {end:?}");
        R::decode(&frame[GRPC_PREFIX_BYTES..]).unwrap()
    }
}

pub struct Key {
    channel: Channel,
    key: Bytes,
}

impl Key {
    fn putting(&self, value: &[u8]) -> PutRequest {
        PutRequest { key: self.key.clone(), value: value.to_vec() }
    }
}

impl Cell for Key {
    async fn put(&mut self, value: &[u8]) -> u64 {
        let (method, request) = (self.channel.put.clone(), self.putting(value));
        self.channel.call::<PutResponse>(method, request).await.header.revision
    }

    async fn put_if(&mut self, version: u64, value: &[u8]) -> Option<u64> {
        let compare =
            Compare { target: Compare::MOD, key: self.key.clone(), mod_revision: version };
        let request = TxnRequest { compare, success: RequestOp { put: self.putting(value) } };
        let response: TxnResponse = self.channel.call(self.channel.txn.clone(), request).await;
        response.succeeded.then_some(response.header.revision)
    }

    async fn holds(&mut self, value: &[u8]) -> bool {
        let request = RangeRequest { key: self.key.clone() };
        let response: RangeResponse = self.channel.call(self.channel.range.clone(), request).await;
        matches!(&response.kvs[..], [found] if found.value == value)
    }
}

// The fields that are used here of the messages of `etcdserverpb`.

#[derive(Message)]
struct ResponseHeader {
    #[prost(uint64, tag = "3")]
    revision: u64,
}

#[derive(Message)]
struct PutRequest {
    #[prost(bytes = "bytes", tag = "1")]
    key: Bytes,
    #[prost(bytes = "vec", tag = "2")]
    value: Vec<u8>,
}

#[derive(Message)]
struct PutResponse {
    #[prost(message, required, tag = "1")]
    header: ResponseHeader,
}

/// Linearizable, since it does not set `serializable`.
#[derive(Message)]
struct RangeRequest {
    #[prost(bytes = "bytes", tag = "1")]
    key: Bytes,
}

#[derive(Message)]
struct RangeResponse {
    #[prost(message, repeated, tag = "2")]
    kvs: Vec<KeyValue>,
}

#[derive(Message)]
struct KeyValue {
    #[prost(bytes = "vec", tag = "5")]
    value: Vec<u8>,
}

/// For equality, since it does not set `result`.
#[derive(Message)]
struct Compare {
    #[prost(int32, tag = "2")]
    target: i32,
    #[prost(bytes = "bytes", tag = "3")]
    key: Bytes,
    #[prost(uint64, tag = "6")]
    mod_revision: u64,
}

impl Compare {
    const MOD: i32 = 2;
}

#[derive(Message)]
struct RequestOp {
    #[prost(message, required, tag = "2")]
    put: PutRequest,
}

#[derive(Message)]
struct TxnRequest {
    #[prost(message, required, tag = "1")]
    compare: Compare,
    #[prost(message, required, tag = "2")]
    success: RequestOp,
}

#[derive(Message)]
struct TxnResponse {
    #[prost(message, required, tag = "1")]
    header: ResponseHeader,
    #[prost(bool, tag = "2")]
    succeeded: bool,
}
