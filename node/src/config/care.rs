//! The sections `acme`, `alerts` and `backup`.

use std::path::Path;
use std::time::Duration;

use ringbox_proto::limits::care::{ALERT_ADDRESSES, SNAPSHOTS};
use url::Url;

use super::json::{Object, Result, Value};
use super::sections::{hidden, period};
use super::{Acme, Alerts, Backup, BackupPlace, Bucket};

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

pub(super) fn acme(value: &Value, folder: &Path) -> Result<Acme> {
    let object = value.object("directory email ca_file")?;
    let usual = || url(LETS_ENCRYPT).map_err(|problem| value.mistake(problem));
    Ok(Acme {
        directory: object.get("directory").map_or_else(usual, |it| it.parsed(url))?,
        email: object.optional("email", |it| it.parsed(mail_address))?,
        ca_file: object.optional("ca_file", Value::string)?.map(|name| folder.join(name)),
    })
}

pub(super) fn alerts(top: &Object) -> Result<Alerts> {
    let section = top.section("alerts", "inbox mail webhook heartbeat after")?;
    let mail = section.list("mail")?;
    if let Some(excess) = mail.get(ALERT_ADDRESSES) {
        return Err(excess.mistake(format!("at most {ALERT_ADDRESSES} addresses get alerts")));
    }
    let after = section.optional("after", |it| it.parsed(super::units::duration))?;
    Ok(Alerts {
        inbox: section.optional("inbox", Value::boolean)?.unwrap_or(true),
        mail: mail.iter().map(|it| it.parsed(mail_address)).collect::<Result<_>>()?,
        webhook: section.optional("webhook", |it| it.parsed(url))?,
        heartbeat: section.optional("heartbeat", |it| it.parsed(url))?,
        after: after.unwrap_or(Duration::from_secs(120)),
    })
}

/// `None` if it names no place.
pub(super) fn backup(top: &Object, folder: &Path) -> Result<Option<Backup>> {
    let section =
        top.section("backup", "node folder s3 every keep keep_months password password_file")?;
    let place = match (section.get("folder"), section.get("s3")) {
        (Some(path), None) => Some(BackupPlace::Folder(folder.join(path.string()?))),
        (None, Some(s3)) => Some(BackupPlace::Bucket(Box::new(bucket(s3, folder)?))),
        (Some(path), Some(_)) => {
            return Err(path.mistake("a backup goes to a folder or to \"s3\"; remove one"));
        }
        (None, None) => None,
    };
    let node = section.optional("node", Value::string)?;
    let every = section.optional("every", period)?.unwrap_or(Duration::from_secs(86_400));
    let keep = section.optional("keep", |it| it.integer(1..=SNAPSHOTS))?.unwrap_or(14);
    let keep_months = section.optional("keep_months", |it| it.integer(0..=SNAPSHOTS))?.unwrap_or(6);
    let password = hidden(&section, "password", folder)?;
    Ok(place.map(|place| Backup { node, place, every, keep, keep_months, password }))
}

fn bucket(value: &Value, folder: &Path) -> Result<Bucket> {
    let object = value.object("url region access_key secret_key secret_key_file")?;
    let lacking = || value.mistake("\"secret_key\" or \"secret_key_file\" is missing; add one");
    Ok(Bucket {
        url: object.required("url", r#""https://s3.example.org/bucket""#)?.parsed(bucket_url)?,
        region: object
            .optional("region", Value::string)?
            .unwrap_or_else(|| Bucket::USUAL_REGION.to_owned()),
        access_key: object.required("access_key", r#""AKIA…""#)?.string()?,
        secret_key: hidden(&object, "secret_key", folder)?.ok_or_else(lacking)?,
    })
}

pub(crate) fn bucket_url(text: &str) -> std::result::Result<Url, String> {
    let is_plain =
        |url: &Url| url.path().len() > 1 && url.query().is_none() && url.password().is_none();
    url(text).ok().filter(is_plain).ok_or_else(|| {
        format!("{text:?} does not name a bucket; write it like \"https://s3.example.org/bucket\"")
    })
}

fn url(text: &str) -> std::result::Result<Url, String> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| format!("{text:?} is not a URL; write it like \"https://example.org/path\""))
}

fn mail_address(text: &str) -> std::result::Result<String, String> {
    let is_plain = |part: &str| {
        !part.is_empty()
            && part
                .bytes()
                .all(|byte| byte.is_ascii_graphic() && !b"<>@,;:\\\"()[]".contains(&byte))
    };
    let parts = text.split_once('@').filter(|(local, _)| is_plain(local));
    let address = parts
        .and_then(|(local, domain)| Some(format!("{local}@{}", super::dns_name(domain).ok()?)));
    address
        .ok_or_else(|| format!("{text:?} is not a mail address; write it like \"ada@example.org\""))
}
