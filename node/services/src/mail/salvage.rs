//! Mail's side of `belongings`: listing a row that may be a backup's, and telling what an account has
//! already.

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use ringbox_proto::pb::mail as pb;
use ringbox_store::Content;

use super::columns::{self, BODY, DELIVERY_KEY, NAME, STATE};
use super::intake::hash_key;
use super::message::{Stored, decode, split_number};
use super::purge::Purged;
use super::{MailError, MailSpace, MailboxId, MailboxName, Message, MessageId, Result, Role, Uid};
use crate::row_reader::RowReader;
use crate::tries::Tries;

pub(crate) async fn mailboxes(row: &RowReader) -> Result<Vec<(MailboxName, MailboxId)>> {
    let mut all = Vec::from(Role::ALL.map(|role| (role.into(), role.id())));
    for cell in row.cells(NAME.with(&[])).try_collect::<Vec<_>>().await? {
        all.push((columns::name_of(&cell.column), MailboxId(split_number(&cell.value)?.0)));
    }
    Ok(all)
}

pub(crate) fn messages(row: &RowReader, mailbox: MailboxId) -> BoxStream<'static, Result<Message>> {
    let cells = row.cells(STATE.at([mailbox.0]));
    cells.err_into().and_then(|cell| async move { Ok(Stored::decode(&cell)?.message()) }).boxed()
}

/// `None` if it has been moved or deleted since it was listed.
pub(crate) async fn content(
    row: &RowReader,
    mailbox: MailboxId,
    uid: Uid,
) -> Result<Option<Content>> {
    let Some(body) = row.get(BODY.of(mailbox, uid)).await? else { return Ok(None) };
    Ok(decode::<pb::Body>(body)?.content)
}

pub(crate) fn numbers_of(MessageId(mailbox, uid): MessageId) -> (u64, u32) {
    (mailbox.0, uid.0)
}

impl MailSpace {
    /// Whether the message of this id is still in some mailbox.
    pub(crate) async fn still_has(&self, (mailbox, uid): (u64, u32)) -> Result<bool> {
        match self.place_of(MessageId(MailboxId(mailbox), Uid(uid))).await {
            Err(MailError::NoSuchMessage) => Ok(false),
            found => found.and(Ok(true)),
        }
    }

    /// Whether filing a message under this key would do nothing. A message of a deleted mailbox
    /// holds its key until it is purged, so that is done first.
    pub(crate) async fn has_key(&self, key: &[u8]) -> Result<bool> {
        let (column, mut tries) = (DELIVERY_KEY.with(&[&hash_key(key)]), Tries::new());
        while self.space.get(column.clone()).await?.is_some() {
            match self.purge_ahead().await? {
                // The job may have freed the last of them since the key was read.
                Purged::NoneLeft => return Ok(self.space.get(column).await?.is_some()),
                Purged::Some => tries = Tries::new(),
                Purged::Outrun => tries.again().await?,
            }
        }
        Ok(false)
    }
}
