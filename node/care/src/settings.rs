//! The settings that belong to the whole ring, and each node's entry as the others see it.
//!
//! The ring keeps them by their paths in `nodes.json`. A node puts its own file over them, and reads
//! the result as it would read that file, so both are checked by one set of rules.

use std::collections::BTreeMap;
use std::sync::Arc;

use ringbox_node_base::config::RingFile;
use ringbox_node_base::{App, NODE_RECORDS};
use ringbox_proto::api::care::{RingSettings, Setting};
use ringbox_proto::api::status::{Problem, code};
use ringbox_proto::limits::care::SETTINGS_BYTES;
use ringbox_services::Live;
use ringbox_services::delivery::DeliverySettings;
use ringbox_store::{Ctx, Error, JobResult, Next, Result};
use serde_json::Value;

use crate::{LOOK_EVERY, add_problems, encode, follow, start_job};

const RECORD: &str = "settings";

pub type Changes = BTreeMap<String, Value>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Text,
    /// Never shown again once it is set.
    Secret,
    List,
    Flag,
}

#[rustfmt::skip]
const KEYS: &[(&str, Kind, &str)] = &[
    ("public_name", Kind::Text, "The one name under which people reach the ring, such as home.example.org."),
    ("public_addresses", Kind::List, "What that name leads to, if not the nodes' own addresses: behind a router, its public address."),
    ("signup", Kind::Text, "Who can make an account: invite (the default), open or closed."),
    ("drive.quota", Kind::Text, "Each account's files, such as 200GiB. No limit by default."),
    ("drive.keep_trash", Kind::Text, "How long deleted files can be restored. 30d by default."),
    ("drive.keep_versions", Kind::Text, "How long replaced files can be restored. 30d by default."),
    ("tables.quota", Kind::Text, "Each account's tables. As large as its drive's quota by default."),
    ("mail.quota", Kind::Text, "Each account's mail, such as 10GiB. No limit by default."),
    ("mail.send_limit", Kind::Text, "How many recipients outside the ring one account may write to in a day. 1000 by default."),
    ("mail.outgoing_ip", Kind::Text, "The IP versions by which mail leaves: both (the default), ipv4 or ipv6."),
    ("mail.mta_sts", Kind::Text, "What the ring's MTA-STS policy asks of senders: off, testing or enforce."),
    ("mail.spam.filter", Kind::Flag, "Whether spam is filed in Junk: true (the default) or false."),
    ("mail.spam.keep_junk", Kind::Text, "How long a message stays in Junk. 30d by default."),
    ("mail.spam.blocklists", Kind::List, "DNS blocklists to ask about each sending server. None by default."),
    ("mail.spam.rspamd", Kind::Text, "The URL of an rspamd to ask as well, such as http://127.0.0.1:11333."),
    ("mail.relay.host", Kind::Text, "The server through which all outgoing mail goes, where port 25 is blocked."),
    ("mail.relay.port", Kind::Text, "Its port. 587 by default."),
    ("mail.relay.tls", Kind::Text, "starttls, implicit (the default on port 465) or off."),
    ("mail.relay.username", Kind::Text, "The user name there."),
    ("mail.relay.password", Kind::Secret, "The password there."),
    ("acme.email", Kind::Text, "Your address. Setting it agrees to the authority's terms, and has the ring fetch public certificates."),
    ("acme.directory", Kind::Text, "The authority's directory. Let's Encrypt by default."),
    ("acme.ca_file", Kind::Text, "For a private authority: the file, on every node, that its own certificate is checked against."),
    ("alerts.inbox", Kind::Flag, "Whether the admins' inboxes get alerts: true (the default) or false."),
    ("alerts.mail", Kind::List, "More addresses that get alerts. Give one outside the ring."),
    ("alerts.webhook", Kind::Text, "A URL that gets a POST for each alert."),
    ("alerts.heartbeat", Kind::Text, "A URL that is fetched every minute, so that a service can notice when the whole ring is down."),
    ("alerts.after", Kind::Text, "How long a problem must last. 2m by default."),
    ("backup.folder", Kind::Text, "The folder that backups go to, such as /mnt/backup."),
    ("backup.node", Kind::Text, "The node that has that folder."),
    ("backup.every", Kind::Text, "The time between backups. 1d by default."),
    ("backup.keep", Kind::Text, "How many of the newest snapshots are kept. 14 by default."),
    ("backup.keep_months", Kind::Text, "For how many months the last snapshot of each is kept too. 6 by default."),
    ("backup.password", Kind::Secret, "Encrypts the backup. Write it down away from the ring: nothing can be restored without it."),
    ("backup.s3.url", Kind::Text, "In place of a folder: a bucket, such as https://s3.example.org/bucket."),
    ("backup.s3.region", Kind::Text, "Its region. us-east-1 by default."),
    ("backup.s3.access_key", Kind::Text, "The key's id."),
    ("backup.s3.secret_key", Kind::Secret, "The key's secret."),
];

