//! The top level of `nodes.json` and its sections: their keys, defaults and ranges.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use ipnet::IpNet;
use unicode_normalization::UnicodeNormalization;
use url::Url;

use super::json::{Object, Result, Value};
use super::{
    Address, Dns, DriveSettings, Hidden, ImapSearch, KvSettings, Link, MailConfig, OutboxSettings,
    OutgoingIp, Relay, RelayLogin, RelayTls, RingFile, Signup, SpamSettings, StsMode, TlsSource,
    Upkeep, care, dns_name, nodes, units,
};

const KEYS: &str = "ring domains nodes links signup trusted_proxies storage drive tables mail \
    public_name public_addresses acme alerts backup";
const STORAGE_KEYS: &str = "copies partitions sweep_every replace_after collect_after scrub_every \
    move_rate reserve stale_reads";
const MAIL_KEYS: &str = "dns remote_port allow_private_targets first_retry give_up_after max_size \
    quota aliases relay imap_search outgoing_ip warn_after ca_file mta_sts spam send_limit";
const RING_NAME_BYTES: usize = 100;
const BLOCKLISTS: usize = 10;
const MINUTE: Duration = Duration::from_secs(60);
const DAY: Duration = Duration::from_secs(86_400);

pub(super) fn ring_file(file: &Value, folder: &Path) -> Result<RingFile> {
    let top = file.object(KEYS)?;
    let signups = [("open", Signup::Open), ("invite", Signup::Invite), ("closed", Signup::Closed)];
    let one_node = r#"[{"name": "a", "peer": "127.0.0.1:7101", "http": "127.0.0.1:8101"}]"#;
    let proxies = top.list("trusted_proxies")?;
    let (domains, drive) = (domains(&top)?, drive(&top)?);
    let storage = top.section("storage", STORAGE_KEYS)?;
    let ring = top.required("ring", r#""home""#)?.parsed(ring_name)?;
    let mut nodes = nodes::nodes(top.required("nodes", one_node)?, folder)?;
    let acme = top.optional("acme", |value| care::acme(value, folder))?;
    for node in nodes.iter_mut().filter(|_| acme.is_some()) {
        node.tls.get_or_insert(TlsSource::Ring);
    }
    let addresses = top.list("public_addresses")?;
    Ok(RingFile {
        ring,
        nodes,
        acme,
        public_name: top.optional("public_name", |value| value.parsed(dns_name))?,
        public_addresses: addresses
            .iter()
            .map(|it| it.parsed(nodes::ip_address))
            .collect::<Result<_>>()?,
        alerts: care::alerts(&top)?,
        backup: care::backup(&top, folder)?,
        json: file.plain(),
        folder: folder.to_owned(),
        links: links(&top, folder)?,
        signup: top.optional("signup", |value| value.choice(&signups))?.unwrap_or(Signup::Invite),
        trusted_proxies: proxies.iter().map(|item| item.parsed(network)).collect::<Result<_>>()?,
        copies: storage.optional("copies", |value| value.integer(3..=9))?.unwrap_or(3),
        partitions: storage.optional("partitions", |value| value.integer(1..=1024))?.unwrap_or(64),
        stale_reads: storage.optional("stale_reads", Value::boolean)?.unwrap_or(true),
        upkeep: upkeep(&storage)?,
        tables: KvSettings {
            quota_bytes: top.section("tables", "quota")?.optional("quota", limit)?,
            drive_quota_bytes: drive.quota_bytes,
        },
        drive,
        mail: mail(&top, &domains, folder)?,
        domains,
    })
}

fn ring_name(text: &str) -> std::result::Result<String, String> {
    let is_plain = text.len() <= RING_NAME_BYTES && !text.contains(char::is_control);
    // Nodes compare it, and each machine may have saved the file in another Unicode form.
    is_plain.then(|| text.nfc().collect()).ok_or_else(|| {
        format!("{text:?} cannot name a ring; use one line of up to {RING_NAME_BYTES} bytes")
    })
}

fn network(text: &str) -> std::result::Result<IpNet, String> {
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        format!("{text:?} is not an IP address or a network; write it like \"10.0.0.0/24\"")
    })
}

fn domains(top: &Object) -> Result<Vec<String>> {
    let mut domains = Vec::new();
    for item in top.list("domains")? {
        let domain = item.parsed(dns_name)?;
        if domains.contains(&domain) {
            return Err(item.mistake(format!("{domain} is listed twice; remove one")));
        }
        domains.push(domain);
    }
    Ok(domains)
}

