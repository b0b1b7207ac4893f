//! Which mail a mailbox's name stands for (RFC 2342).
//!
//! The shared mailbox of each of the account's groups is under `Shared/GROUP/`. Every other name is
//! the account's own, so a mailbox that it calls `Shared` goes on working.

use imap_types::mailbox::Mailbox as Named;
use ringbox_services::mail::{MailError, MailSpace, Mailbox, MailboxName};
use ringbox_services::spaces::SpaceId;

use super::exchange::Exchange;
use super::outcome::{Done, Failure, Outcome};
use super::utf7;

pub const SHARED: &str = "Shared";

/// A name in the space that it belongs to.
pub struct Place {
    pub mail: MailSpace,
    pub name: MailboxName,
}

impl Place {
    pub async fn of(x: &Exchange<'_>, named: &Named<'_>) -> Outcome<Self> {
        let why = "that is only the top of a shared mailbox; name a mailbox inside it, like INBOX";
        Self::unless_top(x, named).await?.ok_or_else(|| Failure::no("CANNOT", why))
    }

    /// `None` for `Shared/GROUP` itself.
    pub async fn unless_top(x: &Exchange<'_>, named: &Named<'_>) -> Outcome<Option<Self>> {
        let whole = utf7::decode(name_bytes(named)).ok_or_else(|| {
            let why = "a mailbox name must be in modified UTF-7, in which & is written &-";
            Failure::no("CANNOT", why)
        })?;
        let mut levels = whole.splitn(3, MailboxName::SEPARATOR);
        if let (Some(SHARED), Some(group)) = (levels.next(), levels.next())
            && let Some((_, mail)) = shared(x).await?.into_iter().find(|(name, _)| name == group)
        {
            let name = levels.next().filter(|rest| !rest.is_empty()).map(MailboxName::parse);
            return Ok(name.transpose()?.map(|name| Self { mail, name }));
        }
        Ok(Some(Self { mail: x.home.clone(), name: MailboxName::parse(&whole)? }))
    }

    pub async fn mailbox(&self) -> Result<Mailbox, MailError> {
        self.mail.mailbox(&self.name).await
    }
}

/// The account's shared mailboxes, each with its group's name.
pub async fn shared(x: &Exchange<'_>) -> Outcome<Vec<(String, MailSpace)>> {
    let mut spaces = Vec::new();
    for (group, mailbox) in x.app.mail.shared_with(x.ctx, x.caller).await? {
        spaces.push((group, x.app.mail.open(x.ctx, x.caller, SpaceId::home(mailbox.id)).await?));
    }
    Ok(spaces)
}

/// The NAMESPACE command.
pub async fn describe(x: &mut Exchange<'_>) -> Outcome {
    let has_none = x.app.mail.shared_with(x.ctx, x.caller).await?.is_empty();
    let shared = if has_none { "NIL".to_owned() } else { format!(r#"(("{SHARED}/" "/"))"#) };
    x.link.out.put(r#"* NAMESPACE (("" "/")) NIL "#).put(shared).end();
    Ok(Done::PLAIN)
}

pub fn name_bytes<'a>(named: &'a Named) -> &'a [u8] {
    match named {
        Named::Inbox => b"INBOX",
        Named::Other(other) => other.as_ref(),
    }
}