pub(crate) fn start(app: &App) {
    let (mut applied, refusal) = (None, Live::new(None));
    let noted = refusal.clone();
    let mut look = move |app: &App| {
        let stored: Changes = app.records.get(RECORD).unwrap_or_default();
        if applied.replace(stored.clone()).as_ref() != Some(&stored) {
            noted.set(merged(app, &stored).map(|settings| apply(app, settings)).err());
        }
        let settings = app.settings.get();
        let ring_hosts =
            app.nodes().iter().chain(&settings.nodes).map(|it| settings.host_name_of(it)).collect();
        let (host, send_limit) = (app.host_name(), settings.mail.send_limit);
        app.delivery.settings.set(DeliverySettings { host, ring_hosts, send_limit });
    };
    look(app);
    follow(app, move |app| {
        look(&app);
        std::future::ready(())
    });
    add_problems(app, move |app| {
        let name = &app.config.node.name;
        let say = |why| {
            format!(
                "Node {name} does not use the ring's settings, which clash with its nodes.json: {why}."
            )
        };
        refusal
            .get()
            .map(|why| Problem::new(code::SETTINGS_UNUSABLE, Some(name), say(why)))
            .into_iter()
            .collect()
    });
    start_job(app, "publish ports", publish);
}

/// Keeps this node's entry true in the records, and as the keeper drops those of former members.
async fn publish(app: App) -> JobResult {
    let (ctx, own) = (Ctx::strict(), &app.config.node);
    let published = app.records.all(NODE_RECORDS);
    if published.get(&own.name) != Some(own) {
        app.records.put(&ctx, &format!("{NODE_RECORDS}{}", own.name), own).await?;
    }
    let members = app.store.members();
    for name in published.keys().filter(|name| members.iter().all(|it| it.name != **name)) {
        if app.records.is_keeper() {
            app.records.delete(&ctx, &format!("{NODE_RECORDS}{name}")).await?;
        }
    }
    Ok(Next::After(30 * LOOK_EVERY))
}

fn apply(app: &App, settings: RingFile) {
    app.auth.signup.set(settings.signup);
    app.drive.change_settings(settings.drive.clone());
    app.kv.settings.set(settings.tables);
    app.mail.change_quota(settings.mail.quota_bytes);
    app.spam.settings.set(settings.mail.spam.clone());
    app.settings.set(Arc::new(settings));
}

fn in_file<'a>(app: &'a App, key: &str) -> Option<&'a Value> {
    let at = |key: &str| app.config.json.pointer(&format!("/{}", key.replace('.', "/")));
    at(key).or_else(|| at(&format!("{key}_file"))).filter(|value| !value.is_null())
}

