//! The first-run checklist: what a ring needs round it, and for each failure what to type where.
//!
//! It calls only the ring's own nodes, its resolver and its relay, and another mail server only when
//! the admin names one.

mod mta_sts;
mod ports;
mod records;

use futures_util::future::BoxFuture;
use ringbox_node_base::App;
use ringbox_node_base::certificate::{Facts, day};
use ringbox_proto::api::care::CheckState::{self, Failed, Warning};
use ringbox_proto::api::care::{Check, Checklist};
use ringbox_proto::api::status::{Problem, code};
use ringbox_store::{Ctx, Result};

use crate::{backups, certificates};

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
            records::records(app, ctx),
            ports::ports(app, mail_to, &problems),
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
