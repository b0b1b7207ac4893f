//! Loopback ports that no other test, in this process or another, can take.
//!
//! Ports come in blocks, and whoever listens on a block's first port owns the rest of it. The
//! blocks lie below the range from which the kernel gives ports to outgoing connections, so a
//! node finds its own still free when it restarts.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::ops::Range;

use tokio::net::TcpSocket;

const BLOCK_PORTS: u16 = 9;
const BLOCKS: Range<u16> = 1340..3555;

/// Eight free ports, reserved until this is dropped.
#[derive(Debug)]
pub struct Ports {
    first: u16,
    _claim: TcpListener,
}

impl Ports {
    /// The address of the port with this index, from 0 to 7.
    pub fn address(&self, index: u16) -> SocketAddr {
        assert!(index < BLOCK_PORTS - 1, "a block has only {} ports", BLOCK_PORTS - 1);
        loopback(self.first + 1 + index)
    }
}

pub fn reserve_ports() -> Ports {
    let start = rand::random_range(BLOCKS);
    (start..BLOCKS.end)
        .chain(BLOCKS.start..start)
        .find_map(|block| {
            let first = block * BLOCK_PORTS;
            let claim = TcpListener::bind(loopback(first)).ok()?;
            (first + 1..first + BLOCK_PORTS).all(is_free).then_some(Ports { first, _claim: claim })
        })
        .expect("no block of loopback ports is free")
}

/// Binds without listening, so that a copy of the socket in a child being forked blocks nobody.
fn is_free(port: u16) -> bool {
    TcpSocket::new_v4()
        .and_then(|socket| {
            socket.set_reuseaddr(true)?;
            socket.bind(loopback(port))
        })
        .is_ok()
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}
