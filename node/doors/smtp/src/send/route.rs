//! Which servers to try for a domain, in what order (RFC 5321 §5.1), and what each must prove.
//!
//! Whoever owns a domain chooses where its records point, so those addresses must be public. The
//! addresses that were checked are the ones connected to. The relay is the operator's own choice.

use std::net::{IpAddr, SocketAddr};

use futures_util::future::join_all;
use rand::seq::SliceRandom;
use ringbox_node_base::App;
use ringbox_node_base::config::{Dns, MailConfig, OutgoingIp, Relay};
use ringbox_node_base::dns::DnsError;
use ringbox_node_base::public::is_public;
use ringbox_services::outbox::{Problem, Setback, Status};
use tokio::net::lookup_host;

use super::dane::Pins;
use super::destination::Delay;
use super::sts_policy::{Mode, Policy};
use super::trust::Security;
use super::{Carrier, limits};

const NO_ROUTE: Status = Status(5, 4, 4);

pub struct Target<'a> {
    pub host: String,
    pub address: SocketAddr,
    pub security: Security,
    /// Set if this is the relay.
    pub relay: Option<&'a Relay>,
}

/// Where a domain's mail goes, as far as one look-up tells.
pub struct Route<'a> {
    settings: &'a MailConfig,
    domain: &'a str,
    /// By preference. Empty if there is a relay.
    hosts: Vec<String>,
    has_mx: bool,
    /// DNSSEC vouches for the hosts, so DANE applies to them.
    is_secure: bool,
}

/// One host of a route that has addresses.
struct Server {
    addresses: Vec<IpAddr>,
    security: Security,
}

impl<'a> Route<'a> {
    pub async fn find(app: &App, settings: &'a MailConfig, domain: &'a str) -> Result<Self, Delay> {
        if settings.relay.is_some() {
            return Ok(Self {
                settings,
                domain,
                hosts: Vec::new(),
                has_mx: false,
                is_secure: false,
            });
        }
        let answer = app.dns.validated_exchangers(domain).await.map_err(failed_lookup)?;
        let mut exchangers = answer.records;
        let has_mx = !exchangers.is_empty();
        exchangers.retain(|(_, host)| !host.is_empty());
        if !has_mx {
            exchangers.push((0, domain.to_owned()));
        } else if exchangers.is_empty() {
            // RFC 7505
            let text = format!("{domain} takes no mail: it publishes a null MX");
            return Err(Problem::new(Status(5, 1, 10), text).into());
        }
        exchangers.shuffle(&mut rand::rng());
        exchangers.sort_by_key(|(preference, _)| *preference);
        let mut hosts = Vec::new();
        for (_, host) in exchangers {
            hosts.extend((!hosts.contains(&host)).then_some(host));
        }
        Ok(Self { settings, domain, hosts, has_mx, is_secure: answer.is_secure })
    }

    /// The same for all domains whose mail goes to the same servers.
    pub fn destination(&self) -> String {
        let mut hosts = self.hosts.clone();
        hosts.extend(self.settings.relay.iter().map(|relay| relay.address.to_string()));
        hosts.sort();
        hosts.join(", ")
    }

