//! Saving a draft, taking it back from the schedule, discarding it, and telling where it stands.

use futures_util::future::try_join_all;
use ringbox_proto::api::mail::Composition;
use ringbox_proto::api::writing::{DraftSaving, DraftStatus};
use ringbox_store::{Batch, Template};

use super::building::Given;
use super::record::{self, DraftRecord, Record, Stage};
use super::{Composer, DraftId, Drafts, Error, Result, keeps_records};
use crate::mail::limits::MAILBOXES_AT_ONCE;
use crate::mail::{self, Filed, Filing, Flag, Flags, Listed, MailError, MessageId, Role, Uid};
use crate::tries::Tries;

/// What a save finds.
enum Before {
    Nothing,
    Draft(Box<(Record, Listed)>),
    /// This very save, whose reply was lost.
    Itself(Box<Record>),
}

fn as_draft() -> Filing {
    Filing { flags: Flags::from(Flag::Draft).with(Flag::Seen), ..Filing::to(Role::Drafts.id()) }
}

impl Composer<'_> {
    /// Adds a message to Drafts, and replaces none.
    pub async fn save_draft(&self, given: Composition) -> Result<Uid> {
        let raw = Box::pin(self.build(given.into(), None)).await?;
        match self.mailboxes.append(&raw, as_draft()).await? {
            Filed::New(message) => Ok(message.uid),
            Filed::Duplicate => Err(MailError::NoSuchMessage.into()),
        }
    }

    /// Replaces the revision that `saving` names. The same request again changes nothing.
    pub async fn save(&self, id: DraftId, saving: DraftSaving) -> Result<DraftStatus> {
        let drafts = self.drafts();
        let revision = saving.revision.as_deref().map(str::parse).transpose()?;
        let (hash, saving) = mail::work(usize::MAX, move || (hash_of(&saving), saving)).await?;
        let given = Given::new(saving.message, revision)?;
        // The record speaks first: building fails if the revision that has its attachments is gone.
        let built = Box::pin(self.build(given, Some(id))).await;
        let mut before = drafts.before_saving(id, revision, &hash).await?;
        let raw = match (&before, built) {
            (Before::Itself(_), _) => Default::default(),
            (_, built) => built?,
        };
        let (last_save, since_ms) = (hash.to_vec().into(), self.store.now_ms());
        let state = DraftRecord { last_save, since_ms, ..DraftRecord::default() };
        let mut tries = Tries::new();
        loop {
            let (version, old) = match &before {
                Before::Itself(record) => return drafts.present_status(*record.clone()).await,
                Before::Nothing => (None, None),
                Before::Draft(draft) => (draft.0.version, Some(&draft.1)),
            };
            let note = |batch: &mut Batch, message: Template| {
                if version.is_some() || keeps_records(self.mailboxes) {
                    record::put(batch, self.store, (id, version), (message, 0), &state);
                }
            };
            let filing = self.mailboxes.file_in_place_of(old, (&raw[..], as_draft()), note);
            if let Some(message) = Box::pin(filing).await? {
                return drafts.saved_status(Record::unstored(id, message.id), message.uid).await;
            }
            tries.again().await?;
            before = drafts.before_saving(id, revision, &hash).await?;
        }
    }

    pub async fn draft_status(&self, id: DraftId) -> Result<DraftStatus> {
        let drafts = self.drafts();
        drafts.present_status(drafts.stored(id).await?.ok_or(Error::NoSuchDraft)?).await
    }

    /// Those that wait for their time, are being sent, or are held; the earliest first.
    pub async fn scheduled(&self) -> Result<Vec<DraftStatus>> {
        let mut all = Vec::new();
        for ids in self.drafts().waiting().await?.chunks(MAILBOXES_AT_ONCE) {
            all.extend(try_join_all(ids.iter().map(|id| self.draft_status(*id))).await?);
        }
        all.retain(|draft| ["scheduled", "sending", "held"].contains(&draft.state.as_str()));
        all.sort_by_key(|draft| draft.at);
        Ok(all)
    }

    /// Makes a scheduled or held draft an ordinary one again.
    pub async fn cancel(&self, id: DraftId) -> Result<DraftStatus> {
        let (drafts, mut tries) = (self.drafts(), Tries::new());
        loop {
            let record = drafts.stored(id).await?.ok_or(Error::NoSuchDraft)?;
            if let Some(record) = drafts.reopen(record).await? {
                return drafts.present_status(record).await;
            }
            tries.again().await?;
        }
    }

    /// Moves a draft to Trash. Moved back, it is the same draft.
    pub async fn discard(&self, id: DraftId, revision: &str) -> Result<DraftStatus> {
        let (drafts, revision, mut tries) = (self.drafts(), revision.parse()?, Tries::new());
        loop {
            let record = drafts.record(id, revision).await?;
            if record.stage() != Stage::Sent && record.message != revision {
                return Err(Error::DraftChanged);
            }
            if let Some(mut record) = drafts.reopen(record).await? {
                let Some(Listed { mailbox, message, .. }) = drafts.live_message(&record).await?
                else {
                    return drafts.present_status(record).await;
                };
                let trash = Role::Trash.id();
                let moved = self.mailboxes.move_messages(mailbox, &[message.uid], trash).await?;
                if let Some(moved) = moved.first() {
                    // Below level 2 a move changes a message's id.
                    let there = self.mailboxes.messages(trash, &[moved.to]).await?;
                    record.message = there.first().map_or(record.message, |message| message.id);
                    return drafts.status(&record).await;
                }
            }
            tries.again().await?;
        }
    }
}

