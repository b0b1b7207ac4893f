//! Saving a draft, and sending: through the delivery service, with a copy in Sent, and with the
//! message that it answers marked.
//!
//! Once the message is accepted, nothing here is an error, since the user would send it again.

use bytes::Bytes;
use ringbox_message::Header;
use ringbox_proto::api::mail::Composition;

use super::{Composer, Result};
use crate::delivery::{self, Accepted, Incoming, Source};
use crate::mail::{self, Filed, Filing, Flag, FlagChange, Flags, MailError, Message, Role, Uid};

#[derive(Clone, Debug)]
pub struct Sent {
    pub accepted: Accepted,
    /// Where the copy is in Sent, or why there may be none.
    pub copy: mail::Result<Uid>,
}

impl Composer<'_> {
    pub async fn save_draft(&self, given: Composition) -> Result<Uid> {
        let raw = self.compose(given).await?;
        Ok(self.keep(&raw, Role::Drafts, Flags::from(Flag::Draft).with(Flag::Seen)).await?.uid)
    }

    pub async fn send(&self, given: Composition) -> Result<Sent> {
        self.send_raw(self.compose(given).await?, None).await
    }

    /// The draft becomes the copy in Sent. Sending one draft twice delivers it once.
    pub async fn send_draft(&self, uid: Uid) -> Result<Sent> {
        let (_, body) = self.mailboxes.body(Role::Drafts.id(), uid).await?;
        self.send_raw(self.mailboxes.load(&body).await?, Some(uid)).await
    }

    /// Sends a whole message to everyone that its header names.
    async fn send_raw(&self, raw: Bytes, draft: Option<Uid>) -> Result<Sent> {
        let header = Header::mended(&raw);
        let people = ["To", "Cc", "Bcc"].into_iter().flat_map(|field| header.people(field));
        // One who has only a name is passed on too, so that delivery says what is wrong.
        let recipients: Vec<_> =
            people.map(|one| if one.address.is_empty() { one.name } else { one.address }).collect();
        if recipients.is_empty() {
            let why = "the message needs at least one recipient";
            return Err(delivery::Error::Invalid(why.into()).into());
        }
        let sender = header.people("From").into_iter().next().unwrap_or_default().address;
        let source = Source::Account { account: self.caller.account().id, recipients };
        let incoming = Incoming { source, sender, trace: String::new(), raw: raw.clone() };
        let accepted = self.delivery.accept(self.ctx, incoming).await?;

        let copy = match draft {
            Some(uid) => self.keep_draft_as_sent(uid).await,
            None => self.keep(&raw, Role::Sent, Flag::Seen.into()).await,
        };
        if let (Ok(copy), Some(parent)) = (&copy, header.ids("In-Reply-To").first())
            && let Err(error) = self.mark_answered(copy, parent).await
        {
            tracing::warn!(%error, "a message that was answered is not marked so");
        }
        Ok(Sent { accepted, copy: copy.map(|copy| copy.uid) })
    }

    async fn keep(&self, raw: &[u8], role: Role, flags: Flags) -> mail::Result<Message> {
        let filing = Filing { flags, ..Filing::to(role.id()) };
        match self.mailboxes.append(raw, filing).await? {
            Filed::New(message) => Ok(message),
            Filed::Duplicate => Err(MailError::NoSuchMessage),
        }
    }

    async fn keep_draft_as_sent(&self, draft: Uid) -> mail::Result<Message> {
        let (drafts, sent) = (Role::Drafts.id(), Role::Sent.id());
        let moved = self.mailboxes.move_messages(drafts, &[draft], sent).await?;
        let uids: Vec<_> = moved.iter().map(|carried| carried.to).collect();
        let change = FlagChange::Replace(Flag::Seen.into());
        self.mailboxes
            .change_flags(sent, &uids, &change)
            .await?
            .pop()
            .ok_or(MailError::NoSuchMessage)
    }

    async fn mark_answered(&self, answer: &Message, parent: &str) -> mail::Result<()> {
        for entry in self.mailboxes.conversation(answer.thread).await?.0 {
            let ids = entry.head.header().ids("Message-ID");
            if ids.first().is_some_and(|id| id == parent) {
                let change = FlagChange::Add(Flag::Answered.into());
                self.mailboxes.change_flags(entry.mailbox, &[entry.message.uid], &change).await?;
            }
        }
        Ok(())
    }
}
