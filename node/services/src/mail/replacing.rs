//! Messages by their id: finding one wherever it is, and filing another in its place in one batch.

use ringbox_store::{Batch, Taken, Template};

use super::edit::Edit;
use super::{
    Filed, Filing, Listed, MailError, MailSpace, MailboxId, Message, MessageId, Result, Uid,
};

impl MessageId {
    pub(crate) const BYTES: usize = 16;

    /// The form that other services store.
    pub(crate) fn to_bytes(self) -> Vec<u8> {
        [self.0.0.to_be_bytes(), u64::from(self.1.0).to_be_bytes()].concat()
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let ([mailbox, uid], []) = bytes.as_chunks() else { return None };
        let uid = u64::from_be_bytes(*uid).try_into().ok()?;
        Some(Self(MailboxId(u64::from_be_bytes(*mailbox)), Uid(uid)))
    }
}

impl MailSpace {
    /// `None` if the message has been deleted.
    pub(crate) async fn by_id(&self, id: MessageId) -> Result<Option<Listed>> {
        let mut missed = None;
        loop {
            let place = match self.place_of(id).await {
                Err(MailError::NoSuchMessage) => return Ok(None),
                place => place?,
            };
            let found = self.listed(&[place]).await?.pop();
            // A miss means that it moved between the two reads.
            if found.is_some() || missed.replace(place) == Some(place) {
                return Ok(found.filter(|found| found.message.id == id));
            }
        }
    }

    /// Files `raw` and deletes `old`, together with what `also` adds to the batch. `also` is given
    /// the new message's id, as [`MessageId::to_bytes`] has it. Nothing is written, and the answer is
    /// `None`, if `old` has left its place or a condition fails.
    pub(crate) async fn file_in_place_of(
        &self,
        old: Option<&Listed>,
        (raw, filing): (&[u8], Filing),
        also: impl FnOnce(&mut Batch, Template) + Send,
    ) -> Result<Option<Message>> {
        let mut intake = self.intake();
        intake.write(raw).await?;
        let mut replaced = None;
        if let Some(Listed { mailbox, message, .. }) = old {
            let found = self.cells(*mailbox, &[message.uid], []).await?.pop();
            let Some((stored, [])) = found else { return Ok(None) };
            replaced = Some((*mailbox, stored));
        }
        let id_start = filing.mailbox.0.to_be_bytes().to_vec();
        let complete = move |edit: &mut Edit, uid: Taken| {
            if let Some((mailbox, stored)) = &replaced {
                edit.destroy(*mailbox, stored);
            }
            also(&mut edit.batch, Template::from(id_start).taken(uid));
        };
        Ok(match intake.file_with(filing, complete).await? {
            Filed::New(message) => Some(message),
            Filed::Duplicate => None,
        })
    }
}
