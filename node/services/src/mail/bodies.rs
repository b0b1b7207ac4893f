//! A message's raw bytes: streamed by range, or loaded whole within the node's budget.

use std::ops::Range;

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use ringbox_proto::pb::mail as pb;
use ringbox_store::{Content, ContentExt};
use tokio::sync::OwnedSemaphorePermit;

use super::columns::BODY;
use super::listing::ascending;
use super::message::decode;
use super::{Mail, MailError, MailSpace, MailboxId, Message, Result, Uid, limits};

/// Where a message's bytes are. It holds a message of up to 16 KiB itself.
#[derive(Clone, Debug)]
pub struct Body(pub(super) Content);

impl Body {
    pub fn size(&self) -> u64 {
        self.0.size()
    }

    pub(super) fn decode(value: Bytes) -> Result<Self> {
        Ok(Self(decode::<pb::Body>(value)?.content.unwrap_or_default()))
    }
}

/// A share of the memory that a node spends on whole messages, given back when dropped.
pub struct MemoryPermit(
    #[expect(dead_code, reason = "held for its drop")] Option<OwnedSemaphorePermit>,
);

struct Loaded {
    bytes: Bytes,
    _permit: MemoryPermit,
}

impl AsRef<[u8]> for Loaded {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl MemoryPermit {
    /// Keeps this permit until the last slice of `bytes` is dropped.
    pub fn holding(self, bytes: Bytes) -> Bytes {
        Bytes::from_owner(Loaded { bytes, _permit: self })
    }
}

impl Mail {
    /// Waits until the node can hold `bytes` more of mail in memory. Do not wait for a permit while
    /// holding one.
    pub async fn reserve_memory(&self, bytes: u64) -> Result<MemoryPermit> {
        if bytes <= limits::SMALL_MESSAGE_BYTES {
            return Ok(MemoryPermit(None));
        }
        let share = u32::try_from(bytes.min(limits::LOADED_BYTES)).unwrap_or(u32::MAX);
        let permit = self.0.memory.clone().acquire_many_owned(share);
        match tokio::time::timeout(limits::LOAD_WAIT, permit).await {
            Ok(Ok(permit)) => Ok(MemoryPermit(Some(permit))),
            _ => Err(MailError::Unavailable("this node is busy with large messages".into())),
        }
    }
}

impl MailSpace {
    /// Those of these messages that are there, in order of UID, each with its body.
    pub async fn bodies(&self, mailbox: MailboxId, uids: &[Uid]) -> Result<Vec<(Message, Body)>> {
        let seen = self.cells(mailbox, &ascending(uids), [BODY]).await?;
        seen.into_iter()
            .map(|(stored, [body])| Ok((stored.message(), Body::decode(body)?)))
            .collect()
    }

    pub async fn body(&self, mailbox: MailboxId, uid: Uid) -> Result<(Message, Body)> {
        self.bodies(mailbox, &[uid]).await?.pop().ok_or(MailError::NoSuchMessage)
    }

    /// Streams `range`, cut to the message's size. The first chunk is fetched before this returns.
    pub async fn stream(
        &self,
        body: &Body,
        range: Range<u64>,
    ) -> Result<BoxStream<'static, Result<Bytes>>> {
        Ok(self.space.download(&body.0, range).await?.err_into().boxed())
    }

    /// The whole message. A large one waits for a [permit](Mail::reserve_memory), and keeps
    /// it until the last slice of the bytes is dropped: so drop one message before loading the next.
    pub async fn load(&self, body: &Body) -> Result<Bytes> {
        let permit = self.mail.reserve_memory(body.size()).await?;
        let bytes = self.load_into(body, &permit).await?;
        Ok(permit.holding(bytes))
    }

    /// The whole message, under a permit that the caller has taken for it.
    pub async fn load_into(&self, body: &Body, _permit: &MemoryPermit) -> Result<Bytes> {
        let size = body.size();
        if size <= limits::SMALL_MESSAGE_BYTES {
            return Ok(self.store().load(self.space.ctx(), self.space.row(), &body.0).await?);
        }
        if size > self.mail.settings().max_parsed_bytes {
            return Err(MailError::Unavailable(format!(
                "this node has too little memory to open a message of {size} bytes; download it \
                 whole, or use another node"
            )));
        }
        // Each chunk is dropped once it is copied, so that the message is not held twice.
        let mut whole = Vec::with_capacity(size as usize);
        let mut chunks = self.stream(body, 0..size).await?;
        while let Some(chunk) = chunks.try_next().await? {
            whole.extend_from_slice(&chunk);
        }
        Ok(whole.into())
    }
}
