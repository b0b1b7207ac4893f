//! `ringbox-node keepalived` and `ready`: one address that a ready node holds.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;

use super::home::{DEFAULT_DIR, Home};
use super::process::{self, own_program, typed};
use super::say;
use crate::config::{self, Config};

const ANSWER_WAIT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
#[command(after_help = "On each machine:\n  sudo apt install keepalived\n  \
sudo ringbox-node keepalived 192.168.1.10 | sudo tee /etc/keepalived/keepalived.conf\n  \
sudo systemctl restart keepalived")]
pub struct Keepalived {
    /// A free address of the machines' own network
    #[arg(value_name = "ADDRESS[/PREFIX]", value_parser = network)]
    address: IpNet,
    /// The interface on that network [default: the one that leads to ADDRESS]
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    #[command(flatten)]
    node: Ready,
}

#[derive(clap::Args)]
pub struct Ready {
    /// The folder that `found` or `join` made
    #[arg(long, default_value = DEFAULT_DIR)]
    dir: PathBuf,
    /// In place of that: the file that describes the ring
    #[arg(long, value_name = "FILE", requires = "name", conflicts_with = "dir")]
    config: Option<PathBuf>,
    /// This node's name in that file
    #[arg(long, requires = "config")]
    name: Option<String>,
}

impl Ready {
    /// The node's settings, and the flags that name them from any folder.
    fn load(&self) -> Result<(Config, String)> {
        if let Some((path, name)) = self.config.as_ref().zip(self.name.as_ref()) {
            return Ok((
                config::load(path, name)?,
                format!("--config {} --name {name}", quoted(path)?),
            ));
        }
        let files = Home::at(&self.dir)?.files()?;
        Ok((config::load(&files.config, &files.name)?, format!("--dir {}", quoted(&self.dir)?)))
    }

    pub fn execute(self) -> Result<()> {
        let node = self.load()?.0.node;
        let host = match node.bind.or(node.http.ip()) {
            Some(IpAddr::V4(Ipv4Addr::UNSPECIFIED)) => Ipv4Addr::LOCALHOST.to_string(),
            Some(IpAddr::V6(Ipv6Addr::UNSPECIFIED)) => Ipv6Addr::LOCALHOST.to_string(),
            own => own.map_or_else(|| node.http.host.clone(), |it| it.to_string()),
        };
        // It asks its own machine, and sends nothing secret.
        let client = reqwest::Client::builder().no_proxy().tls_danger_accept_invalid_certs(true);
        process::block_on(async {
            let asked =
                client.timeout(ANSWER_WAIT).build()?.get(node.url_at(&host) + "/readyz").send();
            let reply =
                asked.await.with_context(|| format!("node {} does not answer", node.name))?;
            ensure!(
                reply.status().is_success(),
                "node {} is not ready: {}",
                node.name,
                reply.text().await?.trim()
            );
            say(format_args!("Node {} is ready.", node.name));
            Ok(())
        })
    }
}

impl Keepalived {
    pub fn execute(self) -> Result<()> {
        let ((config, flags), address) = (self.node.load()?, self.address);
        let ip = address.addr();
        ensure!(
            config.nodes.iter().all(|it| it.peer.ip() != Some(ip) && it.http.ip() != Some(ip)),
            "{ip} is a node's own address; choose one that no machine has"
        );
        let listens = config.node.bind.or(config.node.http.ip()).filter(IpAddr::is_unspecified);
        ensure!(
            listens.is_some_and(|it| it.is_ipv6() || ip.is_ipv4()),
            "this node would not listen on {ip}; give it \"bind\": \"{}\" in nodes.json",
            if ip.is_ipv4() { "0.0.0.0" } else { "::" }
        );
        let interface = self.interface.or_else(|| interface_towards(ip));
        let interface = interface
            .with_context(|| format!("{ip} is on no network of this machine; pass --interface"))?;
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "._-".contains(it);
        ensure!(interface.chars().all(is_plain), "{interface:?} is not the name of an interface");
        // The same on every node, and apart from that of a neighbouring address.
        let number = match ip {
            IpAddr::V4(ip) => ip.octets()[3],
            IpAddr::V6(ip) => ip.octets()[15],
        };
        say(format_args!(
            "# Keeps {ip} on one ready node of Ringbox. It moves only when that node fails.
global_defs {{
    enable_script_security
    script_user root
    vrrp_version 3
}}
vrrp_script ringbox_ready {{
    script \"{program} ready {flags}\"
    interval 1
    timeout 3
    fall 3
    rise 2
    init_fail
}}
vrrp_instance ringbox {{
    state BACKUP
    nopreempt
    interface {interface}
    virtual_router_id {number}
    advert_int 1
    virtual_ipaddress {{
        {address}
    }}
    track_script {{
        ringbox_ready
    }}
}}",
            program = quoted(&own_program())?,
            number = number.max(1),
        ));
        Ok(())
    }
}

fn network(text: &str) -> Result<IpNet, &'static str> {
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| "write an address such as 192.168.1.10")
}

/// A path as one word of a script line of keepalived.
fn quoted(path: &Path) -> Result<String> {
    let path = std::path::absolute(path)?;
    let text = path
        .to_str()
        .filter(|text| !text.contains(|it: char| it.is_control() || "\"'\\$#!".contains(it)));
    let text =
        text.with_context(|| format!("keepalived's settings cannot name {}", typed(&path)))?;
    Ok(if text.contains(' ') { format!("'{text}'") } else { text.to_owned() })
}

/// By Linux's table of IPv4 routes, whose numbers are in the network's byte order.
fn interface_towards(ip: IpAddr) -> Option<String> {
    let IpAddr::V4(ip) = ip else { return None };
    let ip = u32::from_ne_bytes(ip.octets());
    let table = std::fs::read_to_string("/proc/net/route").ok()?;
    table.lines().find_map(|line| {
        let fields: Vec<_> = line.split_whitespace().collect();
        let number = |index: usize| u32::from_str_radix(fields.get(index)?, 16).ok();
        let (network, gateway, mask) = (number(1)?, number(2)?, number(7)?);
        (gateway == 0 && mask != 0 && ip & mask == network).then(|| fields[0].to_owned())
    })
}
