//! The DNS records that the ring's mail needs, and whether they are published.

use futures_util::future::join_all;
use ringbox_node_base::App;
use ringbox_node_base::dns::{DnsError, Resolver};
use ringbox_proto::api::outbox::{DnsCheck, DnsRecord, DnsState};
use ringbox_services::outbox::Result;
use ringbox_store::Ctx;

/// All nodes are equal, so senders spread over them.
const PREFERENCE: u16 = 10;
const SPF: &str = "v=spf1";
const DMARC: &str = "v=DMARC1";

struct Wanted {
    name: String,
    value: String,
    purpose: Purpose,
}

enum Purpose {
    Exchanger(String),
    Spf,
    Dkim,
    Dmarc,
}

/// For each domain: an MX for each node with an `smtp` port, and then SPF, DKIM and DMARC.
pub async fn list(app: &App, ctx: &Ctx, check: bool) -> Result<Vec<DnsRecord>> {
    let (mut exchangers, mut spf) = (Vec::new(), format!("{SPF} mx"));
    for node in &app.config.nodes {
        let host = app.config.host_name_of(node);
        match node.smtp {
            Some(_) if exchangers.contains(&host) => {}
            Some(_) => exchangers.push(host),
            // Every node sends, whether or not it receives.
            None => spf += &format!(" a:{host}"),
        }
    }
    let mut wanted = Vec::new();
    for domain in &app.mail.domains(ctx).await? {
        let key = app.outbox.dkim_key(ctx, domain).await?;
        let mut want = |name, value, purpose| wanted.push(Wanted { name, value, purpose });
        for host in &exchangers {
            want(domain.clone(), format!("{PREFERENCE} {host}."), Purpose::Exchanger(host.clone()));
        }
        want(domain.clone(), format!("{spf} ~all"), Purpose::Spf);
        want(key.record_name(), key.record_value(), Purpose::Dkim);
        want(format!("_dmarc.{domain}"), format!("{DMARC}; p=quarantine"), Purpose::Dmarc);
    }
    if check {
        app.dns.forget_answers();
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
        let kind = if matches!(self.purpose, Purpose::Exchanger(_)) { "MX" } else { "TXT" };
        DnsRecord { name: self.name, kind: kind.to_owned(), value: self.value, check }
    }

    async fn check(&self, resolver: &Resolver) -> Result<DnsCheck, DnsError> {
        let version = match &self.purpose {
            Purpose::Exchanger(host) => return check_exchanger(resolver, &self.name, host).await,
            Purpose::Spf => SPF,
            Purpose::Dkim => "",
            Purpose::Dmarc => DMARC,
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

fn state(is_right: bool, found: &[String]) -> DnsState {
    match found {
        _ if is_right => DnsState::Ok,
        [] => DnsState::Missing,
        _ => DnsState::Different,
    }
}

/// A value of a tag list (RFC 6376 §3.2), without its white space.
fn tag(list: &str, name: &str) -> Option<String> {
    let mut tags = list.split(';').filter_map(|tag| tag.split_once('='));
    Some(tags.find(|(given, _)| given.trim() == name)?.1.split_whitespace().collect())
}
