//! The checks of the DNS: the records that the ring needs, SPF's look-ups and reverse names.

use std::net::IpAddr;

use ringbox_node_base::App;
use ringbox_node_base::config::StsMode;
use ringbox_node_base::dns::DnsError;
use ringbox_node_base::public::is_public;
use ringbox_proto::api::care::CheckState::{Failed, Warning};
use ringbox_proto::api::outbox::{DnsCheck, DnsState};
use ringbox_store::{Ctx, Result};

use crate::dns;
use crate::dns::mta_sts::Policy;

use super::{Area, mta_sts};

/// RFC 7208 §4.6.4.
const SPF_LOOKUPS: usize = 10;

pub(super) async fn records(app: &App, ctx: &Ctx) -> Area {
    let (mut area, settings) = (Area::new("dns"), app.settings.get());
    if settings.public_name.is_none() {
        let finding = "The ring has no public name, so phones and links depend on one machine.";
        area.add(Warning, finding, "Run `ringbox settings set public_name=home.example.org`.");
    }
    let (records, domains) = match (dns::list(app, ctx, true).await, app.mail.domains(ctx).await) {
        (Ok(records), Ok(domains)) => (records, domains),
        _ => {
            area.add(
                Failed,
                "The DNS records cannot be listed without a quorum.",
                "Bring the nodes back.",
            );
            return area;
        }
    };
    if domains.is_empty() {
        area.add(
            Warning,
            "The ring has no mail domain.",
            "Add one on the admin page, under Addresses.",
        );
    }
    let is_enforced = Policy::of(app).mode == StsMode::Enforce;
    for record in &records {
        let (what, line) =
            (format!("The {} record of {}", record.kind, record.name), record.zone_line());
        let Some(DnsCheck { state, found, error }) = &record.check else { continue };
        // Without a CNAME, mail programs only ask their users for more.
        let is_minor = match record.is_optional() {
            true => !(is_enforced && record.name.starts_with("_mta-sts.")),
            false => record.kind == "CNAME",
        };
        let gravity = if is_minor { Warning } else { Failed };
        let asks_for_no_reports = record.value.starts_with(dns::DMARC)
            && found.iter().all(|it| dns::tag(it, "rua").is_none());
        match (state, error) {
            (DnsState::Ok, _) if asks_for_no_reports => area.add(
                Warning,
                format!("{what} is published, but asks for no reports."),
                format!(
                    "To see who sends in the domain's name, add `; rua={}` to it.",
                    dns::tag(&record.value, "rua").unwrap_or_default()
                ),
            ),
            (DnsState::Ok, _) => area.ok(format!("{what} is published.")),
            (DnsState::Unknown, why) => area.add(
                Warning,
                format!("{what} was not checked: {}.", why.as_deref().unwrap_or_default()),
                "",
            ),
            (_, Some(why)) => area.add(
                gravity,
                format!("{what} is of no use: {why}."),
                "Add that record at your DNS provider.",
            ),
            (DnsState::Missing, _) => area.add(
                gravity,
                match is_minor && record.is_optional() {
                    true => format!(
                        "{what} is missing. It is optional, and guards TLS for arriving mail."
                    ),
                    false => format!("{what} is missing."),
                },
                format!("At your DNS provider, add `{line}`"),
            ),
            (DnsState::Different, _) => {
                area.add(
                    gravity,
                    format!("{what} is {}.", found.join(", ")),
                    format!("At your DNS provider, change it to `{line}`"),
                );
            }
        }
    }
    for domain in &domains {
        match spf_lookups(app, domain).await {
            Ok(0) | Err(_) => {}
            Ok(count @ ..=SPF_LOOKUPS) => area.ok(format!("The SPF record of {domain} takes {count} of {SPF_LOOKUPS} look-ups.")),
            Ok(_) => area.add(
                Failed,
                format!("The SPF record of {domain} takes more than {SPF_LOOKUPS} look-ups, so receivers ignore it."),
                "At your DNS provider, remove an `include:` from it, or write `ip4:` in place of `a:`.",
            ),
        }
    }
    mta_sts::check(app, &domains, &mut area).await;
    let addresses = dns::addresses_of(app, &app.nodes()).await;
    if settings.public_name.is_some()
        && !addresses.is_empty()
        && !addresses.iter().copied().any(is_public)
    {
        area.add(
            Warning,
            "The ring has only private addresses, so it is reached only from its own network.",
            "Behind a router: run `ringbox-node keepalived ADDRESS` on each node, have the router forward ports 25, 80, \
             443, 465 and 993 to that address, and run `ringbox settings set public_addresses=ROUTER` with its public one.",
        );
    }
    if !domains.is_empty() && settings.mail.relay.is_none() {
        for address in addresses {
            reverse_name(app, address, &mut area).await;
        }
    }
    area
}

/// Receivers refuse a sender whose address has no name that leads back to it.
async fn reverse_name(app: &App, address: IpAddr, area: &mut Area) {
    let Ok(names) = app.dns.names_of(address).await else { return };
    for name in &names {
        if app.dns.addresses(name).await.is_ok_and(|found| found.contains(&address)) {
            return area
                .ok(format!("The PTR record of {address} is {name}, which leads back to it."));
        }
    }
    let advice = format!(
        "Ask whoever gave you the address to set it to {}. At home, set a relay instead: `ringbox settings set mail.relay.host=HOST`.",
        app.host_name()
    );
    area.add(
        Failed,
        format!(
            "{address} has no PTR record that leads back to it, so much of its mail is refused."
        ),
        advice,
    );
}

/// Counts to just past the limit, which also ends a circle.
async fn spf_lookups(app: &App, domain: &str) -> Result<usize, DnsError> {
    let (mut count, mut domains) = (0, vec![domain.to_owned()]);
    while let Some(domain) = domains.pop().filter(|_| count <= SPF_LOOKUPS) {
        let texts = app.dns.texts(&domain).await?.into_iter().map(|it| it.to_ascii_lowercase());
        for record in texts.filter(|it| it.starts_with(dns::SPF)) {
            for term in
                record.split_whitespace().map(|it| it.trim_start_matches(['+', '-', '~', '?']))
            {
                let (kind, target) = term.split_once([':', '=', '/']).unwrap_or((term, ""));
                count += usize::from(
                    ["a", "mx", "ptr", "exists", "include", "redirect"].contains(&kind),
                );
                domains.extend(
                    (["include", "redirect"].contains(&kind) && !target.contains('%'))
                        .then(|| target.to_owned()),
                );
            }
        }
    }
    Ok(count)
}
