//! A TCP relay between the nodes of a ring, which makes their links narrow and long.
//!
//! Each node has an uplink and a downlink that all its peer connections share, whichever end opened
//! them. Each of the two has one first-in, first-out buffer, as a home router has: a sender that
//! fills it delays everyone's bytes. Clients still reach the nodes directly.
//!
//! ```text
//! let ring = Ring::builder(3).build();
//! let relay = Relay::between(&ring);
//! ring.start_all().await;
//! relay.shape("c", Shape::megabits(5).delayed(80));
//! ```
//!
//! The relay listens at the `peer` address that `nodes.json` lists, and `bind` has the node listen
//! on the same port of its own IP address. It runs on a thread of its own, so a busy test does not
//! hold it up.

use std::collections::HashMap;
use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};

use crate::{Node, Ring};

/// Where the relay listens for a node that is at 127.0.0.1.
const LOOPBACK_FRONT: Ipv4Addr = Ipv4Addr::new(127, 0, 0, 2);
const SMALLEST_PACKET: usize = 512;
const LARGEST_PACKET: usize = 32 << 10;
/// A packet takes a hundredth of a second on the narrowest link of its way, or less.
const PACKETS_A_SECOND: u64 = 100;
/// The packets of one connection that may be on a link or in its buffer.
const PACKETS_UNDER_WAY: usize = 256;
const LOOK_EVERY: Duration = Duration::from_millis(20);

/// One direction of a node's link. The default is as fast as loopback.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shape {
    pub bytes_a_second: Option<u64>,
    /// Added to every byte, so a round trip grows by twice as much.
    pub delay: Duration,
    /// How long bytes queue at most. Beyond that, senders are held up.
    pub buffer: Duration,
}

impl Shape {
    pub fn megabits(rate: u64) -> Self {
        Self::kilobits(1000 * rate)
    }

    /// Its buffer holds a second, which is usual in a cheap modem.
    pub fn kilobits(rate: u64) -> Self {
        Self { bytes_a_second: Some(125 * rate), buffer: Duration::from_secs(1), ..Self::default() }
    }

    #[must_use]
    pub fn delayed(self, milliseconds: u64) -> Self {
        Self { delay: Duration::from_millis(milliseconds), ..self }
    }
}

#[derive(Default)]
struct Wire {
    shape: Shape,
    /// When the last byte in its buffer will have been sent.
    free_at: Option<Instant>,
    bytes: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Direction {
    Up,
    Down,
}

/// A wire, by its node's name. A caller that is no node has the empty name.
type WireName = (String, Direction);

#[derive(Default)]
struct State {
    nodes: HashMap<String, Node>,
    wires: HashMap<WireName, Wire>,
    /// Pairs of a caller and the node that it cannot call. A pair may be here more than once.
    cuts: Vec<(String, String)>,
}

type Shared = Arc<Mutex<State>>;

/// Dropping it breaks every connection that it carries.
pub struct Relay {
    state: Shared,
    listeners: Mutex<HashMap<SocketAddr, JoinHandle<()>>>,
    runtime: Option<Runtime>,
}

/// Connections on which nothing moves, until this is dropped.
pub struct Cut(Shared, (String, String));

impl Default for Relay {
    fn default() -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        Self { state: Shared::default(), listeners: Mutex::default(), runtime: Some(runtime) }
    }
}

impl Relay {
    /// Carries the peer connections of all the ring's nodes, which must not have been started.
    pub fn between(ring: &Ring) -> Self {
        let relay = Self::default();
        ring.nodes().iter().for_each(|node| relay.carry(ring, node));
        relay
    }

