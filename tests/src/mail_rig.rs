//! The rest of the mail world, on loopback: a resolver, other servers, and an SMTP client.
//!
//! A ring built by [`Internet::ring`] asks only that resolver, which knows only what the test
//! publishes, so nothing that it sends can leave the machine.

mod authority;
mod client;
mod policy_host;
mod receiver;
mod resolver;
mod scripted;
mod tls;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU8, Ordering};

use serde_json::Value;
use tokio::net::TcpSocket;

pub use self::authority::Authority;
pub use self::client::Smtp;
pub use self::policy_host::PolicyHost;
pub use self::receiver::{Manner, Receiver, Taken, Tls};
pub use self::resolver::Resolver;
pub use self::scripted::{Answer, Heard, Scripted, Visits};
use crate::{Api, Ports, Ring, RingBuilder, eventually, reserve_ports};

pub struct Internet {
    pub dns: Resolver,
    /// The resolver's, and the one that every server has on its own address.
    ports: Ports,
    hosts: AtomicU8,
}

impl Internet {
    pub async fn start() -> Self {
        let ports = reserve_ports();
        Self { dns: Resolver::start(ports.address(0)).await, ports, hosts: AtomicU8::new(0) }
    }

    pub fn ring(&self, nodes: usize) -> RingBuilder {
        Ring::builder(nodes)
            .mail_ports()
            .set("mail.dns", self.ports.address(0).to_string())
            .set("mail.remote_port", self.ports.address(1).port())
            .set("mail.allow_private_targets", true)
    }

    /// Starts a mail server, and publishes its address under `host`. The first is on 127.0.0.1.
    pub fn server(&self, host: &str, manner: Manner) -> Receiver {
        Receiver::start(self.closed_port(host), manner)
    }

    /// Like [`Self::server`], for one whose every answer `script` chooses.
    pub fn scripted(
        &self,
        host: &str,
        script: impl Fn(&Heard) -> Answer + Send + Sync + 'static,
    ) -> Scripted {
        Scripted::start(self.closed_port(host), script)
    }

    /// Publishes an address under `host` that refuses connections while the socket is kept.
    pub fn closed_port(&self, host: &str) -> TcpSocket {
        let ip = Ipv4Addr::new(127, 0, 0, 1 + self.hosts.fetch_add(1, Ordering::Relaxed));
        self.closed_port_at(host, ip.into())
    }

    /// The same at `ip`. Binding comes first, and shows that the address is this machine's.
    pub fn closed_port_at(&self, host: &str, ip: IpAddr) -> TcpSocket {
        let socket = if ip.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(SocketAddr::new(ip, self.ports.address(1).port())).unwrap();
        self.dns.publish(host, ip.into());
        socket
    }
}

/// A small message with CRLF line ends, whose `Message-ID` is made of its subject.
pub fn letter(from: &str, subject: &str) -> String {
    let id = subject.replace(' ', ".");
    format!("From: <{from}>\r\nSubject: {subject}\r\nMessage-ID: <{id}@rig.test>\r\n\r\nHello.\r\n")
}

/// The entries of a mailbox's listing, newest first.
pub async fn listing(api: &Api, mailbox: &str) -> Vec<Value> {
    let (mut all, mut after) = (Vec::new(), String::new());
    loop {
        let request = api.get(&format!("/mailboxes/{mailbox}/messages")).query("after", after);
        let page = request.await.expect(200).json();
        all.extend_from_slice(page["messages"].as_array().unwrap());
        let Some(next) = page["next"].as_str() else { return all };
        after = next.to_owned();
    }
}

/// Waits for a message whose source holds `text`, and gives the source.
pub async fn source_with(api: &Api, mailbox: &str, text: &str) -> String {
    eventually(&format!("{text:?} in {mailbox}"), || async {
        for entry in listing(api, mailbox).await {
            let route = format!("/mailboxes/{mailbox}/messages/{}/raw", entry["uid"]);
            let source = api.get(&route).await.expect(200).text();
            if source.contains(text) {
                return Some(source);
            }
        }
        None
    })
    .await
}
