//! An account's mail, as an import sees it.

use bytes::Bytes;
use futures_util::TryStreamExt;
use ringbox_import::identity::{self, FINGERPRINT_FIELDS};
use ringbox_import::{Arrival, Error, Target};
use ringbox_node_base::App;
use ringbox_proto::api::importing::{FingerprintPage, ImportProgress, MessageFingerprint};
use ringbox_services::Live;
use ringbox_services::mail::{
    self, Filed, Filing, Flags, MailError, MailSpace, Mailbox, MailboxId, MailboxName, Order,
    Subscriptions, Uid, limits,
};

/// One page of a mailbox's messages. Only a message with an odd header has more than its head read.
pub async fn fingerprints(
    mail: &MailSpace,
    mailbox: MailboxId,
    after: Option<u32>,
) -> mail::Result<FingerprintPage> {
    let Some(first) = after.unwrap_or(0).checked_add(1) else {
        return Ok(FingerprintPage::new(Vec::new(), None));
    };
    let page = mail
        .list(mailbox, Uid(first)..=Uid::MAX, Order::OldestFirst, limits::PAGE_MESSAGES)
        .await?;
    let uids = Vec::from_iter(page.messages.iter().map(|message| message.uid));
    let mut all = Vec::with_capacity(uids.len());
    for (message, head) in mail.heads(mailbox, &uids).await? {
        let is_enough = FINGERPRINT_FIELDS.iter().all(|name| head.covers(name));
        let (fingerprint, header_bytes) = match head.header_bytes().filter(|_| is_enough) {
            Some(length) => (identity::fingerprint(head.fields()), length),
            None => match opening_of(mail, mailbox, message.uid).await {
                Ok(raw) => (identity::fingerprint(&raw), identity::header_length(&raw) as u64),
                Err(MailError::NoSuchMessage) => continue,
                Err(error) => return Err(error),
            },
        };
        all.push(MessageFingerprint::new(
            message.uid.0,
            format!("{fingerprint:032x}"),
            message.size,
            message.size.saturating_sub(header_bytes),
            message.received.at,
        ));
    }
    Ok(FingerprintPage::new(all, uids.last().filter(|_| page.more).map(|uid| uid.0)))
}

async fn opening_of(mail: &MailSpace, mailbox: MailboxId, uid: Uid) -> mail::Result<Vec<u8>> {
    let (_, body) = mail.body(mailbox, uid).await?;
    let pieces = mail.stream(&body, 0..limits::OPENING_BYTES as u64).await?;
    Ok(pieces.try_collect::<Vec<_>>().await?.concat())
}

pub(super) struct Account {
    pub app: App,
    pub mail: MailSpace,
    pub progress: Live<ImportProgress>,
}

/// Tells what is wrong with one message or folder from what would stop them all.
pub(super) fn sorted(error: MailError) -> Error {
    match error {
        MailError::Invalid(_) | MailError::Limit(_) | MailError::TooLarge { .. } => {
            Error::Item(error.to_string())
        }
        MailError::NoSuchMailbox => {
            Error::Source("a mailbox was deleted while it was filled".into())
        }
        other => Error::Target(other.into()),
    }
}

fn if_there<T>(found: mail::Result<T>) -> Result<Option<T>, Error> {
    match found {
        Err(MailError::NoSuchMailbox | MailError::NoSuchMessage) => Ok(None),
        found => found.map(Some).map_err(sorted),
    }
}

impl Account {
    async fn mailbox(&self, name: &str) -> mail::Result<Mailbox> {
        self.mail.mailbox(&MailboxName::parse(name)?).await
    }

    async fn file(&self, mailbox: &str, message: Arrival, once: &str) -> mail::Result<Filed> {
        let Arrival { raw, flags, received } = message;
        self.app.mail.check_size(raw.len() as u64)?;
        let (mailbox, bytes) = (self.mailbox(mailbox).await?, raw.clone());
        let hash = mail::work(raw.len(), move || blake3::hash(&bytes)).await?;
        let filing = Filing {
            flags: Flags::parse(flags)?,
            received: received.map(Into::into),
            key: Some(mailbox.key_for_once(hash, once)),
            ..Filing::to(mailbox.id)
        };
        self.mail.append(&raw, filing).await
    }
}

impl Target for Account {
    async fn mailboxes(&self) -> Result<Vec<String>, Error> {
        let all = self.mail.mailboxes().await.map_err(sorted)?;
        Ok(all.iter().map(|mailbox| mailbox.name.to_string()).collect())
    }

    async fn fingerprints(
        &self,
        mailbox: &str,
        after: Option<u32>,
    ) -> Result<Option<FingerprintPage>, Error> {
        let Some(mailbox) = if_there(self.mailbox(mailbox).await)? else { return Ok(None) };
        if_there(fingerprints(&self.mail, mailbox.id, after).await)
    }

    async fn read(&self, mailbox: &str, uid: u32) -> Result<Option<Bytes>, Error> {
        let Some(mailbox) = if_there(self.mailbox(mailbox).await)? else { return Ok(None) };
        let Some((_, body)) = if_there(self.mail.body(mailbox.id, Uid(uid)).await)? else {
            return Ok(None);
        };
        // Waiting would never help with this one.
        if body.size() > self.app.mail.settings().max_parsed_bytes {
            return Err(Error::Item("this node has too little memory to compare it".into()));
        }
        if_there(self.mail.load(&body).await)
    }

    async fn make_mailbox(&self, name: &str) -> Result<(), Error> {
        let name = MailboxName::parse(name).map_err(sorted)?;
        match self.mail.create_mailbox(&name, Subscriptions::Follow).await {
            Ok(_) | Err(MailError::MailboxExists) => Ok(()),
            Err(error) => Err(sorted(error)),
        }
    }

    async fn add(&self, mailbox: &str, message: Arrival, once: &str) -> Result<Option<u32>, Error> {
        Ok(match self.file(mailbox, message, once).await.map_err(sorted)? {
            Filed::New(message) => Some(message.uid.0),
            Filed::Duplicate => None,
        })
    }

    fn show(&self, progress: &ImportProgress) {
        self.progress.set(progress.clone());
    }
}