    /// Puts the relay in front of a listed node, from that node's next start on. Call it again
    /// whenever the node has been listed anew, as by [`Link::plug_in`](crate::network::Link::plug_in).
    ///
    /// For a node in a namespace, the relay listens on the router's end of its link. Its packets
    /// then still meet a `Throttle`, but not a `Link::cut_to`: use [`Self::cut`].
    pub fn carry(&self, ring: &Ring, node: &Node) {
        let own = node.address("peer");
        let IpAddr::V4(ip) = own.ip() else { panic!("the relay carries only IPv4") };
        let [a, b, c, _] = ip.octets();
        let front_ip = if ip == Ipv4Addr::LOCALHOST { LOOPBACK_FRONT } else { [a, b, c, 1].into() };
        let front = SocketAddr::from((front_ip, own.port()));

        let config = ring.config();
        let mut entries = config["nodes"].as_array().unwrap().iter();
        let index = entries.position(|entry| entry["name"] == node.name()).expect("not listed");
        ring.set(&format!("nodes.{index}.peer"), front.to_string());
        ring.set(&format!("nodes.{index}.bind"), ip.to_string());

        self.state.lock().unwrap().nodes.insert(node.name().to_owned(), node.clone());
        self.listeners.lock().unwrap().entry(front).or_insert_with(|| {
            let listener = std::net::TcpListener::bind(front).expect("the relay cannot listen");
            listener.set_nonblocking(true).unwrap();
            let serving = accept(self.state.clone(), listener, node.name().to_owned(), own);
            self.runtime.as_ref().unwrap().spawn(serving)
        });
    }

    /// Gives both directions of a node's link this shape, at once.
    pub fn shape(&self, node: &str, shape: Shape) {
        self.shape_each_way(node, shape, shape);
    }

    /// `up` is for what the node sends, and `down` for what it receives.
    pub fn shape_each_way(&self, node: &str, up: Shape, down: Shape) {
        let mut state = self.state.lock().unwrap();
        for (direction, shape) in [(Direction::Up, up), (Direction::Down, down)] {
            let wire = state.wires.entry((node.to_owned(), direction)).or_default();
            (wire.shape, wire.free_at) = (shape, None);
        }
    }

    /// Stops the connections that `caller` opens to `called`, in silence and in both directions.
    pub fn cut(&self, caller: &str, called: &str) -> Cut {
        let pair = (caller.to_owned(), called.to_owned());
        self.state.lock().unwrap().cuts.push(pair.clone());
        Cut(self.state.clone(), pair)
    }

    /// The bytes that the node has sent to its peers so far.
    pub fn sent_by(&self, node: &str) -> u64 {
        self.bytes(node, Direction::Up)
    }

    pub fn received_by(&self, node: &str) -> u64 {
        self.bytes(node, Direction::Down)
    }

