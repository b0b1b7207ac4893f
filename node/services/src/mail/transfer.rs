//! Copying and moving messages to a mailbox of any space.
//!
//! A chunk belongs to one row, so a message gets to another volume by being read and filed anew. A
//! move removes the original only after that. Whatever dies between the two, the message is in both
//! places and never in neither.

use futures_util::TryStreamExt;

use super::listing::ascending;
use super::{
    Body, Carried, Expunge, Filed, Filing, MailError, MailSpace, MailboxId, Message, Result, Uid,
    limits,
};

impl MailSpace {
    /// Like [`copy_messages`](Self::copy_messages), to a mailbox of `other`.
    pub async fn copy_to(
        &self,
        from: MailboxId,
        uids: &[Uid],
        other: &Self,
        to: MailboxId,
    ) -> Result<Vec<Carried>> {
        if other.id() == self.id() {
            return self.copy_messages(from, uids, to).await;
        }
        let mut copied = Vec::new();
        for uids in ascending(uids).chunks(limits::CARRIED_MESSAGES) {
            let Err(error) = self.send_copies(from, uids, other, to, &mut copied).await else {
                continue;
            };
            let copies: Vec<Uid> = copied.iter().map(|carried| carried.to).collect();
            return Err(match other.expunge(to, &copies, Expunge::All).await {
                Ok(_) | Err(MailError::NoSuchMailbox) => error,
                Err(_) => MailError::Unknown(format!("only some messages were copied: {error}")),
            });
        }
        Ok(copied)
    }

    /// Like [`move_messages`](Self::move_messages), to a mailbox of `other`.
    pub async fn move_to(
        &self,
        from: MailboxId,
        uids: &[Uid],
        other: &Self,
        to: MailboxId,
    ) -> Result<Vec<Carried>> {
        if other.id() == self.id() {
            return self.move_messages(from, uids, to).await;
        }
        let mut moved = Vec::new();
        for uids in ascending(uids).chunks(limits::CARRIED_MESSAGES) {
            let mut copied = Vec::new();
            let outcome = self.send_copies(from, uids, other, to, &mut copied).await;
            // After a failure too, so that asking again doubles none of them.
            let originals: Vec<Uid> = copied.iter().map(|carried| carried.from).collect();
            self.expunge(from, &originals, Expunge::All).await.map_err(|error| {
                MailError::Unknown(format!("some messages may be in both mailboxes: {error}"))
            })?;
            outcome?;
            moved.append(&mut copied);
        }
        Ok(moved)
    }

    /// Like [`move_to`](Self::move_to), but it doubles nothing if it is cut short and repeated, or
    /// runs twice at once. In return it cannot tell the new UIDs.
    pub(super) async fn move_once_to(
        &self,
        from: MailboxId,
        uids: &[Uid],
        other: &Self,
        to: MailboxId,
    ) -> Result<()> {
        if other.id() == self.id() {
            return self.move_messages(from, uids, to).await.map(drop);
        }
        for uids in ascending(uids).chunks(limits::CARRIED_MESSAGES) {
            let mut originals = Vec::new();
            let copying = async {
                for (message, body) in self.bodies(from, uids).await? {
                    self.check_access().await?;
                    let (uid, received) = (message.uid, message.received.at);
                    let key = format!("move {} {} {uid} {received}", self.id(), from.0);
                    let filing = Filing { key: Some(key.into()), ..Filing::to(to) };
                    let filed = self.send_copy(message, &body, other, filing).await?;
                    originals.extend(filed.map(|_| uid));
                }
                Ok::<_, MailError>(())
            };
            let outcome = copying.await;
            self.expunge(from, &originals, Expunge::All).await?;
            outcome?;
        }
        Ok(())
    }

    /// One after another, so that the new UIDs ascend as the old ones do.
    async fn send_copies(
        &self,
        from: MailboxId,
        uids: &[Uid],
        other: &Self,
        to: MailboxId,
        copied: &mut Vec<Carried>,
    ) -> Result<()> {
        for (message, body) in self.bodies(from, uids).await? {
            self.check_access().await?;
            let from = message.uid;
            match self.send_copy(message, &body, other, Filing::to(to)).await? {
                Some(Filed::New(copy)) => copied.push(Carried { from, to: copy.uid }),
                Some(Filed::Duplicate) => {
                    return Err(MailError::Unavailable("the mailbox changed meanwhile".into()));
                }
                None => {}
            }
        }
        Ok(())
    }

    /// `None` if the original was expunged meanwhile.
    async fn send_copy(
        &self,
        Message { flags, received, .. }: Message,
        body: &Body,
        other: &Self,
        filing: Filing,
    ) -> Result<Option<Filed>> {
        other.check_quota(body.size()).await?;
        let mut intake = other.intake();
        let mut pieces = match self.stream(body, 0..body.size()).await {
            Err(MailError::NoSuchMessage) => return Ok(None),
            pieces => pieces?,
        };
        loop {
            match pieces.try_next().await {
                Ok(Some(piece)) => intake.write(&piece).await?,
                Ok(None) => break,
                Err(MailError::NoSuchMessage) => return Ok(None),
                Err(error) => return Err(error),
            }
        }
        intake.file(Filing { flags, received: Some(received), ..filing }).await.map(Some)
    }
}
