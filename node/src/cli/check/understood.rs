//! A node's `nodes.json` as it was understood, with the defaults filled in and no secret.

use std::fmt::Display;
use std::time::Duration;

use crate::config::{Config, TlsSource};

const UNSET: &str = "not in the file";

pub fn lines(config: &Config) -> Vec<String> {
    let (node, mail, alerts) = (&config.node, &config.mail, &config.alerts);
    let tls = match &node.tls {
        None => "none".to_owned(),
        Some(TlsSource::Ring) => "from the ring".to_owned(),
        Some(TlsSource::Files(files)) => files.cert.display().to_string(),
    };
    let backup = config.backup.as_ref().map(|it| {
        let state = if it.password.is_some() { "encrypted" } else { "not encrypted" };
        let (every, keep, months) = (span(it.every), it.keep, it.keep_months);
        format!(
            "to {}, every {every}, {state}, keeping {keep} and one for each of {months} months",
            it.place
        )
    });
    // A hook's path often is its password.
    let hooks =
        alerts.webhook.iter().chain(&alerts.heartbeat).map(|it| it.origin().ascii_serialization());
    let inbox = alerts.inbox.then(|| "the admins' inboxes".to_owned());
    let alerted = list(inbox.into_iter().chain(alerts.mail.clone()).chain(hooks));
    let bytes = |count: Option<u64>| list(count.map(|it| format!("{it} bytes")));
    let settings = [
        ("nodes", list(config.nodes.iter().map(|it| format!("{} at {}", it.name, it.peer)))),
        ("copies", format!("{}, in {} partitions", config.copies, config.partitions)),
        ("ports", list(node.ports().map(|(key, address)| format!("{key} {}", address.port)))),
        ("bind", list(node.bind)),
        ("host", config.host_name_of(node)),
        ("tls", tls),
        ("public_name", list(&config.public_name)),
        ("acme", list(config.acme.as_ref().map(|it| &it.directory))),
        ("domains", list(&config.domains)),
        ("signup", format!("{:?}", config.signup).to_lowercase()),
        ("trusted_proxies", list(&config.trusted_proxies)),
        ("storage.reserve", bytes(Some(config.upkeep.reserve_bytes))),
        ("drive.quota", bytes(config.drive.quota_bytes)),
        ("mail.quota", bytes(mail.quota_bytes)),
        ("mail.max_size", bytes(Some(mail.max_size_bytes))),
        ("mail.relay", list(mail.relay.as_ref().map(|it| &it.address))),
        ("alerts", format!("after {}, to {alerted}", span(alerts.after))),
        ("backup", list(backup)),
    ];
    settings.into_iter().map(|(key, value)| format!("{key}: {value}")).collect()
}

fn list(items: impl IntoIterator<Item: Display>) -> String {
    let items: Vec<_> = items.into_iter().map(|it| it.to_string()).collect();
    if items.is_empty() { UNSET.to_owned() } else { items.join(", ") }
}

fn span(duration: Duration) -> String {
    format!("{:#}", jiff::SignedDuration::try_from(duration).unwrap_or(jiff::SignedDuration::MAX))
}
