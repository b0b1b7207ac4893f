//! Which servers to try for a domain, and in what order (RFC 5321 §5.1).
//!
//! Whoever owns a domain chooses where its records point, so those addresses must be public. The
//! addresses that were checked are the ones connected to. The relay is the operator's own choice.

use std::net::SocketAddr;

use futures_util::future::join_all;
use rand::seq::SliceRandom;
use ringbox_node_base::App;
use ringbox_node_base::config::{Dns, MailConfig, Relay};
use ringbox_node_base::dns::DnsError;
use ringbox_node_base::public::is_public;
use ringbox_services::outbox::{Problem, Status};
use tokio::net::lookup_host;

use super::limits;

const NO_ROUTE: Status = Status(5, 4, 4);

pub struct Target<'a> {
    pub host: String,
    pub address: SocketAddr,
    /// Set if this is the relay.
    pub relay: Option<&'a Relay>,
}

/// At least one.
pub async fn targets<'a>(
    app: &App,
    settings: &'a MailConfig,
    domain: &str,
) -> Result<Vec<Target<'a>>, Problem> {
    if let Some(relay) = &settings.relay {
        return relay_targets(app, relay).await;
    }
    let mut exchangers = app.dns.exchangers(domain).await.map_err(failed_lookup)?;
    let has_mx = !exchangers.is_empty();
    exchangers.retain(|(_, host)| !host.is_empty());
    if !has_mx {
        exchangers.push((0, domain.to_owned()));
    } else if exchangers.is_empty() {
        // RFC 7505
        let text = format!("{domain} takes no mail: it publishes a null MX");
        return Err(Problem::new(Status(5, 1, 10), text));
    }
    exchangers.shuffle(&mut rand::rng());
    exchangers.sort_by_key(|(preference, _)| *preference);
    exchangers.truncate(limits::EXCHANGERS);

    let found = join_all(exchangers.iter().map(|(_, host)| app.dns.addresses(host))).await;
    let (mut targets, mut failure, mut has_private) = (Vec::new(), None, false);
    for ((_, host), addresses) in exchangers.iter().zip(found) {
        let addresses = addresses.map_err(|error| failure = Some(error)).unwrap_or_default();
        let (allowed, refused): (Vec<_>, Vec<_>) =
            addresses.into_iter().partition(|&ip| settings.allow_private_targets || is_public(ip));
        has_private |= !refused.is_empty();
        targets.extend(allowed.into_iter().take(limits::ADDRESSES).map(|ip| Target {
            host: host.clone(),
            address: SocketAddr::new(ip, settings.remote_port),
            relay: None,
        }));
    }
    if !targets.is_empty() {
        return Ok(targets);
    }
    Err(match failure {
        Some(error) => failed_lookup(error),
        None if has_private => Problem::new(
            NO_ROUTE,
            format_args!(
                "the mail servers of {domain} have only private or loopback addresses, which are \
                 refused unless \"allow_private_targets\" is set under \"mail\" in nodes.json"
            ),
        ),
        // The domain does want mail, and its owner may yet mend the records.
        None if has_mx => {
            Problem::new(NO_ROUTE, format_args!("no mail server of {domain} has an address"))
                .temporary()
        }
        None => Problem::new(
            Status(5, 1, 2),
            format_args!("the domain {domain} does not exist, or has no mail server"),
        ),
    })
}

async fn relay_targets<'a>(app: &App, relay: &'a Relay) -> Result<Vec<Target<'a>>, Problem> {
    let (host, port) = (&relay.address.host, relay.address.port);
    let not_found = |cause: &dyn std::fmt::Display| {
        Problem::new(NO_ROUTE, format_args!("cannot find the relay {host}: {cause}")).temporary()
    };
    let addresses = match app.config.mail.dns {
        Dns::Resolver(_) if relay.address.ip().is_none() => {
            app.dns.addresses(host).await.map_err(failed_lookup)?
        }
        _ => {
            let found = lookup_host((host.as_str(), port)).await;
            found.map_err(|error| not_found(&error))?.map(|socket| socket.ip()).collect()
        }
    };
    if addresses.is_empty() {
        return Err(not_found(&"it has no address"));
    }
    let target = |ip| Target { host: host.clone(), address: (ip, port).into(), relay: Some(relay) };
    Ok(addresses.into_iter().take(limits::ADDRESSES).map(target).collect())
}

fn failed_lookup(error: DnsError) -> Problem {
    let advice = match error {
        DnsError::Off => " and no relay is set, so the message waits",
        _ => "",
    };
    Problem::new(Status(4, 4, 3), format_args!("{error}{advice}"))
}
