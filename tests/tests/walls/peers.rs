//! The peer port, called by a client of the test's own that believes any server.

use std::sync::Arc;

use prost::Message;
use ringbox_proto::limits::ring::{FRAME_BYTES, PROTOCOL};
use ringbox_proto::pb::ring::{Frame, Heartbeat, Hello, Layout, frame::Body};
use ringbox_tests::{DEADLINE, Node, Ring, eventually};
use rustls::client::AlwaysResolvesClientRawPublicKeys;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::ring;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, DigitallySignedStruct, Error, SignatureScheme};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

const SECRET: &str = "the secret of a ring that strangers call";
const RING: &str = "marmalade";
/// What comes before an Ed25519 seed in PKCS #8.
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// The seed of the peers' key. It is part of the protocol, so it is worked out here afresh.
pub fn key_of(secret: &str) -> [u8; 32] {
    let root = blake3::derive_key("ringbox ring secret v1", secret.as_bytes());
    blake3::keyed_hash(&root, b"peer tls").into()
}

#[derive(Debug)]
struct Credulous;

impl ServerCertVerifier for Credulous {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        key: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.verify_tls12_signature(message, key, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        vec![SignatureScheme::ED25519]
    }

    fn requires_raw_public_keys(&self) -> bool {
        true
    }
}

fn framed(body: Body) -> Vec<u8> {
    let frame = Frame { call: 1, body: Some(body), ..Frame::default() }.encode_to_vec();
    [&(frame.len() as u32).to_be_bytes()[..], &frame].concat()
}

fn hello(protocol: u32) -> Vec<u8> {
    framed(Body::Hello(Hello { protocol, ring: RING.into(), level: u32::MAX, ..Hello::default() }))
}

/// Sends the bytes, and gives the frames that come back: two at most.
async fn trade(mut stream: impl AsyncRead + AsyncWrite + Unpin, bytes: &[u8]) -> Vec<Body> {
    let mut bodies = Vec::new();
    let talk = async {
        stream.write_all(bytes).await?;
        stream.flush().await?;
        while bodies.len() < 2 {
            let mut frame = vec![0; stream.read_u32().await? as usize];
            stream.read_exact(&mut frame).await?;
            bodies.extend(Frame::decode(&frame[..]).unwrap().body);
        }
        std::io::Result::Ok(())
    };
    let _ = timeout(DEADLINE, talk).await.expect("the node neither answers nor hangs up");
    bodies
}

/// Shows the public key of one secret, which any caller can learn, and signs with that of another.
async fn call(node: &Node, shown: &str, held: &str, bytes: &[u8]) -> Vec<Body> {
    let key = |secret| {
        let der = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, &key_of(secret)].concat());
        ring::sign::any_eddsa_type(&der).unwrap()
    };
    let public = key(shown).public_key().unwrap().to_vec();
    let identity = Arc::new(CertifiedKey::new(vec![public.into()], key(held)));
    #[allow(deprecated, reason = "the provider that Ringbox itself uses")]
    let config = ClientConfig::builder_with_provider(ring::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().dangerous();
    let config = config.with_custom_certificate_verifier(Arc::new(Credulous));
    let config = config
        .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(identity)));
    let socket = TcpStream::connect(node.address("peer")).await.unwrap();
    let name = node.address("peer").ip().into();
    trade(TlsConnector::from(Arc::new(config)).connect(name, socket).await.unwrap(), bytes).await
}

/// Offers a layout, if one is given, as a holder of the secret, and gives the node's.
async fn layout_after(node: &Node, offered: Option<&Layout>) -> Layout {
    let bytes = [hello(PROTOCOL), offer(offered)].concat();
    match &call(node, SECRET, SECRET, &bytes).await[..] {
        [Body::Hello(_), Body::Heartbeat(Heartbeat { layout: Some(it), .. })] => it.clone(),
        other => panic!("{other:?}"),
    }
}

fn offer(layout: Option<&Layout>) -> Vec<u8> {
    framed(Body::Heartbeat(Heartbeat { layout: layout.cloned(), ..Heartbeat::default() }))
}

/// A ring, and a layout that it would take from a member.
async fn ring_and_layout() -> (Ring, Layout) {
    let ring = Ring::builder(1).set("ring", RING).env("RINGBOX_SECRET", SECRET).start().await;
    let layout = layout_after(&ring.node(0), None).await;
    (ring, Layout { version: layout.version + 1000, ..layout })
}

/// A node takes layouts in the background, and never an older one after a newer.
async fn assert_not_taken(node: &Node, offered: Layout) {
    let older = Layout { version: offered.version - 1, ..offered };
    let is_taken = || async { layout_after(node, Some(&older)).await == older };
    eventually("the node to take an older layout from a member", is_taken).await;
}

