//! Opening a node's ports, and putting each door behind its own.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Result, anyhow};
use ringbox_node_base::App;
use ringbox_node_base::listen::bind;
use ringbox_node_imap as imap;
use ringbox_node_smtp as smtp;
use tokio::net::{TcpListener, lookup_host};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::config::{Address, NodeEntry};

pub const PEER_PORT: u16 = 7101;
pub const MAIL_PORTS: [(&str, u16); 6] = [
    ("smtp", 25),
    ("submission", 587),
    ("submissions", 465),
    ("imap", 143),
    ("imaps", 993),
    ("sieve", 4190),
];
/// What Debian has a machine's own name lead to.
pub const DEBIAN_OWN_ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 0, 1, 1);

/// The ports for users. They are opened before the node joins, so that one in use stops it early.
pub struct Doors {
    http: TcpListener,
    redirect: Option<TcpListener>,
    smtp: Vec<(smtp::Port, TcpListener)>,
    imap: Vec<(imap::Port, TcpListener)>,
    sieve: Option<TcpListener>,
}

impl Doors {
    pub async fn open(node: &NodeEntry) -> Result<Self> {
        let http = listen(node, "http", &node.http).await?;
        let mut doors =
            Self { http, redirect: None, smtp: Vec::new(), imap: Vec::new(), sieve: None };
        if let Some(address) = &node.redirect {
            doors.redirect = Some(listen(node, "redirect", address).await?);
        }
        for (key, address, port) in [
            ("smtp", &node.smtp, smtp::Port::Smtp),
            ("submission", &node.submission, smtp::Port::Submission),
            ("submissions", &node.submissions, smtp::Port::Submissions),
        ] {
            if let Some(address) = address {
                doors.smtp.push((port, listen(node, key, address).await?));
            }
        }
        for (key, address, port) in
            [("imap", &node.imap, imap::Port::Imap), ("imaps", &node.imaps, imap::Port::Imaps)]
        {
            if let Some(address) = address {
                doors.imap.push((port, listen(node, key, address).await?));
            }
        }
        if let Some(address) = &node.sieve {
            doors.sieve = Some(listen(node, "sieve", address).await?);
        }
        Ok(doors)
    }

    /// Each task ends after `stop`, once its door has finished what it had begun.
    pub fn serve(self, app: &App, stop: &CancellationToken) -> JoinSet<()> {
        let mut tasks = JoinSet::new();
        let routes = ringbox_node_web::routes(app).merge(ringbox_node_dav::routes());
        tasks.spawn(ringbox_node_http::serve(app.clone(), routes, self.http, stop.clone()));
        if let Some(listener) = self.redirect {
            tasks.spawn(ringbox_node_http::serve_redirects(app.clone(), listener, stop.clone()));
        }
        for (port, listener) in self.smtp {
            tasks.spawn(smtp::serve(app.clone(), listener, port, stop.clone()));
        }
        for (port, listener) in self.imap {
            tasks.spawn(imap::serve(app.clone(), listener, port, stop.clone()));
        }
        if let Some(listener) = self.sieve {
            tasks.spawn(ringbox_node_sieve::serve(app.clone(), listener, stop.clone()));
        }
        tasks
    }
}

/// Opens the port that `node` has under `key`.
pub async fn listen(node: &NodeEntry, key: &str, address: &Address) -> Result<TcpListener> {
    let failure = |cause: io::Error, advice: &str| {
        anyhow!("node {} cannot listen on {address} ({key:?}): {cause}; {advice}", node.name)
    };
    let candidates: Vec<SocketAddr> = match node.bind {
        Some(ip) => vec![(ip, address.port).into()],
        None => lookup_host((address.host.as_str(), address.port))
            .await
            .map_err(|cause| failure(cause, "check the host's name in nodes.json"))?
            .collect(),
    };
    let mut outcome = Err(ErrorKind::AddrNotAvailable.into());
    for candidate in candidates {
        outcome = bind(candidate);
        match &outcome {
            // Debian gives a machine's own name the address 127.0.1.1.
            Ok(_)
                if candidate.ip().is_loopback()
                    && !address.is_loopback()
                    && node.bind.is_none() =>
            {
                tracing::warn!(
                    "{} is a loopback address here, which other machines cannot reach; add \
                     \"bind\": \"0.0.0.0\" to this node in nodes.json",
                    address.host
                );
                break;
            }
            Ok(_) => break,
            Err(cause) if cause.kind() == ErrorKind::AddrInUse => break,
            Err(_) => {}
        }
    }
    outcome.map_err(|cause| {
        let advice = match cause.kind() {
            ErrorKind::AddrInUse => {
                "stop what is using the port (perhaps this node runs already), or choose another \
                 in nodes.json"
            }
            ErrorKind::PermissionDenied => {
                "a port below 1024 needs the capability CAP_NET_BIND_SERVICE, which root has"
            }
            _ => {
                "check that --name is this machine's node; behind NAT, add \"bind\": \"0.0.0.0\" \
                 to it in nodes.json"
            }
        };
        failure(cause, advice)
    })
}

/// Listens at those other addresses of the node's `peer` name that this machine has, since its peers
/// may be able to reach only one of them.
pub async fn listen_for_peers_beside(node: &NodeEntry, first: SocketAddr) -> Vec<TcpListener> {
    if node.bind.is_some() {
        return Vec::new();
    }
    let addresses = lookup_host((node.peer.host.as_str(), node.peer.port)).await;
    let others = addresses.into_iter().flatten().filter(|address| *address != first);
    others.filter_map(|address| bind(address).ok()).collect()
}