fn links(top: &Object, folder: &Path) -> Result<Vec<Link>> {
    let mut links: Vec<Link> = Vec::new();
    for item in top.list("links")? {
        let object = item.object("name url token_file")?;
        let name = object.required("name", r#""office""#)?;
        let link = Link {
            name: name.parsed(ring_name)?,
            url: object.required("url", r#""https://office.example.org:8101""#)?.parsed(web_url)?,
            token_file: folder.join(object.required("token_file", r#""office.token""#)?.string()?),
        };
        if links.iter().any(|other| other.name == link.name) {
            return Err(name.mistake("another link has this name too; rename one"));
        }
        links.push(link);
    }
    Ok(links)
}

fn web_url(text: &str) -> std::result::Result<Url, String> {
    Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https")).ok_or_else(|| {
        format!("{text:?} is not a node's URL; write it like \"https://office.example.org:8101\"")
    })
}

fn upkeep(section: &Object) -> Result<Upkeep> {
    Ok(Upkeep {
        sweep_every: section.optional("sweep_every", period)?.unwrap_or(Duration::from_secs(10)),
        replace_after: section.optional("replace_after", period)?.unwrap_or(10 * MINUTE),
        collect_after: section.optional("collect_after", period)?.unwrap_or(60 * MINUTE),
        scrub_every: section.optional("scrub_every", period)?.unwrap_or(30 * DAY),
        move_rate: section.optional("move_rate", limit)?,
        reserve_bytes: section
            .optional("reserve", |value| value.parsed(units::size))?
            .unwrap_or(64 << 20),
    })
}

fn drive(top: &Object) -> Result<DriveSettings> {
    let section = top.section("drive", "keep_trash keep_versions quota")?;
    let keep = |key| section.optional(key, |value| value.parsed(units::duration));
    Ok(DriveSettings {
        keep_trash: keep("keep_trash")?.unwrap_or(30 * DAY),
        keep_versions: keep("keep_versions")?.unwrap_or(30 * DAY),
        quota_bytes: section.optional("quota", limit)?,
    })
}

fn mail(top: &Object, domains: &[String], folder: &Path) -> Result<MailConfig> {
    let section = top.section("mail", MAIL_KEYS)?;
    let searches = [("substring", ImapSearch::Substring), ("words", ImapSearch::Words)];
    let versions = [("both", OutgoingIp::Both), ("ipv4", OutgoingIp::V4), ("ipv6", OutgoingIp::V6)];
    let modes =
        [("off", StsMode::Off), ("testing", StsMode::Testing), ("enforce", StsMode::Enforce)];
    Ok(MailConfig {
        outgoing_ip: section
            .optional("outgoing_ip", |value| value.choice(&versions))?
            .unwrap_or_default(),
        ca_file: section.optional("ca_file", Value::string)?.map(|name| folder.join(name)),
        mta_sts: section.optional("mta_sts", |value| value.choice(&modes))?,
        spam: spam(&section)?,
        send_limit: section
            .optional("send_limit", |value| value.integer(1..=u32::MAX))?
            .unwrap_or(1000),
        dns: section.optional("dns", |value| value.parsed(dns))?.unwrap_or(Dns::System),
        remote_port: section.optional("remote_port", port)?.unwrap_or(25),
        allow_private_targets: section
            .optional("allow_private_targets", Value::boolean)?
            .unwrap_or(false),
        queue: OutboxSettings {
            first_retry: section.optional("first_retry", period)?.unwrap_or(MINUTE),
            warn_after: section
                .optional("warn_after", |value| value.parsed(units::duration))?
                .unwrap_or(240 * MINUTE),
            give_up_after: section.optional("give_up_after", period)?.unwrap_or(5 * DAY),
        },
        max_size_bytes: section.optional("max_size", limit)?.unwrap_or(50 << 20),
        quota_bytes: section.optional("quota", limit)?,
        aliases: section.optional("aliases", |value| aliases(value, domains))?.unwrap_or_default(),
        relay: section.optional("relay", |value| relay(value, folder))?,
        imap_search: section
            .optional("imap_search", |value| value.choice(&searches))?
            .unwrap_or_default(),
    })
}

fn spam(mail: &Object) -> Result<SpamSettings> {
    let section = mail.section("spam", "filter blocklists rspamd keep_junk")?;
    let (lists, most) = (section.list("blocklists")?, BLOCKLISTS);
    if let Some(extra) = lists.get(most) {
        return Err(extra.mistake(format!("at most {most} blocklists can be asked")));
    }
    let url = |text: &str| {
        web_url(text)
            .map(String::from)
            .map_err(|_| format!("{text:?} is not a URL; write it like \"http://127.0.0.1:11333\""))
    };
    Ok(SpamSettings {
        filter: section.optional("filter", Value::boolean)?.unwrap_or(true),
        blocklists: lists.iter().map(|item| item.parsed(dns_name)).collect::<Result<_>>()?,
        rspamd: section.optional("rspamd", |value| value.parsed(url))?,
        keep_junk: section.optional("keep_junk", period)?.unwrap_or(30 * DAY),
    })
}

fn dns(text: &str) -> std::result::Result<Dns, String> {
    match text.to_ascii_lowercase().as_str() {
        "system" => Ok(Dns::System),
        "off" => Ok(Dns::Off),
        _ => text.parse().map(Dns::Resolver).map_err(|_| {
            format!(
                "found {text:?}; write \"system\", \"off\" or a resolver's host and port, such as \
                 \"127.0.0.1:53\""
            )
        }),
    }
}

fn aliases(value: &Value, domains: &[String]) -> Result<BTreeMap<String, String>> {
    let mut aliases = BTreeMap::new();
    for (alias, user) in value.members()? {
        let mut alias = alias.trim().to_lowercase();
        if alias.is_empty() || alias.starts_with('@') || alias.contains(char::is_whitespace) {
            return Err(user.mistake("write an alias like \"info\" or \"info@example.org\""));
        }
        if let Some((local_part, domain)) = alias.rsplit_once('@') {
            let domain = dns_name(domain).map_err(|problem| user.mistake(problem))?;
            if !domains.contains(&domain) {
                return Err(user.mistake(format!("add {domain} to \"domains\" to take its mail")));
            }
            alias = format!("{local_part}@{domain}");
        }
        let username = user.string()?.to_lowercase();
        if username.contains('@') {
            return Err(user.mistake("an alias leads to an account; write just its user name"));
        }
        if aliases.insert(alias, username).is_some() {
            return Err(user.mistake("it is also set in another letter case; remove one"));
        }
    }
    Ok(aliases)
}

fn relay(value: &Value, folder: &Path) -> Result<Relay> {
    let object = value.object("host port tls username password password_file")?;
    let modes = [
        ("starttls", RelayTls::StartTls),
        ("implicit", RelayTls::Implicit),
        ("off", RelayTls::Off),
    ];
    let host = object.required("host", r#""smtp.example.org""#)?.parsed(Address::parse_host)?;
    let port = object.optional("port", port)?;
    let tls = object.optional("tls", |value| value.choice(&modes))?;
    let tls =
        tls.unwrap_or(if port == Some(465) { RelayTls::Implicit } else { RelayTls::StartTls });
    let port = port.unwrap_or(if tls == RelayTls::Implicit { 465 } else { 587 });
    let password = hidden(&object, "password", folder)?;
    let login = match (object.get("username"), password) {
        (None, None) => None,
        (_, password) => Some(RelayLogin {
            username: object.required("username", r#""me@example.org""#)?.string()?,
            password: match password {
                Some(password) => password,
                None => Hidden::File(
                    object.required("password_file", r#""relay.password""#)?.string()?.into(),
                ),
            },
        }),
    };
    Ok(Relay { address: Address { host, port }, tls, login })
}

/// What is given under `key`, or by a file under `key` and `_file`, which wins.
pub(super) fn hidden(object: &Object, key: &str, folder: &Path) -> Result<Option<Hidden>> {
    match object.optional(&format!("{key}_file"), Value::string)? {
        Some(name) => Ok(Some(Hidden::File(folder.join(name)))),
        None => Ok(object.optional(key, Value::string)?.map(Hidden::Text)),
    }
}

fn port(value: &Value) -> Result<u16> {
    value.integer(1..=u16::MAX)
}

/// A duration above zero.
pub(super) fn period(value: &Value) -> Result<Duration> {
    match value.parsed(units::duration)? {
        Duration::ZERO => Err(value.mistake("it cannot be zero; write \"1ms\" or more")),
        period => Ok(period),
    }
}

/// A size above zero.
fn limit(value: &Value) -> Result<u64> {
    match value.parsed(units::size)? {
        0 => Err(value.mistake("zero would allow nothing; leave the key out for the default")),
        bytes => Ok(bytes),
    }
}
