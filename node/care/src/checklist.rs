//! The first-run checklist: what a ring needs round it, and for each failure what to type where.
//!
//! It calls only the ring's own nodes, its resolver and its relay, and another mail server only when
//! the admin names one.

use std::net::IpAddr;
use std::time::Duration;

use futures_util::future::{BoxFuture, join_all};
use ringbox_node_base::App;
use ringbox_node_base::certificate::{Facts, day};
use ringbox_node_base::dns::DnsError;
use ringbox_node_base::public::is_public;
use ringbox_proto::api::care::CheckState::{self, Failed, Warning};
use ringbox_proto::api::care::{Check, Checklist};
use ringbox_proto::api::outbox::{DnsCheck, DnsState};
use ringbox_proto::api::status::{Problem, code};
use ringbox_store::{Ctx, Result};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::{backups, certificates, dns, is_up};

const CONNECT_WAIT: Duration = Duration::from_secs(4);
/// RFC 7208 §4.6.4.
const SPF_LOOKUPS: usize = 10;
const SET_A_RELAY: &str = "Many home lines block port 25. Send through your provider: `ringbox settings set \
    mail.relay.host=HOST mail.relay.username=NAME mail.relay.password`, and add its `include:` to the SPF record.";

/// The checks of one area.
struct Area(&'static str, Vec<Check>);

impl Area {
    fn new(name: &'static str) -> Self {
        Self(name, Vec::new())
    }

    fn ok(&mut self, finding: impl Into<String>) {
        self.1.push(Check::new(self.0.to_owned(), CheckState::Ok, finding.into(), None));
    }

    fn add(&mut self, state: CheckState, finding: impl Into<String>, advice: impl Into<String>) {
        let advice = Some(advice.into()).filter(|it: &String| !it.is_empty());
        let check = Check::new(self.0.to_owned(), state, finding.into(), advice);
        if !self.1.contains(&check) {
            self.1.push(check);
        }
    }
}

/// With `mail_to`, it also tries to reach the mail server of that domain.
pub fn run<'a>(
    app: &'a App,
    ctx: &'a Ctx,
    mail_to: Option<&'a str>,
) -> BoxFuture<'a, Result<Checklist>> {
    Box::pin(async move {
        let problems = app.store.status(ctx).await?.problems;
        let (records, ports, backup) = tokio::join!(
            records(app, ctx),
            ports(app, mail_to, &problems),
            backup(app, ctx, &problems)
        );
        let areas = [
            machines(app, &problems),
            records,
            ports,
            certificates(app, &problems),
            backup,
            alerts(app),
        ];
        Ok(Checklist::new(areas.into_iter().flat_map(|area| area.1).collect()))
    })
}

fn machines(app: &App, problems: &[Problem]) -> Area {
    let mut area = Area::new("machines");
    let is_own = |it: &&Problem| {
        !["backup_", "certificate_", "queue_"].iter().any(|other| it.code.starts_with(other))
    };
    for problem in problems.iter().filter(is_own) {
        let advice = match problem.code.as_str() {
            code::TOO_FEW_NODES => {
                "Run `ringbox node invite`, and paste its line on the next machine."
            }
            _ => "",
        };
        area.add(Failed, &problem.message, advice);
    }
    if area.1.is_empty() {
        area.ok(format!("All {} nodes are running.", app.nodes().len()));
    }
    area
}