impl Drafts<'_> {
    async fn before_saving(
        self,
        id: DraftId,
        revision: Option<MessageId>,
        hash: &[u8],
    ) -> Result<Before> {
        loop {
            let record = match revision {
                Some(revision) => match self.record(id, revision).await {
                    Err(Error::NoSuchDraft) => return Err(Error::DraftGone),
                    record => Some(record?),
                },
                None => self.stored(id).await?,
            };
            let Some(record) = record else { return Ok(Before::Nothing) };
            match record.stage() {
                Stage::Sending | Stage::Sent => return Err(Error::DraftSent),
                _ if record.state.last_save == hash => return Ok(Before::Itself(record.into())),
                Stage::Scheduled => return Err(Error::DraftScheduled),
                _ if Some(record.message) != revision => return Err(Error::DraftChanged),
                Stage::Open | Stage::Held => {}
            }
            if let Some(listed) = self.live_message(&record).await? {
                return Ok(Before::Draft((record, listed).into()));
            } else if !self.has_changed(&record).await? {
                return Err(Error::DraftGone);
            }
        }
    }

    /// The reply to a save names the revision that it made, though a rival has replaced it since.
    async fn saved_status(self, record: Record, uid: Uid) -> Result<DraftStatus> {
        let listed = self.mailboxes.listed(&[(Role::Drafts.id(), uid)]).await?.pop();
        Ok(record.status(listed.as_ref().map(|listed| (listed, Role::Drafts.name()))))
    }

    /// `None` if the record has changed since it was read.
    async fn reopen(self, record: Record) -> Result<Option<Record>> {
        match record.stage() {
            Stage::Sending | Stage::Sent => Err(Error::DraftSent),
            // A stale record proves nothing, so the write is left to fail.
            Stage::Open if !self.mailboxes.space().ctx().is_stale() => Ok(Some(record)),
            _ => self.write(record.at(Stage::Open, self.store), 0).await,
        }
    }
}

fn hash_of(saving: &DraftSaving) -> [u8; 32] {
    let mut hasher = blake3::Hasher::new();
    match serde_json::to_writer(&mut hasher, saving) {
        Ok(()) => hasher.finalize().into(),
        Err(_) => rand::random(),
    }
}
