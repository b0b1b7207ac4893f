//! Which servers to try for a domain, and in what order (RFC 5321 §5.1).
//!
//! Whoever owns a domain chooses where its records point, so those addresses must be public. The
//! addresses that were checked are the ones connected to. The relay is the operator's own choice.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use futures_util::future::join_all;
use rand::seq::SliceRandom;
use ringbox_node_base::App;
use ringbox_node_base::config::{Dns, Relay};
use ringbox_node_base::dns::DnsError;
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
pub async fn targets<'a>(app: &'a App, domain: &str) -> Result<Vec<Target<'a>>, Problem> {
    if let Some(relay) = &app.config.mail.relay {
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
    let settings = &app.config.mail;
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

/// By IANA's registries of special-purpose addresses (RFC 6890).
fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(v4) => is_public_v4(v4),
        IpAddr::V6(v6) => is_public_v6(v6),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    let is_special = matches!(
        address.octets(),
        [0 | 224.., ..] | [100, 64..128, ..] | [192, 0, 0, _] | [198, 18 | 19, ..]
    );
    !(is_special
        || address.is_loopback()
        || address.is_private()
        || address.is_link_local()
        || address.is_documentation())
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let v4 = |high: u16, low: u16| Ipv4Addr::from_bits(u32::from(high) << 16 | u32::from(low));
    match address.segments() {
        // NAT64 and 6to4 lead to the IPv4 address that they hold.
        [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            is_public_v4(v4(high, low))
        }
        [0x2001, ..0x200 | 0xdb8, ..] | [0x3fff, ..0x1000, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(addresses: &str, public: bool) {
        for address in addresses.split_whitespace() {
            assert_eq!(is_public(address.parse().unwrap()), public, "{address}");
            if let Ok(v4) = address.parse::<Ipv4Addr>() {
                let [.., high, low] = v4.to_ipv6_mapped().segments();
                let carriers = [
                    v4.to_ipv6_mapped(),
                    Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, high, low),
                    Ipv6Addr::new(0x2002, high, low, 0, 0, 0, 0, 1),
                ];
                for v6 in carriers {
                    assert_eq!(is_public(v6.into()), public, "{v6}, which holds {v4}");
                }
            }
        }
    }

    #[test]
    fn both_ends_of_every_special_range_are_refused() {
        check(
            "0.0.0.0 0.255.255.255  10.0.0.0 10.255.255.255  100.64.0.0 100.127.255.255
             127.0.0.0 127.255.255.255  169.254.0.0 169.254.255.255  172.16.0.0 172.31.255.255
             192.0.0.0 192.0.0.255  192.0.2.0 192.0.2.255  192.168.0.0 192.168.255.255
             198.18.0.0 198.19.255.255  198.51.100.0 198.51.100.255  203.0.113.0 203.0.113.255
             224.0.0.0 239.255.255.255  240.0.0.0 255.255.255.255
             :: ::1 ::7f00:1  64:ff9b:1:: 64:ff9b:1:ffff::  100:: 1fff:ffff::  2001:: 2001:1ff:ffff::
             2001:db8:: 2001:db8:ffff::  3fff:: 3fff:fff:ffff::  4000:: 5f00::  fc00:: fdff:ffff::
             fe80:: febf:ffff::  fec0::  ff00:: ffff:ffff::",
            false,
        );
    }

    #[test]
    fn their_neighbours_are_public() {
        check(
            "1.0.0.0  9.255.255.255 11.0.0.0  100.63.255.255 100.128.0.0  126.255.255.255 128.0.0.0
             169.253.255.255 169.255.0.0  172.15.255.255 172.32.0.0  191.255.255.255 192.0.1.0
             192.0.3.0  192.167.255.255 192.169.0.0  198.17.255.255 198.20.0.0
             198.51.99.255 198.51.101.0  203.0.112.255 203.0.114.0  223.255.255.255
             2000:: 2001:200:: 2001:db7:ffff:: 2001:db9:: 2003:: 3ffe:ffff:: 3fff:1000::",
            true,
        );
    }
}
