//! Conversations, from Message-ID, In-Reply-To and References.
//!
//! A thread is named by the hash of its first message's id, so it needs no cell of its own and
//! messages may arrive in any order. Some programs name only the parent, so a reply also leaves a
//! note of its thread under its own id: one read for a reply, none for others, and never a retry.

use ringbox_message::Header;
use ringbox_store::{Read, Scan};

use super::columns::{self, REPLY, THREAD};
use super::message::split_number;
use super::{Listed, MailSpace, MailboxId, Result, ThreadId, Uid, limits};

/// The hashes of the ids that tie a message to others.
pub(super) struct Links {
    own: Option<u64>,
    /// The nearest and the farthest ancestor that the message names.
    ancestors: Option<[u64; 2]>,
}

impl Links {
    pub fn of(header: Header) -> Self {
        let (references, parents) = (header.ids("References"), header.ids("In-Reply-To"));
        let parent = parents.first().or(references.last());
        let root = references.first().or(parent);
        Self {
            own: header.ids("Message-ID").first().map(|id| hash(id)),
            ancestors: parent.zip(root).map(|(parent, root)| [hash(parent), hash(root)]),
        }
    }

    /// What a reply's note is kept under.
    pub fn reply(&self) -> Option<u64> {
        self.ancestors.and(self.own)
    }
}

fn hash(id: &str) -> u64 {
    let mut bytes = [0; 8];
    blake3::Hasher::new().update(id.as_bytes()).finalize_xof().fill(&mut bytes);
    u64::from_be_bytes(bytes)
}

impl MailSpace {
    /// The latest messages of a conversation, oldest first, and whether it has more.
    pub async fn conversation(&self, thread: ThreadId) -> Result<(Vec<Listed>, bool)> {
        let scan = Scan::new(THREAD.under([thread.0]), limits::PAGE).columns_only();
        let page = self.space.scan(scan.reverse()).await?;
        let mut places: Vec<(MailboxId, Uid)> = Vec::new();
        for cell in &page.cells {
            let mailbox = MailboxId(columns::number_at(&cell.column, 1)?);
            // The latest of each mailbox are enough to find the latest of all.
            let earlier = places.len().checked_sub(limits::THREAD_MESSAGES).map(|at| places[at].0);
            if earlier != Some(mailbox) {
                places.push((mailbox, Uid::from_number(columns::number_at(&cell.column, 2)?)?));
            }
        }
        let mut listed = self.listed(&places).await?;
        listed.reverse();
        listed.sort_by_cached_key(|one| {
            (one.message.received.at, one.head.header().ids("References").len())
        });
        listed.drain(..listed.len().saturating_sub(limits::THREAD_MESSAGES));
        Ok((listed, page.cells.len() > limits::THREAD_MESSAGES))
    }

    pub(super) async fn thread_of(&self, links: &Links) -> Result<ThreadId> {
        let Some(ancestors @ [_, root]) = links.ancestors else {
            return Ok(ThreadId(links.own.unwrap_or_else(rand::random)));
        };
        let mut read = Read::new();
        let steps = ancestors.map(|id| read.scan(Scan::new(REPLY.under([id]), 1)));
        let found = self.space.read(read).await?;
        match steps.into_iter().find_map(|step| found.cell(step)) {
            Some(note) => Ok(ThreadId(split_number(&note.value)?.0)),
            None => Ok(ThreadId(root)),
        }
    }
}
