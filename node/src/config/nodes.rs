//! The `nodes` list: each entry, and the checks across entries.

use std::net::IpAddr;
use std::path::Path;

use super::json::{Object, Result, Value};
use super::{Address, NodeEntry, TlsFiles, TlsSource, dns_name};

const NAME_BYTES: usize = 63;
const KEYS: &str =
    "name peer http redirect smtp submission submissions imap imaps sieve tls host bind";

pub(super) fn nodes(list: &Value, folder: &Path) -> Result<Vec<NodeEntry>> {
    let mut nodes: Vec<NodeEntry> = Vec::new();
    let items = list.list()?;
    for item in &items {
        let object = item.object(KEYS)?;
        let node = entry(&object, folder)?;
        let mistake = |key, problem| object.get(key).unwrap_or(item).mistake(problem);

        if let Some(index) = nodes.iter().position(|n| n.name.eq_ignore_ascii_case(&node.name)) {
            let line = items[index].line();
            let problem = format!("the node on line {line} has this name too; rename one");
            return Err(mistake("name", problem));
        }
        if node.peer.is_wildcard() && items.len() > 1 {
            let problem = format!(
                "other nodes cannot call {}; give the address at which they reach this node, and \
                 add \"bind\": {:?} to listen on all of its addresses",
                node.peer, node.peer.host
            );
            return Err(mistake("peer", problem));
        }
        if let Some((key, problem)) = first_clash(&node, &nodes) {
            return Err(mistake(key, problem));
        }
        nodes.push(node);
    }
    if nodes.is_empty() {
        return Err(list.mistake("the list is empty; add at least one node"));
    }
    Ok(nodes)
}

fn entry(object: &Object, folder: &Path) -> Result<NodeEntry> {
    let port = |key| object.optional(key, |value| value.parsed(str::parse));
    Ok(NodeEntry {
        name: object.required("name", r#""a""#)?.parsed(node_name)?,
        peer: object.required("peer", r#""10.0.0.1:7101""#)?.parsed(str::parse)?,
        http: object.required("http", r#""10.0.0.1:8101""#)?.parsed(str::parse)?,
        redirect: port("redirect")?,
        smtp: port("smtp")?,
        submission: port("submission")?,
        submissions: port("submissions")?,
        imap: port("imap")?,
        imaps: port("imaps")?,
        sieve: port("sieve")?,
        tls: object.optional("tls", |value| tls_source(value, folder))?,
        host: object.optional("host", |value| value.parsed(dns_name))?,
        bind: object.optional("bind", |value| value.parsed(ip_address))?,
    })
}

/// A name goes into URLs, folder names and host names, so it keeps to what is safe in all three.
fn node_name(text: &str) -> std::result::Result<String, String> {
    let is_safe = text.len() <= NAME_BYTES
        && text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    is_safe.then(|| text.to_owned()).ok_or_else(|| {
        format!(
            "{text:?} cannot name a node; use up to {NAME_BYTES} ASCII letters, digits, dots, \
             hyphens and underscores, beginning with a letter or a digit"
        )
    })
}

pub(super) fn ip_address(text: &str) -> std::result::Result<IpAddr, String> {
    text.trim_matches(['[', ']']).parse().map_err(|_| {
        format!("{text:?} is not an IP address; write one with no port, such as \"0.0.0.0\"")
    })
}

fn tls_source(value: &Value, folder: &Path) -> Result<TlsSource> {
    if value.plain().is_string() {
        return value.choice(&[("ring", ())]).and(Ok(TlsSource::Ring));
    }
    let object = value.object("cert key")?;
    Ok(TlsSource::Files(TlsFiles {
        cert: folder.join(object.required("cert", r#""fullchain.pem""#)?.string()?),
        key: folder.join(object.required("key", r#""privkey.pem""#)?.string()?),
    }))
}

/// The first port of `node` that it, or an earlier node, already uses.
fn first_clash(node: &NodeEntry, earlier: &[NodeEntry]) -> Option<(&'static str, String)> {
    node.ports().enumerate().find_map(|(index, (key, address))| {
        let own = node.ports().take(index).map(|port| (node, port));
        let others = earlier.iter().flat_map(|other| other.ports().map(move |port| (other, port)));
        let (other, (other_key, _)) =
            others.chain(own).find(|&(other, (_, taken))| clash(node, address, other, taken))?;
        let problem = format!(
            "{address} clashes with {other_key:?} of node {:?}; give each its own port",
            other.name
        );
        Some((key, problem))
    })
}

/// Loopback and wildcard addresses mean one machine only, which `peer` tells apart.
fn clash(a: &NodeEntry, at_a: &Address, b: &NodeEntry, at_b: &Address) -> bool {
    let same_host = |x: &Address, y: &Address| {
        let plain = |host: &str| if host == "localhost" { "127.0.0.1" } else { host }.to_owned();
        plain(&x.host) == plain(&y.host)
    };
    let one_machine = same_host(&a.peer, &b.peer) || a.peer.is_loopback() && b.peer.is_loopback();
    let is_wildcard = at_a.is_wildcard() || at_b.is_wildcard();
    let overlap = if one_machine {
        same_host(at_a, at_b) || is_wildcard
    } else {
        same_host(at_a, at_b) && !is_wildcard && !at_a.is_loopback()
    };
    overlap && at_a.port == at_b.port
}
