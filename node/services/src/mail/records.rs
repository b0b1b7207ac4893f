//! Reads many messages as shallowly as a caller can do with, and so many at a time.

use bytes::Bytes;
use futures_util::future::join_all;

use super::{Body, Head, MailSpace, MailboxId, Message, Order, Result, Uid, limits};

/// How much of each message is read. Each depth can answer all that the ones before it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    /// Nothing but the UID and flags that the caller has already.
    Flags,
    /// Its size and date.
    State,
    /// The header fields that are kept apart from the body.
    Head,
    Body,
}

impl Depth {
    pub fn messages_at_once(self) -> usize {
        match self {
            Self::Flags | Self::State => limits::STATES_AT_ONCE,
            Self::Head => limits::HEADS_AT_ONCE,
            Self::Body => limits::BODIES_AT_ONCE,
        }
    }
}

pub struct Record {
    pub message: Message,
    pub head: Option<Head>,
    pub body: Option<Body>,
}

impl MailSpace {
    /// Those of the ascending `uids` that are still there, in order.
    pub async fn records(
        &self,
        mailbox: MailboxId,
        uids: &[Uid],
        depth: Depth,
    ) -> Result<Vec<Record>> {
        let record = |message, head, body| Record { message, head, body };
        Ok(match depth {
            Depth::Flags | Depth::State => {
                let messages = self.states(mailbox, uids).await?.into_iter();
                messages.map(|message| record(message, None, None)).collect()
            }
            Depth::Head => {
                let heads = self.heads(mailbox, uids).await?.into_iter();
                heads.map(|(message, head)| record(message, Some(head), None)).collect()
            }
            Depth::Body => {
                let bodies = self.bodies(mailbox, uids).await?.into_iter();
                bodies.map(|(message, body)| record(message, None, Some(body))).collect()
            }
        })
    }

    /// One scan where the UIDs lie close together, which is quicker than a look-up for each.
    async fn states(&self, mailbox: MailboxId, uids: &[Uid]) -> Result<Vec<Message>> {
        if let [first, .., last] = *uids
            && let span = last.0 - first.0 + 1
            && span as usize <= 2 * uids.len()
        {
            let mut page = self.list(mailbox, first..=last, Order::OldestFirst, span + 1).await?;
            if !page.more {
                page.messages.retain(|message| uids.binary_search(&message.uid).is_ok());
                return Ok(page.messages);
            }
        }
        self.messages(mailbox, uids).await
    }

    /// Loads the small bodies among `records` all at once. The others are `None`.
    pub async fn load_small(&self, records: &[Record]) -> Vec<Option<Result<Bytes>>> {
        let mut loads = Vec::with_capacity(records.len());
        for record in records {
            let small =
                record.body.as_ref().filter(|body| body.size() <= limits::LOADED_TOGETHER_BYTES);
            loads.push(async move { Some(self.load(small?).await) });
        }
        join_all(loads).await
    }
}