#[tokio::test]
async fn a_peer_without_the_secret_learns_nothing_and_changes_nothing() {
    let (ring, newer) = ring_and_layout().await;
    let (node, guess) = (ring.node(0), "a guess at the secret of another ring");
    let bytes = [hello(PROTOCOL), offer(Some(&newer))].concat();
    assert_eq!(call(&node, guess, guess, &bytes).await, []);
    assert_eq!(call(&node, SECRET, guess, &bytes).await, []);

    let (mut plain, mut heard) = (TcpStream::connect(node.address("peer")).await.unwrap(), vec![]);
    plain.write_all(&bytes).await.unwrap();
    let _ = timeout(DEADLINE, plain.read_to_end(&mut heard)).await.unwrap();
    assert!(heard.len() <= 7, "more than a TLS alert: {heard:?}");

    assert_not_taken(&node, newer).await;
}

#[tokio::test]
async fn a_newer_protocol_and_an_oversized_frame_are_refused_and_change_nothing() {
    let (ring, newer) = ring_and_layout().await;
    let node = ring.node(0);
    let refusal = format!(
        "node a speaks peer protocol {PROTOCOL}, not {}; run the same release on every node",
        PROTOCOL + 1
    );
    let bytes = [hello(PROTOCOL + 1), offer(Some(&newer))].concat();
    assert_eq!(call(&node, SECRET, SECRET, &bytes).await, [Body::Refusal(refusal)]);

    let length = (FRAME_BYTES as u32 + 1).to_be_bytes().to_vec();
    let bytes = [hello(PROTOCOL), length, offer(Some(&newer))].concat();
    assert!(matches!(&call(&node, SECRET, SECRET, &bytes).await[..], [Body::Hello(_)]));
    assert_not_taken(&node, newer).await;
}

#[tokio::test]
async fn a_group_stops_at_an_entry_or_a_snapshot_that_it_does_not_understand_and_says_why() {
    use ringbox_proto::pb::raft::{self, entry::Payload, message::Kind};
    use ringbox_proto::pb::ring::{Mark, Past};
    use ringbox_proto::pb::rows::{Batch, Mutation};
    use ringbox_proto::pb::store::{Request, reply, request};

    let ring = Ring::builder(3).set("ring", RING).env("RINGBOX_SECRET", SECRET).start().await;
    let (ada, c) = (ring.sign_up("ada").await, ring.node("c"));
    let layout = layout_after(&c, None).await;
    let append = |entry| Kind::Append(raft::Append { entries: vec![entry], ..Default::default() });
    let batch = Batch { mutations: vec![Mutation { kind: None }], ..Default::default() };
    let writes = vec![raft::Write { batch: Some(batch), ..Default::default() }];
    let payload = Some(Payload::Proposal(raft::Proposal { writes }));
    let machine = Some(raft::Machine { level: 98, ..Default::default() });
    let unknown = [
        (append(raft::Entry { level: 99, ..Default::default() }), "entry of feature level 99"),
        (append(raft::Entry { payload, ..Default::default() }), "does not know"),
        (Kind::Snapshot(raft::SnapshotPage { machine, ..Default::default() }), "level 98"),
    ];
    let id = layout.members[0].id.clone();
    let hello = Hello { protocol: PROTOCOL, ring: RING.into(), id, level: 99, ..Hello::default() };
    // A caller whose history is shorter than that member's would be refused as rolled back.
    let mark = Some(Mark { run: 0, number: u64::MAX });
    let hello = Hello { past: Some(Past { mark, ..Past::default() }), ..hello };
    for (partition, (kind, cause)) in (0..).zip(unknown) {
        let kind = Some(request::Kind::Raft(raft::Message { partition, kind: Some(kind) }));
        let bytes = [Body::Hello(hello.clone()), Body::Request(Request { kind })].map(framed);
        match &call(&c, SECRET, SECRET, &bytes.concat()).await[..] {
            [_, Body::Reply(it)] if matches!(it.kind, Some(reply::Kind::Failure(_))) => {}
            other => panic!("{other:?}"),
        }
        let status = ring.wait_status(cause, |it| it["problems"].to_string().contains(cause)).await;
        assert_eq!(status["can_stop"], 0);
    }
    ring.wait_for_problem("replica_stopped", Some("c")).await;
    for row in 0..40 {
        c.api(&ada).put(&format!("/kv/{row}/cell")).body("the others go on").await.expect(200);
    }
}

#[tokio::test]
async fn a_caller_that_is_too_old_for_the_ring_is_refused_with_the_cause() {
    let (ring, _) = ring_and_layout().await;
    let old = Hello { protocol: PROTOCOL, ring: RING.into(), name: "z".into(), ..Hello::default() };
    match &call(&ring.node(0), SECRET, SECRET, &framed(Body::Hello(old))).await[..] {
        [Body::Refusal(why)] => assert!(why.contains("node z is too old for the ring"), "{why}"),
        other => panic!("{other:?}"),
    }
}
