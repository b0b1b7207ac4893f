//! The DNS records that the ring needs, and whether they are published.

pub mod mta_sts;

use std::collections::BTreeSet;
use std::net::IpAddr;

use futures_util::future::join_all;
use ringbox_node_base::App;
use ringbox_node_base::config::{NodeEntry, StsMode};
use ringbox_node_base::dns::{DnsError, Resolver};
use ringbox_proto::api::outbox::{DnsCheck, DnsRecord, DnsState};
use ringbox_services::outbox::Result;
use ringbox_services::reports::{DMARC_NAME, TLS_NAME};
use ringbox_store::Ctx;

use self::mta_sts::Policy;

/// All nodes are equal, so senders spread over them.
const PREFERENCE: u16 = 10;
/// Under a mail domain, these are where Thunderbird and Outlook look for their settings.
const SET_UP_HOSTS: [&str; 2] = ["autoconfig", "autodiscover"];
pub(crate) const SPF: &str = "v=spf1";
pub(crate) const DMARC: &str = "v=DMARC1";
const STS: &str = "v=STSv1";
const TLS_REPORTS: &str = "v=TLSRPTv1";

struct Wanted {
    name: String,
    value: String,
    purpose: Purpose,
}

enum Purpose {
    /// With the addresses that the name should have, and no others.
    Address(IpAddr, BTreeSet<IpAddr>),
    Alias(String),
    Exchanger(String),
    Spf,
    Dkim,
    Dmarc,
    Sts,
    TlsReports,
}

/// The names under the mail domains at which programs fetch documents, and so need certificates.
pub(crate) async fn document_names(app: &App, ctx: &Ctx) -> Result<Vec<String>> {
    let set_up = SET_UP_HOSTS.iter().filter(|_| app.settings.get().public_name.is_some());
    let hosts = Vec::from_iter(set_up.chain([&mta_sts::HOST]));
    let domains = app.mail.domains(ctx).await?;
    let names = |domain| hosts.iter().map(move |host| format!("{host}.{domain}"));
    Ok(domains.iter().flat_map(names).collect())
}

pub(crate) fn is_document_name(name: &str) -> bool {
    name.split_once('.').is_some_and(|(it, _)| it == mta_sts::HOST || SET_UP_HOSTS.contains(&it))
}

/// The name by which other mail servers know a node.
fn mail_host(app: &App, node: &NodeEntry) -> String {
    let settings = app.settings.get();
    // Behind a router, the nodes' own names lead nowhere from outside.
    let one_name = settings.public_name.clone().filter(|_| !settings.public_addresses.is_empty());
    one_name.unwrap_or_else(|| settings.host_name_of(node))
}

/// The hosts of the MX records, in ring order.
fn exchangers(app: &App) -> Vec<String> {
    let mut hosts = Vec::new();
    for node in app.nodes().iter().filter(|node| node.smtp.is_some()) {
        let host = mail_host(app, node);
        if !hosts.contains(&host) {
            hosts.push(host);
        }
    }
    hosts
}

/// The addresses from which other mail servers see the ring's mail come, as far as it can tell.
pub async fn sending_addresses(app: &App) -> BTreeSet<IpAddr> {
    let nodes = app.nodes();
    let hosts = BTreeSet::from_iter(nodes.iter().map(|node| mail_host(app, node)));
    let found = join_all(hosts.iter().map(|host| app.dns.addresses(host))).await;
    found.into_iter().flatten().flatten().chain(addresses_of(app, &nodes).await).collect()
}

/// Where the internet reaches these nodes: at `public_addresses`, or else at their own.
pub(crate) async fn addresses_of(app: &App, nodes: &[NodeEntry]) -> BTreeSet<IpAddr> {
    let mut addresses = BTreeSet::from_iter(app.settings.get().public_addresses.clone());
    for node in nodes.iter().take(if addresses.is_empty() { usize::MAX } else { 0 }) {
        let address = if node.http.is_wildcard() { &node.peer } else { &node.http };
        match address.ip() {
            Some(ip) => _ = addresses.insert(ip),
            None => addresses.extend(app.dns.addresses(&address.host).await.unwrap_or_default()),
        }
    }
    addresses
}

/// The addresses of the public name, if there is one. Then for each domain: an MX for each node with
/// an `smtp` port, SPF, DKIM, DMARC, with a public name the names for mail programs' set-up, and
/// last the optional records for MTA-STS and TLS reports.
pub async fn list(app: &App, ctx: &Ctx, check: bool) -> Result<Vec<DnsRecord>> {
    if check {
        app.dns.forget_answers();
    }
    let (settings, nodes, mut wanted) = (app.settings.get(), app.nodes(), Vec::new());
    if let Some(name) = &settings.public_name {
        let all = addresses_of(app, &nodes).await;
        let record = |ip: &IpAddr| Wanted {
            name: name.clone(),
            value: ip.to_string(),
            purpose: Purpose::Address(*ip, all.clone()),
        };
        wanted.extend(all.iter().map(record));
    }
    let host_of = |node| mail_host(app, node);
    let (exchangers, policy, mut spf) = (exchangers(app), Policy::of(app), format!("{SPF} mx"));
    // Every node sends, whether or not it receives.
    for host in
        BTreeSet::from_iter(nodes.iter().map(host_of).filter(|host| !exchangers.contains(host)))
    {
        spf += &format!(" a:{host}");
    }
    for domain in &app.mail.domains(ctx).await? {
        let key = app.outbox.dkim_key(ctx, domain).await?;
        let mut want = |name, value, purpose| wanted.push(Wanted { name, value, purpose });
        for host in &exchangers {
            want(domain.clone(), format!("{PREFERENCE} {host}."), Purpose::Exchanger(host.clone()));
        }
        want(domain.clone(), format!("{spf} ~all"), Purpose::Spf);
        want(key.record_name(), key.record_value(), Purpose::Dkim);
        let dmarc = format!("{DMARC}; p=quarantine; rua=mailto:{DMARC_NAME}@{domain}");
        want(format!("_dmarc.{domain}"), dmarc, Purpose::Dmarc);
        for (host, name) in
            SET_UP_HOSTS.iter().filter_map(|host| Some((host, settings.public_name.as_ref()?)))
        {
            want(format!("{host}.{domain}"), format!("{name}."), Purpose::Alias(name.clone()));
        }
        let Some(first) = exchangers.first() else { continue };
        // Senders learn that a policy is withdrawn only from a new id (RFC 8461 §8.3).
        let announced = format!("_mta-sts.{domain}");
        if policy.mode != StsMode::Off
            || (check && app.dns.texts(&announced).await.is_ok_and(|it| !it.is_empty()))
        {
            let server = settings.public_name.as_ref().unwrap_or(first);
            let name = format!("{}.{domain}", mta_sts::HOST);
            want(name, format!("{server}."), Purpose::Alias(server.clone()));
            want(announced, format!("{STS}; id={}", policy.id()), Purpose::Sts);
        }
        let reports = format!("{TLS_REPORTS}; rua=mailto:{TLS_NAME}@{domain}");
        want(format!("_smtp._tls.{domain}"), reports, Purpose::TlsReports);
    }
    Ok(join_all(wanted.into_iter().map(|wanted| wanted.record(check.then_some(&*app.dns)))).await)
}

