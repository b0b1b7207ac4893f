//! The accept loop of every port for users, with a bound on its connections, in all and from one
//! client.
//!
//! A connection holds its files until its socket is closed, and one that is pushed out is waited
//! for, so no flood can take a port past its share.

use std::collections::HashMap;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use ringbox_proto::limits::ports::{IDLE_TO_GIVE_WAY, REFUSAL_WAIT};
use ringbox_store::Store;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, Id, JoinSet};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::{MailStream, bind};
use crate::sockets::{Place, Share};

/// The rest after a failed `accept`, which most often means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
const REOPEN_PAUSE: Duration = Duration::from_secs(1);

/// The way into one port.
pub struct Gate {
    pub share: Arc<Share>,
    pub connections: usize,
    /// From one IPv4 address or IPv6 /64. Loopback is exempt, as a local proxy speaks for many.
    pub connections_per_client: usize,
    /// The most files that one connection has open, its socket included.
    pub files_each: u32,
    pub when_full: WhenFull,
    /// How long sessions get to end once the port has closed.
    pub grace: Duration,
}

pub enum WhenFull {
    /// The newcomer is sent these words, under TLS if the port starts with it.
    Refuse(&'static str, Option<TlsAcceptor>),
    /// An idle connection is closed, for a protocol whose clients take no harm from that. If there
    /// is none, the newcomer still gets a short session, which is told that it is not admitted.
    CloseIdle,
}

/// A new connection.
pub struct Arrival {
    pub socket: TcpStream,
    /// An IPv4-mapped peer is given as IPv4.
    pub peer: SocketAddr,
    pub is_admitted: bool,
    pub activity: Activity,
    /// Cancelled when the port closes. The session should then end, or it is dropped.
    pub closing: CancellationToken,
}

/// The tasks of some connections, and what each holds.
struct Sessions<T> {
    tasks: JoinSet<()>,
    open: HashMap<Id, Session<T>>,
}

struct Session<T> {
    task: AbortHandle,
    client: IpAddr,
    held: T,
}

type Admitted = Sessions<(Place, Activity)>;
/// Each with the time when it came.
type Refused = Sessions<Instant>;

impl Gate {
    /// Runs `session` for each connection until `stop`.
    pub async fn serve<S, F>(&self, listener: TcpListener, stop: CancellationToken, mut session: S)
    where
        S: FnMut(Arrival) -> F,
        F: Future<Output = ()> + Send + 'static,
    {
        let (mut admitted, mut refused) = (Admitted::new(), Refused::new());
        loop {
            let accepted = tokio::select! {
                biased;
                () = stop.cancelled() => break,
                Some(_) = admitted.next_ended() => continue,
                Some(_) = refused.next_ended() => continue,
                accepted = listener.accept() => accepted,
            };
            let (socket, peer) = match accepted {
                Ok((socket, peer)) => {
                    (socket, SocketAddr::new(peer.ip().to_canonical(), peer.port()))
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            let _ = socket.set_nodelay(true);
            let client = client_of(peer.ip());
            let place = self.find_place(&mut admitted, peer.ip()).await;
            let (is_admitted, activity) = (place.is_some(), Activity::new());
            let arrival = Arrival {
                socket,
                peer,
                is_admitted,
                activity: activity.clone(),
                closing: stop.clone(),
            };
            let has_room_to_refuse = refused.open.len() < self.share.refusals;
            match (place, &self.when_full) {
                (Some(place), _) => admitted.spawn(client, (place, activity), session(arrival)),
                (None, WhenFull::CloseIdle) => {
                    if !has_room_to_refuse && let Some(id) = refused.oldest_of_largest_crowd() {
                        refused.end(id).await;
                    }
                    refused.spawn(client, Instant::now(), timeout(REFUSAL_WAIT, session(arrival)));
                }
                (None, WhenFull::Refuse(words, tls)) if has_room_to_refuse => {
                    let refusal = refuse(arrival.socket, words, tls.clone());
                    refused.spawn(client, Instant::now(), timeout(REFUSAL_WAIT, refusal));
                }
                (None, WhenFull::Refuse(words, None)) => {
                    // The socket does not block, and its empty send buffer takes a short reply.
                    let _ = arrival.socket.into_std().and_then(|mut it| it.write(words.as_bytes()));
                }
                (None, WhenFull::Refuse(_, Some(_))) => {}
            }
        }
        drop(listener);
        let drained = async { while admitted.next_ended().await.is_some() {} };
        let _ = timeout(self.grace, drained).await;
    }

    /// Like [`serve`](Self::serve), but nothing listens while the node takes no clients. A mail
    /// program tries a name's next address only when connecting fails, and never for a greeting.
    pub async fn serve_while_taking_clients<S, F>(
        &self,
        store: &Store,
        mut listener: TcpListener,
        stop: CancellationToken,
        mut session: S,
    ) where
        S: FnMut(Arrival) -> F,
        F: Future<Output = ()> + Send + 'static,
    {
        let address = listener.local_addr();
        loop {
            let closing = stop.child_token();
            let close_in_time = async {
                closing.run_until_cancelled(store.until_takes_clients_is(false)).await;
                closing.cancel();
            };
            tokio::join!(biased; close_in_time, self.serve(listener, closing.clone(), &mut session));
            match stop.run_until_cancelled(self.reopen(store, &address)).await {
                Some(reopened) => listener = reopened,
                None => return,
            }
        }
    }

    /// Another program may have taken the port meanwhile, and may let go of it again.
    async fn reopen(&self, store: &Store, address: &io::Result<SocketAddr>) -> TcpListener {
        loop {
            store.until_takes_clients_is(true).await;
            let bound = address.as_ref().map_err(|it| it.kind().into()).and_then(|it| bind(*it));
            let failure = bound.as_ref().err().map(ToString::to_string);
            let earlier = std::mem::replace(&mut *self.share.failure.lock(), failure);
            match bound {
                Ok(listener) => return listener,
                Err(error) if earlier.is_none() => {
                    tracing::warn!(port = self.share.port, %error, "cannot open a port again");
                }
                Err(_) => {}
            }
            sleep(REOPEN_PAUSE).await;
        }
    }

    async fn find_place(&self, admitted: &mut Admitted, peer: IpAddr) -> Option<Place> {
        let client = client_of(peer);
        let is_crowding = !peer.is_loopback()
            && admitted.open.values().filter(|session| session.client == client).count()
                >= self.connections_per_client;
        if !is_crowding {
            if admitted.open.len() < self.connections
                && let Some(place) = self.share.take(self.files_each)
            {
                return Some(place);
            }
            if matches!(self.when_full, WhenFull::CloseIdle)
                && let Some(id) = admitted.longest_idle()
                && let Some((place, _)) = admitted.end(id).await
            {
                return Some(place);
            }
        }
        self.share.note_refusal(!is_crowding);
        None
    }
}

impl<T> Sessions<T> {
    fn new() -> Self {
        Self { tasks: JoinSet::new(), open: HashMap::new() }
    }

    fn spawn(&mut self, client: IpAddr, held: T, session: impl Future + Send + 'static) {
        let task = self.tasks.spawn(async move { drop(session.await) });
        self.open.insert(task.id(), Session { task, client, held });
    }

    /// `None` if no session is open. Cancel-safe.
    async fn next_ended(&mut self) -> Option<(Id, T)> {
        let ended = self.tasks.join_next_with_id().await?;
        let id = ended.map_or_else(|failure| failure.id(), |(id, ())| id);
        Some((id, self.open.remove(&id)?.held))
    }

    /// Drops a session, and gives what it held once its socket is closed.
    async fn end(&mut self, id: Id) -> Option<T> {
        self.open.get(&id)?.task.abort();
        loop {
            let (ended, held) = self.next_ended().await?;
            if ended == id {
                return Some(held);
            }
        }
    }
}

impl Admitted {
    /// On a port that is busy, a connection that has only just fallen idle, or has only just come,
    /// is about to be used. So it is spared, unless it is one of an idle crowd.
    fn longest_idle(&self) -> Option<Id> {
        let idle = self.open.iter().filter_map(|(id, it)| Some((it.held.1.idle_since()?, *id)));
        let idle: Vec<_> = idle.collect();
        let (since, id) = idle.iter().min_by_key(|(since, _)| *since)?;
        (since.elapsed() >= IDLE_TO_GIVE_WAY || idle.len() > self.open.len() / 2).then_some(*id)
    }
}

impl Refused {
    fn oldest_of_largest_crowd(&self) -> Option<Id> {
        let mut crowds = HashMap::<IpAddr, usize>::new();
        for session in self.open.values() {
            *crowds.entry(session.client).or_default() += 1;
        }
        let rank = |it: &Session<Instant>| (crowds[&it.client], std::cmp::Reverse(it.held));
        self.open.iter().max_by_key(|(_, session)| rank(session)).map(|(id, _)| *id)
    }
}

async fn refuse(
    socket: TcpStream,
    words: &'static str,
    tls: Option<TlsAcceptor>,
) -> io::Result<u64> {
    let mut stream = MailStream::plain(socket);
    if let Some(tls) = tls {
        stream = stream.accept_tls(&tls).await?;
    }
    stream.write_all(words.as_bytes()).await?;
    stream.shutdown().await?;
    // To close with bytes unread would reset the connection, and could lose the reply.
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
}

fn client_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
    }
}

/// A connection is idle from its start until its first request has begun, and again once every
/// reply has been handed to the kernel.
#[derive(Clone)]
pub struct Activity(Arc<Mutex<State>>);

struct State {
    requests: usize,
    idle_since: Option<Instant>,
}

/// Counts a request as under way until it is dropped.
pub struct Busy(Activity);

impl Activity {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(State { requests: 0, idle_since: Some(Instant::now()) })))
    }

    pub fn begin_request(&self) -> Busy {
        let mut state = self.0.lock();
        state.requests += 1;
        state.idle_since = None;
        Busy(self.clone())
    }

    /// Says that nothing which was written is still in a buffer of this process.
    pub fn note_flushed(&self) {
        let mut state = self.0.lock();
        if state.requests == 0 {
            state.idle_since.get_or_insert_with(Instant::now);
        }
    }

    pub(super) fn idle_since(&self) -> Option<Instant> {
        self.0.lock().idle_since
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.0.lock().requests -= 1;
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;
    use crate::sockets::Sockets;

    async fn greeting(address: SocketAddr) -> (TcpStream, [u8; 4]) {
        let mut socket = TcpStream::connect(address).await.unwrap();
        let mut word = [0; 4];
        socket.read_exact(&mut word).await.unwrap();
        (socket, word)
    }

    #[tokio::test]
    async fn a_full_port_says_so_and_recovers() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let gate = Gate {
            share: Sockets::measure(1).share_for("smtp"),
            connections: 1,
            connections_per_client: 1,
            files_each: 1,
            when_full: WhenFull::Refuse("busy", None),
            grace: Duration::ZERO,
        };
        let session = |mut arrival: Arrival| async move {
            arrival.socket.write_all(b"open").await.unwrap();
            let _ = arrival.socket.read_u8().await;
        };
        tokio::spawn(async move { gate.serve(listener, CancellationToken::new(), session).await });
        let (first, word) = greeting(address).await;
        assert_eq!(&word, b"open");
        assert_eq!(&greeting(address).await.1, b"busy");
        drop(first);
        let reopened = async { while &greeting(address).await.1 != b"open" {} };
        tokio::time::timeout(Duration::from_secs(30), reopened).await.unwrap();
    }
}