async fn records(app: &App, ctx: &Ctx) -> Area {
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
    for record in &records {
        let (what, line) =
            (format!("The {} record of {}", record.kind, record.name), record.zone_line());
        let Some(DnsCheck { state, found, error }) = &record.check else { continue };
        // Without these, mail programs only ask their users for more.
        let gravity = if record.kind == "CNAME" { Warning } else { Failed };
        match (state, error) {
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
                format!("{what} is missing."),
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

async fn ports(app: &App, mail_to: Option<&str>, problems: &[Problem]) -> Area {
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

fn certificates(app: &App, problems: &[Problem]) -> Area {
    let (mut area, settings, node) =
        (Area::new("certificates"), app.settings.get(), &app.config.node);
    for problem in problems.iter().filter(|it| it.code.starts_with("certificate_")) {
        area.add(Failed, &problem.message, "");
    }
    let (shown, failures) = (app.tls.shown(), certificates::failures(app));
    if let Some(facts) = app.tls.own_facts().filter(|_| app.tls.has_files()) {
        let hosts =
            Vec::from_iter(settings.public_name.as_deref().into_iter().chain(node.host.as_deref()));
        match facts.objection(&hosts, app.store.date_ms() / 1000) {
            None => area.ok(format!(
                "The certificate of node {} is good until {}.",
                node.name,
                day(facts.until_s)
            )),
            Some(why) => area.add(
                Failed,
                format!("The certificate of node {} {why}.", node.name),
                "Replace its files, or write `\"tls\": \"ring\"` in nodes.json.",
            ),
        }
    } else if node.tls.is_none() && settings.trusted_proxies.is_empty() {
        let state = if node.http.is_loopback() { Warning } else { Failed };
        area.add(
            state,
            "Passwords reach the web pages unencrypted.",
            "Give each node `\"tls\": \"ring\"` in nodes.json, and restart it.",
        );
    } else if settings.acme.is_none() && node.tls.is_some() {
        let url = app.public_url().unwrap_or_else(|| node.url());
        let advice = format!(
            "Install {url}/ca.pem on each. For public certificates, run `ringbox settings set acme.email=YOU`."
        );
        area.add(
            Warning,
            "The ring is its own authority, which each device must be told to trust.",
            advice,
        );
    }
    for name in certificates::public_names(app).iter().filter(|_| !app.tls.has_files()) {
        match shown.public.get(name).and_then(|it| Facts::of(it)) {
            Some(facts) => {
                area.ok(format!("{name} has a public certificate until {}.", day(facts.until_s)))
            }
            None if failures.contains_key(name) => {}
            None => area.add(Warning, format!("The certificate for {name} is being fetched."), ""),
        }
    }
    area
}

async fn backup(app: &App, ctx: &Ctx, problems: &[Problem]) -> Area {
    let mut area = Area::new("backup");
    for problem in problems.iter().filter(|it| it.code.starts_with("backup_")) {
        area.add(Failed, &problem.message, "Mend that, and run `ringbox backup now`.");
    }
    let Ok(status) = backups::status(app, ctx).await else { return area };
    let Some(place) = status.place else {
        let advice = "Plug a disk into one node, and run `ringbox settings set backup.node=NAME backup.folder=/mnt/backup backup.password`.";
        area.add(
            Failed,
            "No backup is set up, so a fire, a thief or a mistake could take everything.",
            advice,
        );
        return area;
    };
    match status.last_success {
        _ if !area.1.is_empty() => {}
        Some(at) => {
            area.ok(format!("The last backup to {place} began on {}.", day(at.as_second())))
        }
        None => area.add(Warning, format!("The first backup to {place} has not finished yet."), ""),
    }
    if !status.encrypted {
        area.add(
            Warning,
            "The backup is not encrypted.",
            "Set `backup.password` together with a new, empty place.",
        );
    }
    area
}

fn alerts(app: &App) -> Area {
    let (mut area, alerts) = (Area::new("alerts"), &app.settings.get().alerts);
    if alerts.mail.is_empty() && alerts.webhook.is_none() {
        let (state, whom) = if alerts.inbox {
            (Warning, "only the ring's own inboxes")
        } else {
            (Failed, "nobody")
        };
        area.add(
            state,
            format!("Alerts reach {whom}."),
            "Run `ringbox settings set alerts.mail=YOU`, with an address elsewhere.",
        );
    } else {
        area.ok("Alerts go outside the ring. `ringbox test-alert` sends one.");
    }
    match alerts.heartbeat {
        Some(_) => area.ok("A heartbeat shows when the whole ring is down."),
        None => area.add(
            Warning,
            "Nothing tells you when the whole ring is down.",
            "Get a URL from a service that watches for heartbeats, and run `ringbox settings set alerts.heartbeat=URL`.",
        ),
    }
    area
}