impl Wanted {
    async fn record(self, resolver: Option<&Resolver>) -> DnsRecord {
        let check = match resolver {
            Some(resolver) => Some(self.check(resolver).await.unwrap_or_else(|error| DnsCheck {
                state: DnsState::Unknown,
                found: Vec::new(),
                error: Some(error.to_string()),
            })),
            None => None,
        };
        let kind = match self.purpose {
            Purpose::Address(IpAddr::V4(_), _) => "A",
            Purpose::Address(..) => "AAAA",
            Purpose::Alias(_) => "CNAME",
            Purpose::Exchanger(_) => "MX",
            _ => "TXT",
        };
        DnsRecord { name: self.name, kind: kind.to_owned(), value: self.value, check }
    }

    async fn check(&self, resolver: &Resolver) -> Result<DnsCheck, DnsError> {
        let version = match &self.purpose {
            Purpose::Exchanger(host) => return check_exchanger(resolver, &self.name, host).await,
            Purpose::Address(ip, all) => {
                let found = resolver.addresses(&self.name).await?;
                return Ok(of_addresses(
                    found.contains(ip) && found.iter().all(|it| all.contains(it)),
                    &found,
                ));
            }
            Purpose::Alias(target) => {
                let (found, right) =
                    (resolver.addresses(&self.name).await?, resolver.addresses(target).await?);
                return Ok(of_addresses(
                    !found.is_empty() && found.iter().all(|it| right.contains(it)),
                    &found,
                ));
            }
            Purpose::Spf => SPF,
            Purpose::Dkim => "",
            Purpose::Dmarc => DMARC,
            Purpose::Sts => STS,
            Purpose::TlsReports => TLS_REPORTS,
        };
        let mut found = resolver.texts(&self.name).await?;
        found.retain(|text| {
            text.get(..version.len()).is_some_and(|v| v.eq_ignore_ascii_case(version))
        });
        // Receivers take two records of one purpose for none.
        let is_right = matches!(found.as_slice(), [only] if self.is_served_by(only));
        Ok(DnsCheck { state: state(is_right, &found), found, error: None })
    }

    fn is_served_by(&self, published: &str) -> bool {
        match self.purpose {
            Purpose::Spf => {
                let terms = published.split_whitespace().map(|term| term.trim_start_matches('+'));
                let mut needed = self.value.split(' ').filter(|term| !term.ends_with("all"));
                needed.all(|needed| terms.clone().any(|term| term.eq_ignore_ascii_case(needed)))
            }
            Purpose::Dkim => tag(published, "p") == tag(&self.value, "p"),
            Purpose::Sts => tag(published, "id") == tag(&self.value, "id"),
            Purpose::TlsReports => tag(published, "rua").is_some(),
            _ => tag(published, "p").is_some(),
        }
    }
}

async fn check_exchanger(dns: &Resolver, domain: &str, host: &str) -> Result<DnsCheck, DnsError> {
    let published = dns.exchangers(domain).await?;
    let is_listed = published.iter().any(|(_, listed)| listed == host);
    let lacks_address = is_listed && dns.addresses(host).await?.is_empty();
    let found: Vec<_> = published.iter().map(|(rank, host)| format!("{rank} {host}.")).collect();
    Ok(DnsCheck {
        state: state(is_listed && !lacks_address, &found),
        found,
        error: lacks_address.then(|| format!("{host} needs an A or AAAA record")),
    })
}

fn of_addresses(is_right: bool, found: &[IpAddr]) -> DnsCheck {
    let found: Vec<_> = found.iter().map(IpAddr::to_string).collect();
    DnsCheck { state: state(is_right, &found), found, error: None }
}

fn state(is_right: bool, found: &[String]) -> DnsState {
    match found {
        _ if is_right => DnsState::Ok,
        [] => DnsState::Missing,
        _ => DnsState::Different,
    }
}

/// A value of a tag list (RFC 6376 §3.2), without its white space.
pub(crate) fn tag(list: &str, name: &str) -> Option<String> {
    let mut tags = list.split(';').filter_map(|tag| tag.split_once('='));
    Some(tags.find(|(given, _)| given.trim() == name)?.1.split_whitespace().collect())
}
