//! A new node's entry in `nodes.json`: its host, the standard ports, and where they listen.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::{Value, json};
use tokio::net::{UdpSocket, lookup_host};

use crate::cli::doors::{self, DEBIAN_OWN_ADDRESS, MAIL_PORTS, PEER_PORT};
use crate::config::{self, Address, NodeEntry};

const WEB_PORTS: [(&str, u16); 2] = [("http", 443), ("redirect", 80)];

pub fn peer_at(host: &str) -> Result<Address> {
    let host =
        Address::parse_host(host).map_err(|why| anyhow!("--host: {why}; give it with no port"))?;
    let peer = Address { host, port: PEER_PORT };
    if peer.is_wildcard() {
        bail!(
            "--host is the address at which the other machines reach this one, so not {}",
            peer.host
        );
    }
    Ok(peer)
}

/// The address from which this machine would call one of these. Nothing is sent.
pub async fn own_address_towards(others: &[String]) -> Result<String> {
    for other in others {
        for other in lookup_host(other).await.into_iter().flatten() {
            if let Ok(socket) = UdpSocket::bind((every_address(&[other]), 0)).await
                && socket.connect(other).await.is_ok()
            {
                return Ok(socket.local_addr()?.ip().to_string());
            }
        }
    }
    bail!("this machine has no route to {}", others.join(" or "))
}

/// The entry of a node whose ports are all free.
pub async fn make(name: &str, peer: &Address, bind: Option<IpAddr>) -> Result<Value> {
    let mut entry = json!({"name": name, "peer": peer.to_string(), "tls": "ring"});
    for (key, port) in WEB_PORTS.into_iter().chain(MAIL_PORTS) {
        entry[key] = Address { host: peer.host.clone(), port }.to_string().into();
    }
    let bind = if bind.is_some() { bind } else { usual_bind(peer).await? };
    if let Some(bind) = bind {
        entry["bind"] = bind.to_string().into();
    }
    let file = config::parse_merged(&json!({"ring": "new", "nodes": [entry]}), Path::new(""));
    try_ports(&file.map_err(|mistake| anyhow!(mistake))?.nodes[0]).await?;
    Ok(entry)
}

pub async fn try_ports(node: &NodeEntry) -> Result<()> {
    for (key, address) in node.ports() {
        doors::listen(node, key, address).await?;
    }
    Ok(())
}

/// Every address, since one may float here. Nodes on loopback share a machine, so each keeps to its own.
async fn usual_bind(peer: &Address) -> Result<Option<IpAddr>> {
    let host = peer.host.as_str();
    let found =
        lookup_host((host, 0)).await.with_context(|| format!("--host: cannot look up {host}"))?;
    let found: Vec<_> = found.collect();
    let is_debians = peer.ip().is_none() && found.iter().any(|it| it.ip() == DEBIAN_OWN_ADDRESS);
    if found.iter().all(|it| it.ip().is_loopback()) && !is_debians {
        return Ok(None);
    }
    if UdpSocket::bind(&found[..]).await.is_err() {
        bail!(
            "{host} is not an address of this machine; pass the right --host, or add --bind 0.0.0.0 \
             if a router forwards it here"
        );
    }
    Ok(Some(every_address(&found)))
}

fn every_address(like: &[SocketAddr]) -> IpAddr {
    match like.iter().any(SocketAddr::is_ipv6) {
        true => Ipv6Addr::UNSPECIFIED.into(),
        false => Ipv4Addr::UNSPECIFIED.into(),
    }
}
