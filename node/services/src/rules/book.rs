//! Reading and changing the record of an account's rules. Every change goes through
//! [`RuleBook::change`], which keeps the texts of scripts in step with the record.

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::rules as pb;
use ringbox_store::{Batch, Error as StoreError, Level};

use super::{Result, SCRIPT_TEXT, SETTINGS};
use crate::mail::{MailError, MailSpace};
use crate::spaces::Space;
use crate::tries::Tries;

/// The rules of one set of mailboxes.
#[derive(Clone, Copy)]
pub struct RuleBook<'a>(pub(super) &'a Space);

impl<'a> RuleBook<'a> {
    pub fn of(mail: &'a MailSpace) -> Self {
        Self(mail.space())
    }

    pub(super) async fn settings(self) -> Result<pb::Settings> {
        decode(self.0.get(SETTINGS).await?.map(|cell| cell.value).unwrap_or_default())
    }

    /// `None` if the script has been changed or deleted since the record was read.
    pub(super) async fn text_of(self, script: &pb::Script) -> Result<Option<String>, StoreError> {
        let cell = self.0.get(SCRIPT_TEXT.with(&[&script.hash])).await?;
        Ok(cell.map(|cell| String::from_utf8_lossy(&cell.value).into_owned()))
    }

    /// Applies `edit` to the record as it is now. `texts` must hold the text of each script that
    /// the edit adds.
    pub(super) async fn change<T>(
        self,
        texts: &[&str],
        edit: impl Fn(&mut pb::Settings) -> Result<T>,
    ) -> Result<T> {
        let mut tries = Tries::new();
        loop {
            let cell = self.0.get(SETTINGS).await?;
            let version = cell.as_ref().map(|cell| cell.version);
            let old: pb::Settings = decode(cell.map(|cell| cell.value).unwrap_or_default())?;
            let mut new = old.clone();
            let outcome = edit(&mut new)?;
            // A stale record proves nothing about what is there, so the write is left to fail.
            if new == old && !self.0.ctx().is_stale() {
                return Ok(outcome);
            }
            self.require_level()?;
            new.scripts.sort_by(|one, other| one.name.cmp(&other.name));
            let mut batch = Batch::new();
            batch.expect_unchanged(SETTINGS, version);
            batch.put(Bytes::from(SETTINGS), new.encode_to_vec());
            for dropped in old.scripts.iter().filter(|it| !names_text(&new, &it.hash)) {
                batch.delete(SCRIPT_TEXT.with(&[&dropped.hash]));
            }
            for (hash, text) in texts.iter().map(|text| (hash_of(text), text)) {
                if names_text(&new, &hash) && !names_text(&old, &hash) {
                    batch.put(SCRIPT_TEXT.with(&[&hash]), text.as_bytes().to_vec());
                }
            }
            match self.0.write(batch).await? {
                Err(StoreError::Conflict(_)) => tries.again().await?,
                written => return Ok(written.and(Ok(outcome))?),
            }
        }
    }

    /// A node of release 1 would deliver mail as if there were no rules.
    fn require_level(self) -> Result<(), MailError> {
        let why = "rules for mail need feature level 2, and the ring's upgrade is not finished; \
                   `ringbox status` names the nodes that it waits for";
        (self.0.level() >= Level::SECOND).then_some(()).ok_or(MailError::Unavailable(why.into()))
    }
}

fn names_text(settings: &pb::Settings, hash: &[u8]) -> bool {
    settings.scripts.iter().any(|script| script.hash == hash)
}

pub(super) fn hash_of(text: &str) -> Bytes {
    Bytes::copy_from_slice(blake3::hash(text.as_bytes()).as_bytes())
}

pub(super) fn decode<T: Message + Default>(value: Bytes) -> Result<T> {
    T::decode(value).map_err(|error| {
        tracing::error!(%error, "a stored record of rules cannot be read");
        MailError::Unavailable("the stored rules cannot be read".to_owned()).into()
    })
}
