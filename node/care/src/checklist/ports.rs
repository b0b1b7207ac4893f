//! The checks of the ports: the nodes' own, and the way out for mail.

use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::join_all;
use ringbox_node_base::App;
use ringbox_node_base::public::is_public;
use ringbox_proto::api::care::CheckState::{Failed, Warning};
use ringbox_proto::api::status::{Problem, code};
use ringbox_store::Result;
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::is_up;

use super::{Area, SET_A_RELAY};

const CONNECT_WAIT: Duration = Duration::from_secs(4);

/// Names go through the ring's resolver first, as those of other mail servers do.
async fn connect(app: &App, host: &str, port: u16) -> Result<(), String> {
    let connecting = async {
        let known = if host.contains('.') && host.parse::<IpAddr>().is_err() {
            app.dns.addresses(host).await.ok()
        } else {
            None
        };
        match known.filter(|it| !it.is_empty()) {
            Some(found) => {
                TcpStream::connect(
                    &Vec::from_iter(found.into_iter().map(|ip| (ip, port).into()))[..],
                )
                .await
            }
            None => TcpStream::connect((host, port)).await,
        }
    };
    timeout(CONNECT_WAIT, connecting)
        .await
        .map_err(|_| "no answer".to_owned())?
        .map(drop)
        .map_err(|it| it.to_string())
}

pub(super) async fn ports(app: &App, mail_to: Option<&str>, problems: &[Problem]) -> Area {
    let (mut area, settings, mut nodes) = (Area::new("ports"), app.settings.get(), app.nodes());
    nodes.retain(|node| is_up(app, &node.name));
    let tries = nodes.iter().map(|node| async move {
        let ports = node
            .ports()
            .filter(|(key, it)| *key != "peer" && (!it.is_loopback() || node.peer.is_loopback()));
        let tries = ports.map(|(key, address)| async move {
            let host = if address.is_wildcard() { &node.peer.host } else { &address.host };
            connect(app, host, address.port).await.err().map(|why| (key, address.port, why))
        });
        (
            &node.name,
            join_all(tries.collect::<Vec<_>>()).await.into_iter().flatten().collect::<Vec<_>>(),
        )
    });
    for (name, closed) in join_all(tries.collect::<Vec<_>>()).await {
        if closed.is_empty() {
            area.ok(format!("The ports of node {name} answer."));
        }
        for (key, port, why) in closed {
            area.add(
                Failed,
                format!("The {key} port of node {name} does not answer ({why})."),
                format!("Open TCP port {port} in that machine's firewall."),
            );
        }
    }
    let forwarded = app
        .config
        .node
        .ports()
        .filter(|(key, _)| ["http", "redirect", "smtp", "submissions", "imaps"].contains(key));
    let forwarded: Vec<_> = forwarded.map(|(_, address)| address.port).collect();
    for address in settings.public_addresses.iter().map(IpAddr::to_string) {
        let tried = join_all(
            forwarded.iter().map(|port| connect(app, &address, *port)).collect::<Vec<_>>(),
        )
        .await;
        let closed: Vec<_> = forwarded
            .iter()
            .zip(tried)
            .filter(|it| it.1.is_err())
            .map(|it| it.0.to_string())
            .collect();
        match closed.join(", ").as_str() {
            "" => area.ok(format!("The router at {address} forwards the ring's ports.")),
            ports => area.add(
                Warning,
                format!("From inside, {address} does not answer on ports {ports}."),
                "Have the router forward them to the floating address. Some routers answer only from outside: try from a phone.",
            ),
        }
    }
    let stuck = problems.iter().find(|it| it.code == code::QUEUE_STUCK);
    match (&settings.mail.relay, mail_to) {
        (Some(relay), _) => match connect(app, &relay.address.host, relay.address.port).await {
            Ok(()) => area.ok(format!("The relay {} answers.", relay.address)),
            Err(why) => area.add(
                Failed,
                format!("The relay {} does not answer ({why}).", relay.address),
                "Check `mail.relay.host` and `mail.relay.port` in `ringbox settings`.",
            ),
        },
        (None, Some(domain)) => match try_mail(app, domain).await {
            Ok(host) => area.ok(format!("Mail can go out: {host} answers.")),
            Err(why) => area.add(
                Failed,
                format!("The mail server of {domain} cannot be reached ({why})."),
                SET_A_RELAY,
            ),
        },
        (None, None) if stuck.is_none() && app.config.node.smtp.is_some() => area.add(
            Warning,
            "Whether mail can go out on port 25 has not been tried.",
            "Run `ringbox doctor --mail-to DOMAIN`, with a domain that you write to.",
        ),
        (None, None) => {}
    }
    if let Some(stuck) = stuck {
        area.add(
            Failed,
            &stuck.message,
            if settings.mail.relay.is_none() { SET_A_RELAY } else { "" },
        );
    }
    area
}

async fn try_mail(app: &App, domain: &str) -> Result<String, String> {
    let (_, host) = app
        .dns
        .exchangers(domain)
        .await
        .map_err(|it| it.to_string())?
        .into_iter()
        .min()
        .ok_or("it has no MX record")?;
    let settings = &app.config.mail;
    let addresses = app.dns.addresses(&host).await.map_err(|it| it.to_string())?;
    let allowed = addresses.into_iter().find(|it| settings.allow_private_targets || is_public(*it));
    connect(app, &allowed.ok_or("it has no public address")?.to_string(), settings.remote_port)
        .await
        .and(Ok(host))
}
