//! Accounts' models: how they are stored, and this node's copies of them.
//!
//! A model is stored as *pieces*: a whole model, and then the changes since. So a lesson writes
//! little, and a node that has a copy reads only the pieces that it lacks.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use bytes::Bytes;
use moka::sync::Cache;
use prost::Message as _;
use ringbox_proto::pb::spam::Pieces;
use ringbox_spam::{Change, Damaged, Model};
use ringbox_store::{Batch, Cell, Range, Read, Scan};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::{damaged, limits};
use crate::AccountId;
use crate::mail::{MailSpace, Result, work};

const INDEX: &[u8] = b"wi";
const PIECES: &[u8] = b"wp";

fn piece_column(number: usize) -> Bytes {
    [PIECES, &(number as u64).to_be_bytes()].concat().into()
}

/// A model as a read saw it.
#[derive(Clone, Default)]
pub struct Stored {
    pub model: Arc<Model>,
    index: Pieces,
    /// Of the index's cell.
    version: Option<u64>,
}

impl Stored {
    /// Adds `change` to the stored model, if that is still this one. `whole` is the two together.
    pub fn put_change(&self, batch: &mut Batch, change: &Change, whole: &Model) {
        let (mut index, mut piece) = (self.index.clone(), change.encode());
        index.added_bytes += piece.len() as u64;
        let is_long =
            index.ids.len() > limits::ADDED_PIECES || index.added_bytes > limits::ADDED_BYTES;
        if is_long || index.ids.is_empty() {
            batch.delete_range(Range::prefix(PIECES));
            (index, piece) = (Pieces::default(), whole.as_change().encode());
        }
        batch.expect_unchanged(INDEX, self.version);
        batch.put(piece_column(index.ids.len()), piece);
        index.ids.push(rand::random());
        batch.put(INDEX, index.encode_to_vec());
    }

    /// The model as it is now.
    async fn renewed(&self, user: &MailSpace) -> Result<Self> {
        let mut known = self.clone();
        loop {
            let mut read = Read::new();
            let index = read.get(INDEX);
            let new = Range::between(piece_column(known.index.ids.len()), piece_column(usize::MAX));
            let new = read.scan(Scan::new(new, u32::MAX));
            let mut found = user.space().read(read).await?;
            let (new, cell) = (found.take(new).cells, found.cell(index));
            let index = Pieces::decode(cell.map(|cell| cell.value.clone()).unwrap_or_default());
            let index = index.map_err(damaged)?;
            if !index.ids.starts_with(&known.index.ids) {
                known = Self::default();
                continue;
            } else if known.index.ids.len() + new.len() != index.ids.len() {
                return Err(damaged(Damaged));
            }
            let (version, mut model) = (cell.map(|cell| cell.version), known.model);
            if !new.is_empty() {
                let bytes = model.bytes() + new.iter().map(|it| it.value.len()).sum::<usize>();
                model = work(bytes, move || with_pieces(model, &new)).await?.map_err(damaged)?;
            }
            return Ok(Self { model, index, version });
        }
    }
}

fn with_pieces(mut model: Arc<Model>, pieces: &[Cell]) -> Result<Arc<Model>, Damaged> {
    for piece in pieces {
        Arc::make_mut(&mut model).apply(&Change::decode(&piece.value)?);
    }
    Ok(model)
}

#[derive(Default)]
struct Slot {
    /// With the instant at which its read began. Locked during a read, so that one serves many.
    held: Mutex<Option<(Stored, Instant)>>,
    bytes: AtomicU32,
}

pub struct Models(Cache<AccountId, Arc<Slot>>);

impl Models {
    pub fn new() -> Self {
        let weigh = |_: &AccountId, slot: &Arc<Slot>| slot.bytes.load(Ordering::Relaxed).max(512);
        Self(Cache::builder().max_capacity(limits::CACHED_BYTES).weigher(weigh).build())
    }

    /// The model as it was at most `age` ago.
    pub async fn of(&self, user: &MailSpace, age: Duration) -> Result<Stored> {
        let (owner, asked_at) = (user.space().owner(), Instant::now());
        let slot = self.0.get_with(owner, Arc::default);
        let mut held = slot.held.lock().await;
        let known = match &*held {
            Some((stored, read_at)) if *read_at + age > asked_at => return Ok(stored.clone()),
            Some((stored, _)) => stored.clone(),
            None => Stored::default(),
        };
        let read_at = Instant::now();
        let stored = known.renewed(user).await?;
        *held = Some((stored.clone(), read_at));
        if stored.version != known.version {
            slot.bytes.store(stored.model.bytes() as u32, Ordering::Relaxed);
            // The cache weighs an entry only when it is put in.
            self.0.insert(owner, slot.clone());
        }
        Ok(stored)
    }
}
