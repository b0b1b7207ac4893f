//! Delay on the links of a private network, for kernels that have no netem.
//!
//! The router sends the packets that are to be delayed into a dead end. Two threads pick them up
//! there and send them on when they are due. So connections that are open are delayed too, and TCP
//! sees the real round trip. A cut still drops a packet, since its rule comes first.

use std::io::Read;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Weak, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, Protocol, Socket, Type};

use super::{Link, run};

/// After those of all cuts.
const RULE: &str = "preference 31000 table 100";
const ETHERNET_TYPE_IPV4: u16 = 0x0800;
const PROTOCOL_TCP: u8 = 6;
const PROTOCOL_RAW: i32 = 255;
/// Linux starts a packet at 64, so only one that has been routed into the dead end has this.
const ROUTED_TTL: u8 = 63;
const LOOK_EVERY: Duration = Duration::from_millis(100);

/// All that some machines send to other machines arrives late, until this is dropped. There can be
/// only one at a time.
pub struct Delay {
    rules: Vec<String>,
    _lasts: Arc<()>,
}

impl Delay {
    pub fn new(senders: &[&Link], time: Duration) -> Self {
        // With one segment a packet, none is too large to be sent on.
        run("ip link add name delayed gso_max_segs 1 arp off up type veth peer name dead-end");
        run("ip link set dead-end up");
        run("ip route add default dev delayed table 100");
        let ipv4 = Protocol::from(i32::from(ETHERNET_TYPE_IPV4.to_be()));
        let inlet = Socket::new(Domain::PACKET, Type::DGRAM, Some(ipv4)).unwrap();
        inlet.set_read_timeout(Some(LOOK_EVERY)).and(inlet.set_recv_buffer_size(4 << 20)).unwrap();
        let outlet = Socket::new(Domain::IPV4, Type::RAW, Some(PROTOCOL_RAW.into())).unwrap();
        let (lasts, (hold, held)) = (Arc::new(()), mpsc::channel());
        let is_lasting = Arc::downgrade(&lasts);
        thread::spawn(move || pick_up(&inlet, time, &is_lasting, &hold));
        thread::spawn(move || held.into_iter().for_each(|packet| send_on(&outlet, packet)));
        let rules: Vec<_> = senders.iter().map(|it| format!("iif to-{} {RULE}", it.name)).collect();
        rules.iter().for_each(|rule| run(&format!("ip rule add {rule}")));
        Self { rules, _lasts: lasts }
    }
}

impl Drop for Delay {
    fn drop(&mut self) {
        self.rules.iter().for_each(|rule| run(&format!("ip rule delete {rule}")));
        run("ip link delete delayed");
    }
}

type Held = (Instant, Vec<u8>);

fn pick_up(mut inlet: &Socket, time: Duration, lasts: &Weak<()>, hold: &mpsc::Sender<Held>) {
    let mut packet = [0; 2048];
    while lasts.strong_count() > 0 {
        if let Ok(length) = inlet.read(&mut packet)
            && (packet[8], packet[9]) == (ROUTED_TTL, PROTOCOL_TCP)
        {
            hold.send((Instant::now() + time, packet[..length].to_vec())).unwrap();
        }
    }
}

fn send_on(outlet: &Socket, (due, mut packet): Held) {
    thread::sleep(due.saturating_duration_since(Instant::now()));
    set_tcp_checksum(&mut packet);
    let to = Ipv4Addr::from(*packet[16..].first_chunk::<4>().unwrap());
    // A full queue drops it, as any router would.
    let _ = outlet.send_to(&packet, &SocketAddr::from((to, 0)).into());
}

/// Between virtual devices the kernel leaves the checksum out (RFC 9293, section 3.1).
fn set_tcp_checksum(packet: &mut [u8]) {
    let (header, segment) = packet.split_at_mut(usize::from(packet[0] & 0xf) * 4);
    segment[16..18].fill(0);
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let words = header[12..20].chunks(2).chain(segment.chunks(2)).map(word);
    let mut sum = words.sum::<u32>() + u32::from(PROTOCOL_TCP) + segment.len() as u32;
    while sum > 0xffff {
        sum = (sum >> 16) + (sum & 0xffff);
    }
    segment[16..18].copy_from_slice(&(!(sum as u16)).to_be_bytes());
}