    fn bytes(&self, node: &str, direction: Direction) -> u64 {
        let state = self.state.lock().unwrap();
        state.wires.get(&(node.to_owned(), direction)).map_or(0, |wire| wire.bytes)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

impl Drop for Cut {
    fn drop(&mut self) {
        let cuts = &mut self.0.lock().unwrap().cuts;
        if let Some(index) = cuts.iter().position(|pair| *pair == self.1) {
            cuts.swap_remove(index);
        }
    }
}

async fn accept(state: Shared, listener: std::net::TcpListener, called: String, own: SocketAddr) {
    let listener = TcpListener::from_std(listener).unwrap();
    loop {
        match listener.accept().await {
            Ok((socket, _)) => drop(tokio::spawn(pass(state.clone(), socket, called.clone(), own))),
            Err(_) => sleep(LOOK_EVERY).await,
        }
    }
}

async fn pass(state: Shared, near: TcpStream, called: String, own: SocketAddr) -> Option<()> {
    let far = TcpStream::connect(own).await.ok()?;
    near.set_nodelay(true).and(far.set_nodelay(true)).ok()?;
    let ends = (near.peer_addr().ok()?, near.local_addr().ok()?);
    let nodes: Vec<_> = state.lock().unwrap().nodes.values().cloned().collect();
    let caller = tokio::task::spawn_blocking(move || caller_among(&nodes, ends.0, ends.1));
    let call = (caller.await.ok()?.unwrap_or_default(), called);

    let ((from_caller, to_caller), (from_called, to_called)) =
        (near.into_split(), far.into_split());
    let way = |from: &str, to: &str| Way {
        state: state.clone(),
        call: call.clone(),
        wires: [(from.to_owned(), Direction::Up), (to.to_owned(), Direction::Down)],
    };
    tokio::join!(
        way(&call.0, &call.1).run(from_caller, to_called),
        way(&call.1, &call.0).run(from_called, to_caller)
    );
    Some(())
}

/// The name of the node that opened a connection. A node in a namespace is known by its address. On
/// loopback, it is the one whose process has the socket open.
fn caller_among(nodes: &[Node], from: SocketAddr, to: SocketAddr) -> Option<String> {
    if from.ip() != IpAddr::from(Ipv4Addr::LOCALHOST) {
        let node = nodes.iter().find(|node| node.address("peer").ip() == from.ip())?;
        return Some(node.name().to_owned());
    }
    let ports = [from, to].map(|end| format!(":{:04X}", end.port()));
    let inode_in_table = |_| {
        fs::read_to_string("/proc/net/tcp").ok()?.lines().find_map(|line| {
            let words: Vec<_> = line.split_whitespace().collect();
            let is_it = words[1].ends_with(&ports[0]) && words[2].ends_with(&ports[1]);
            (is_it && words[9] != "0").then(|| words[9].to_owned())
        })
    };
    // The kernel may leave out a line if other sockets come and go while the table is read.
    let socket = format!("socket:[{}]", (0..3).find_map(inode_in_table)?);
    let has_socket = |node: &&Node| {
        let files = node.try_pid().and_then(|pid| fs::read_dir(format!("/proc/{pid}/fd")).ok());
        let mut targets = files.into_iter().flatten().flatten().map(|it| fs::read_link(it.path()));
        targets.any(|target| target.is_ok_and(|target| target.as_os_str() == socket.as_str()))
    };
    Some(nodes.iter().find(has_socket)?.name().to_owned())
}

/// Bytes, and when they reach the far end of the wire that they are on.
type Packet = (Vec<u8>, Instant);

/// One direction of one connection: the sender's uplink, and then the receiver's downlink.
struct Way {
    state: Shared,
    call: (String, String),
    wires: [WireName; 2],
}

impl Way {
    async fn run(self, mut from: OwnedReadHalf, mut to: OwnedWriteHalf) {
        let (uplink, mut after_uplink) = mpsc::channel(PACKETS_UNDER_WAY);
        let (downlink, mut after_downlink) = mpsc::channel::<Packet>(PACKETS_UNDER_WAY);
        let way = &self;
        let read = async move {
            let mut buffer = vec![0; LARGEST_PACKET];
            loop {
                from.readable().await.ok()?;
                let length = from.read(&mut buffer[..way.packet_bytes()]).await.ok()?;
                let packet = (length > 0).then(|| buffer[..length].to_vec())?;
                way.transmit(&way.wires[0], packet, &uplink).await?;
            }
        };
        let route = async move {
            loop {
                let (packet, arrival) = after_uplink.recv().await?;
                wait_until(arrival).await;
                way.transmit(&way.wires[1], packet, &downlink).await?;
            }
        };
        let write = async move {
            loop {
                let next = after_downlink.recv().await;
                while way.is_cut() {
                    sleep(LOOK_EVERY).await;
                }
                let (packet, arrival) = next?;
                wait_until(arrival).await;
                to.write_all(&packet).await.ok()?;
            }
        };
        let _: (Option<()>, Option<()>, Option<()>) = tokio::join!(read, route, write);
    }

    fn is_cut(&self) -> bool {
        self.state.lock().unwrap().cuts.contains(&self.call)
    }

    fn packet_bytes(&self) -> usize {
        let state = self.state.lock().unwrap();
        let rates =
            self.wires.iter().filter_map(|name| state.wires.get(name)?.shape.bytes_a_second);
        let bytes = rates.min().map_or(LARGEST_PACKET, |rate| (rate / PACKETS_A_SECOND) as usize);
        bytes.clamp(SMALLEST_PACKET, LARGEST_PACKET)
    }

    /// Puts a packet in a wire's buffer, and returns once the buffer has room for another.
    async fn transmit(
        &self,
        wire: &WireName,
        packet: Vec<u8>,
        onward: &mpsc::Sender<Packet>,
    ) -> Option<()> {
        let place = onward.reserve().await.ok()?;
        let (sent, shape) = {
            let mut state = self.state.lock().unwrap();
            let (wire, now) = (state.wires.entry(wire.clone()).or_default(), Instant::now());
            let rate = wire.shape.bytes_a_second;
            let seconds = rate.map_or(0.0, |rate| packet.len() as f64 / rate as f64);
            let sent = wire.free_at.unwrap_or(now).max(now) + Duration::from_secs_f64(seconds);
            (wire.free_at, wire.bytes) = (Some(sent), wire.bytes + packet.len() as u64);
            (sent, wire.shape)
        };
        place.send((packet, sent + shape.delay));
        wait_until(sent - shape.buffer).await;
        Some(())
    }
}

/// A timer would round even a time that has passed up to the next millisecond.
async fn wait_until(time: Instant) {
    if time > Instant::now() {
        sleep_until(time).await;
    }
}