    /// At least one.
    pub async fn targets(&self, carrier: &Carrier) -> Result<Vec<Target<'a>>, Delay> {
        let (app, settings) = (&carrier.app, self.settings);
        if let Some(relay) = &settings.relay {
            return relay_targets(app, settings, relay).await;
        }
        let hosts = &self.hosts[..self.hosts.len().min(limits::EXCHANGERS)];
        let servers = join_all(hosts.iter().map(|host| self.server(app, host))).await;
        // DANE comes first, and MTA-STS must not overrule it (RFC 8461 §2).
        let is_pinned = |server: &Server| matches!(server.security, Security::Pinned(_));
        let policy = match servers.iter().flatten().flatten().all(is_pinned) {
            true => None,
            false => carrier.policies.of(carrier, settings, self.domain).await?,
        };
        let (mut targets, mut failure) = (Vec::new(), None::<Delay>);
        for (host, server) in hosts.iter().zip(servers) {
            match server
                .and_then(|it| it.map(|it| self.under(policy.as_ref(), host, it)).transpose())
            {
                Ok(None) => {}
                Ok(Some(Server { addresses, security })) => {
                    targets.extend(addresses.into_iter().map(|ip| Target {
                        host: host.clone(),
                        address: SocketAddr::new(ip, settings.remote_port),
                        security: security.clone(),
                        relay: None,
                    }));
                }
                // It is final only if it is for every host.
                Err(delay) => {
                    failure = failure.filter(|it| !it.problem.is_permanent()).or(Some(delay))
                }
            }
        }
        if targets.is_empty() {
            Err(failure.unwrap_or_else(|| self.no_address()))
        } else {
            Ok(targets)
        }
    }

    /// `None` if it has no address.
    async fn server(&self, app: &App, host: &str) -> Result<Option<Server>, Delay> {
        let Self { settings, domain, .. } = *self;
        // An MX record must hold a name, but some hold an address.
        let literal = host.parse::<IpAddr>().ok().filter(|_| self.has_mx);
        let mut addresses = match literal {
            Some(address) => vec![address],
            None => app.dns.addresses(host).await.map_err(failed_lookup)?,
        };
        if addresses.is_empty() {
            return Ok(None);
        }
        addresses.retain(|&ip| is_allowed(settings, ip));
        if addresses.is_empty() {
            let text = format!(
                "the mail servers of {domain} have only private or loopback addresses, which are \
                 refused unless \"allow_private_targets\" is set under \"mail\" in nodes.json"
            );
            return Err(Problem::new(NO_ROUTE, text).into());
        }
        let addresses = of_outgoing_version(settings, host, addresses)?;
        // A look-up that fails does not say that there is no record (RFC 7672 §2.1.2).
        let records = match self.is_secure && literal.is_none() {
            true => app.dns.tlsa(host, settings.remote_port).await.map_err(failed_lookup)?,
            false => None,
        };
        let security = records.map_or(Security::Optional, |(name, records)| {
            Pins::new(name, domain, records).map_or(Security::Encrypted, Security::Pinned)
        });
        Ok(Some(Server { addresses, security }))
    }

    fn under(&self, policy: Option<&Policy>, host: &str, server: Server) -> Result<Server, Delay> {
        let (domain, Some(policy)) = (self.domain, policy) else { return Ok(server) };
        let security = match (policy.mode, server.security) {
            (_, pinned @ Security::Pinned(_)) => pinned,
            (Mode::Enforce, _) if policy.lists(host) => Security::Enforced,
            (Mode::Enforce, _) => {
                let text =
                    format!("the MTA-STS policy of {domain} does not list its server {host}");
                return Err(Problem::new(Status(4, 7, 5), text).into());
            }
            (Mode::Testing, Security::Optional) => {
                if !policy.lists(host) {
                    tracing::warn!(domain, host, "not listed in an MTA-STS policy in testing");
                }
                Security::Testing
            }
            (_, other) => other,
        };
        Ok(Server { security, ..server })
    }

    fn no_address(&self) -> Delay {
        let domain = self.domain;
        Delay::from(match self.has_mx {
            // The domain does want mail, and its owner may yet mend the records.
            true => {
                Problem::new(NO_ROUTE, format_args!("no mail server of {domain} has an address"))
                    .temporary()
            }
            false => Problem::new(
                Status(5, 1, 2),
                format_args!("the domain {domain} does not exist, or has no mail server"),
            ),
        })
    }
}

/// Whether an address that another domain's DNS gave may be connected to.
pub fn is_allowed(settings: &MailConfig, address: IpAddr) -> bool {
    settings.allow_private_targets || is_public(address)
}

/// At least one, and no more than are tried.
fn of_outgoing_version(
    settings: &MailConfig,
    host: &str,
    addresses: Vec<IpAddr>,
) -> Result<Vec<IpAddr>, Delay> {
    let addresses = addresses.into_iter().map(|ip| ip.to_canonical());
    let usable = addresses.filter(|ip| match settings.outgoing_ip {
        OutgoingIp::Both => true,
        OutgoingIp::V4 => ip.is_ipv4(),
        OutgoingIp::V6 => ip.is_ipv6(),
    });
    let usable = Vec::from_iter(usable.take(limits::ADDRESSES));
    if usable.is_empty() {
        let text =
            format!("{host} has no address of the IP version that mail.outgoing_ip keeps to");
        return Err(Problem::new(NO_ROUTE, text).temporary().into());
    }
    Ok(usable)
}

async fn relay_targets<'a>(
    app: &App,
    settings: &MailConfig,
    relay: &'a Relay,
) -> Result<Vec<Target<'a>>, Delay> {
    let (host, port) = (&relay.address.host, relay.address.port);
    let not_found = |cause: &dyn std::fmt::Display| {
        let problem = Problem::new(NO_ROUTE, format_args!("cannot find the relay {host}: {cause}"));
        Delay { problem: problem.temporary(), setback: Setback::Unreached }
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
    let target = |ip| Target {
        host: host.clone(),
        address: (ip, port).into(),
        security: Security::Relay,
        relay: Some(relay),
    };
    Ok(of_outgoing_version(settings, host, addresses)?.into_iter().map(target).collect())
}

/// It may be only this node's resolver that fails.
fn failed_lookup(error: DnsError) -> Delay {
    let (advice, setback) = match error {
        DnsError::Off => (" and no relay is set, so the message waits", Setback::Deferred),
        _ => ("", Setback::Unreached),
    };
    Delay { problem: Problem::new(Status(4, 4, 3), format_args!("{error}{advice}")), setback }
}