fn merged(app: &App, stored: &Changes) -> Result<RingFile, String> {
    let mut json = app.config.json.clone();
    for (key, value) in stored.iter().filter(|(key, _)| in_file(app, key).is_none()) {
        *key.split('.').fold(&mut json, |inner, step| &mut inner[step]) = value.clone();
    }
    (app.parse_settings)(&json, &app.config.folder)
}

pub async fn list(app: &App, ctx: &Ctx) -> Result<RingSettings> {
    if app.records.is_writable() {
        app.records.refresh(ctx).await?;
    }
    let stored: Changes = app.records.get(RECORD).unwrap_or_default();
    let describe = |&(key, kind, meaning): &(&str, Kind, &str)| {
        let (fixed, is_secret) = (in_file(app, key), kind == Kind::Secret);
        let value = fixed.or(stored.get(key));
        let shown = value.filter(|_| !is_secret).cloned();
        Setting::new(
            key.into(),
            meaning.into(),
            shown,
            value.is_some(),
            is_secret,
            kind == Kind::List,
            fixed.is_some(),
        )
    };
    Ok(RingSettings::new(KEYS.iter().map(describe).collect()))
}

/// Makes all of the changes or none. Null, and empty text, put a setting back to its default.
pub async fn change(app: &App, ctx: &Ctx, changes: &Changes) -> Result<()> {
    let mut typed = Vec::new();
    for (key, value) in changes {
        let unknown = || {
            Error::Invalid(format!(
                "the ring has no setting {key:?}; `ringbox settings` lists them"
            ))
        };
        let (_, kind, _) = KEYS.iter().find(|(known, ..)| known == key).ok_or_else(unknown)?;
        if in_file(app, key).is_some() {
            return Err(Error::Invalid(format!(
                "{key} is set in nodes.json, and is changed only there"
            )));
        }
        typed.push((key, as_kind(value, *kind)));
    }
    let edit = |stored: &mut Option<Changes>| {
        let stored = stored.get_or_insert_default();
        for (key, value) in &typed {
            stored.insert((*key).clone(), value.clone());
        }
        stored.retain(|_, value| !value.is_null());
        if encode(stored).len() > SETTINGS_BYTES {
            return Err(Error::Invalid(format!(
                "the settings may take {SETTINGS_BYTES} bytes in all"
            )));
        }
        let settings = merged(app, stored).map_err(Error::Invalid)?;
        let node = settings
            .backup
            .as_ref()
            .and_then(|it| it.node.as_ref())
            .filter(|_| changes.contains_key("backup.node"));
        if let Some(node) =
            node.filter(|node| app.store.members().iter().all(|it| it.name != **node))
        {
            return Err(Error::Invalid(format!(
                "backup.node: no node of this ring is named {node:?}"
            )));
        }
        Ok(settings)
    };
    apply(app, app.records.change(ctx, RECORD, edit).await?);
    Ok(())
}

/// A form and a terminal give everything as text.
fn as_kind(value: &Value, kind: Kind) -> Value {
    let Some(text) = value.as_str().map(str::trim) else { return value.clone() };
    match kind {
        _ if text.is_empty() => Value::Null,
        Kind::List => text.split([',', ';', ' ']).filter(|it| !it.is_empty()).collect(),
        Kind::Flag => {
            text.to_lowercase().parse::<bool>().map_or_else(|_| value.clone(), Value::from)
        }
        Kind::Text | Kind::Secret => text.into(),
    }
}

/// For the audit log: the keys, with those values that can hold no secret.
pub fn describe(changes: &Changes) -> String {
    let one = |(key, value): (&String, &Value)| {
        let kind = KEYS.iter().find(|(known, ..)| known == key).map_or(Kind::Secret, |it| it.1);
        match as_kind(value, kind) {
            Value::Null => format!("{key} to its default"),
            value if kind == Kind::Secret || value.to_string().contains("://") => key.clone(),
            value => format!("{key} to {value}"),
        }
    };
    changes.iter().map(one).collect::<Vec<_>>().join(", ")
}
