//! Sending on a user's behalf, as a mail program would: through the outbox, with a copy in Sent,
//! and with the message that it answers marked.
//!
//! Once the outbox has the message, nothing here is an error, since the user would send it again.

use bytes::Bytes;
use ringbox_message::Header;
use ringbox_store::Ctx;

use super::{Filed, Filing, Flag, FlagChange, MailError, Message, Result, Role, Uid, UserMail};
use crate::outbox::{self, Outbox, Submission, Submitted};

#[derive(Clone, Debug)]
pub struct Sent {
    pub submitted: Submitted,
    /// Where the copy is in Sent, or why there may be none.
    pub copy: Result<Uid>,
}

impl UserMail {
    /// Sends a whole message to everyone that its header names. With `draft`, `raw` is that message
    /// of Drafts, which then becomes the copy; sending one draft twice delivers it once.
    pub async fn send(
        &self,
        ctx: &Ctx,
        outbox: &Outbox,
        raw: Bytes,
        draft: Option<Uid>,
    ) -> outbox::Result<Sent> {
        let header = Header::mended(&raw);
        let people = ["To", "Cc", "Bcc"].into_iter().flat_map(|field| header.people(field));
        // One who has only a name is passed on too, so that the outbox says what is wrong.
        let recipients: Vec<_> =
            people.map(|one| if one.address.is_empty() { one.name } else { one.address }).collect();
        if recipients.is_empty() {
            return Err(outbox::Error::Invalid("the message needs at least one recipient".into()));
        }
        let sender = header.people("From").into_iter().next().unwrap_or_default().address;
        let submission = Submission { account: self.account, sender, recipients, raw: raw.clone() };
        let submitted = outbox.submit(ctx, submission).await?;

        let copy = match draft {
            Some(uid) => self.keep_draft_as_sent(ctx, uid).await,
            None => self.keep_as_sent(ctx, &raw).await,
        };
        if let (Ok(copy), Some(parent)) = (&copy, header.ids("In-Reply-To").first())
            && let Err(error) = self.mark_answered(ctx, copy, parent).await
        {
            tracing::warn!(%error, "a message that was answered is not marked so");
        }
        Ok(Sent { submitted, copy: copy.map(|copy| copy.uid) })
    }

    async fn keep_as_sent(&self, ctx: &Ctx, raw: &[u8]) -> Result<Message> {
        let filing = Filing { flags: Flag::Seen.into(), ..Filing::to(Role::Sent.id()) };
        match self.append(ctx, raw, filing).await? {
            Filed::New(message) => Ok(message),
            Filed::Duplicate => Err(MailError::NoSuchMessage),
        }
    }

    async fn keep_draft_as_sent(&self, ctx: &Ctx, draft: Uid) -> Result<Message> {
        let (drafts, sent) = (Role::Drafts.id(), Role::Sent.id());
        let moved = self.move_messages(ctx, drafts, &[draft], sent).await?;
        let uids: Vec<_> = moved.iter().map(|carried| carried.to).collect();
        let change = FlagChange::Replace(Flag::Seen.into());
        self.change_flags(ctx, sent, &uids, &change).await?.pop().ok_or(MailError::NoSuchMessage)
    }

    async fn mark_answered(&self, ctx: &Ctx, answer: &Message, parent: &str) -> Result<()> {
        for entry in self.conversation(ctx, answer.thread).await?.0 {
            let ids = entry.head.header().ids("Message-ID");
            if ids.first().is_some_and(|id| id == parent) {
                let change = FlagChange::Add(Flag::Answered.into());
                self.change_flags(ctx, entry.mailbox, &[entry.message.uid], &change).await?;
            }
        }
        Ok(())
    }
}
