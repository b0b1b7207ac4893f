//! Leaving a mailing list: which of the ways that a message offers may be taken.
//!
//! Asking to leave tells the sender that the address is read, so the ring never asks for spam. And
//! it calls an address from a message only if the message is known to be from whom it says.

use futures_util::TryStreamExt;
use ringbox_message::Header;

use super::{
    FlagChange, Flags, MailError, MailSpace, MailboxId, Result, Role, Uid, limits, list_fields,
    work,
};

/// Marks a message whose list has been asked.
const UNSUBSCRIBED: &str = "$Unsubscribed";

#[derive(Clone, Debug)]
pub struct ListOffer {
    /// As the message gives them, and not checked.
    pub urls: Vec<String>,
    pub may_post: bool,
    pub may_write: bool,
    /// The addresses that the message went to, the likeliest first.
    pub recipients: Vec<String>,
    pub is_done: bool,
}

impl MailSpace {
    pub async fn list_offer(&self, mailbox: MailboxId, uid: Uid) -> Result<ListOffer> {
        let found = self.heads(mailbox, &[uid]).await?.pop();
        let (message, head) = found.ok_or(MailError::NoSuchMessage)?;
        let header = head.header();
        let is_spam = mailbox == Role::Junk.id() || message.flags.has_keyword("$Junk");
        // Only delivery leaves a judgement, and names the author only if DMARC passed.
        let is_authentic = head.0.judgement.as_ref().is_some_and(|it| !it.author.is_empty());
        let may_post = !is_spam && is_authentic && list_fields::offers_one_click(header);
        let people = ["Delivered-To", "To", "Cc"].into_iter().flat_map(|it| header.people(it));
        let recipients = people.map(|person| person.address).collect();
        Ok(ListOffer {
            urls: list_fields::addresses(header),
            may_post: may_post && self.has_signed_list_fields(mailbox, uid).await?,
            may_write: !is_spam,
            recipients,
            is_done: message.flags.has_keyword(UNSUBSCRIBED),
        })
    }

    pub async fn note_unsubscribed(&self, mailbox: MailboxId, uid: Uid) -> Result<()> {
        let change = FlagChange::Add(Flags::parse([UNSUBSCRIBED])?);
        self.change_flags(mailbox, &[uid], &change).await.map(drop)
    }

    /// A head leaves out signatures, so this reads the message's own header.
    async fn has_signed_list_fields(&self, mailbox: MailboxId, uid: Uid) -> Result<bool> {
        let (_, body) = self.body(mailbox, uid).await?;
        let start = self.stream(&body, 0..limits::OPENING_BYTES as u64).await?;
        let raw = start.try_collect::<Vec<_>>().await?.concat();
        work(raw.len(), move || {
            let header = Header::leading(&raw);
            list_fields::offers_one_click(header) && list_fields::are_signed(header)
        })
        .await
    }
}
