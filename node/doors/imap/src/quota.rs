//! GETQUOTA and GETQUOTAROOT (RFC 9208). The account's own mail has the root `""`, and each shared
//! mailbox the root `Shared/GROUP`.

use imap_types::mailbox::Mailbox as Named;
use ringbox_services::mail::MailSpace;

use super::exchange::Exchange;
use super::namespace::{self, Place, SHARED, name_bytes};
use super::outcome::{Done, Failure, Outcome};
use super::utf7;

/// STORAGE is counted in these.
pub const UNIT_BYTES: u64 = 1024;

pub async fn of_root(x: &mut Exchange<'_>, root: &[u8]) -> Outcome {
    let found = roots(x).await?.into_iter().find(|(name, _)| name.as_bytes() == root);
    let (root, mail) = found.ok_or_else(|| Failure::no("NONEXISTENT", "there is no such root"))?;
    describe(x, &root, &mail).await
}

pub async fn of_mailbox(x: &mut Exchange<'_>, named: &Named<'_>) -> Outcome {
    let place = Place::of(x, named).await?;
    let found = roots(x).await?.into_iter().find(|(_, mail)| mail.id() == place.mail.id());
    let (root, mail) = found.ok_or_else(|| Failure::no("NOPERM", "it is no longer shared"))?;
    let out = x.link.out.put("* QUOTAROOT ").astring(name_bytes(named));
    out.put(" ").string(root.as_bytes()).end();
    describe(x, &root, &mail).await
}

async fn roots(x: &Exchange<'_>) -> Outcome<Vec<(String, MailSpace)>> {
    let mut roots = vec![(String::new(), x.home.clone())];
    for (group, mail) in namespace::shared(x).await? {
        roots.push((utf7::encode(&format!("{SHARED}/{group}")), mail));
    }
    Ok(roots)
}

async fn describe(x: &mut Exchange<'_>, root: &str, mail: &MailSpace) -> Outcome {
    let usage = mail.usage().await?;
    let out = x.link.out.put("* QUOTA ").string(root.as_bytes()).put(" (");
    if let Some(quota) = usage.quota_bytes {
        let (used, most) = (usage.used_bytes.div_ceil(UNIT_BYTES), quota.div_ceil(UNIT_BYTES));
        out.put(format_args!("STORAGE {used} {most}"));
    }
    out.put(")").end();
    Ok(Done::PLAIN)
}
