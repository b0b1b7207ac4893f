//! Making the index match the cells of one row, a step at a time.

use std::sync::Arc;

use futures_util::{StreamExt, stream};

use super::backlog::{Basis, Span};
use super::documents::{self, Entry, IN_CELLS, IN_INDEX, STEP};
use super::file::{IndexFile, incomplete};
use super::{Document, TextIndex};
use crate::cells::{self, shards::Shard};
use crate::{Error, Result};

const TEXTS_OF_A_ROW: usize = 4;
/// Each commit makes a segment that the index must later merge, so it takes this much text.
const BYTES_A_COMMIT: usize = 512 << 10;

/// However small the reserve is set, no text is added with less than this free.
const LEAST_ROOM_BYTES: u64 = 4 << 20;

/// How far a row's index now matches its cells.
pub(super) struct CaughtUp {
    pub file: Arc<IndexFile>,
    /// The shard that holds the row, if one does.
    pub shard: Option<Shard>,
    /// Where the index may still lack cells, and the last reason why something was left undone.
    pub lacking: Vec<Span>,
    pub failure: Option<Error>,
}

/// One row's turn at being brought up to date.
struct Pass<'a> {
    index: &'a TextIndex,
    row: Arc<str>,
    so_far: CaughtUp,
    /// Where the index still has cells that are gone, which spoils no search.
    surplus: Vec<Span>,
}

impl TextIndex {
    pub(super) async fn catch_up(&self, row: &str) -> Result<CaughtUp> {
        let _turn = self.backlog.turn(row).lock_owned().await;
        let (file, partition) = (self.file().await?, self.node.layout()?.partition_of(row).0);
        let sql = "SELECT max(shard) FROM replicas WHERE partition = ?";
        let shard = self.node.db.glance(move |it| it.value(sql, [partition])).await?;
        let mut spans = self.backlog.take(row, Basis { shard, file: file.number });
        let so_far = CaughtUp { file, shard, lacking: Vec::new(), failure: None };
        let mut pass = Pass { index: self, row: row.into(), so_far, surplus: Vec::new() };
        while !spans.is_empty() {
            if let Err(error) = pass.step(&mut spans).await {
                pass.so_far.lacking.append(&mut spans);
                pass.so_far.failure = Some(error);
            }
        }
        self.backlog.put_back(row, [pass.surplus, pass.so_far.lacking.clone()].concat());
        Ok(pass.so_far)
    }
}

/// From the first of the entries to the last.
fn span_of(entries: &[Entry]) -> Option<Span> {
    Some((entries.first()?.0.clone(), cells::only(&entries.last()?.0).end.into()))
}

impl Pass<'_> {
    /// Deals with the start of `spans`, and takes that off them.
    async fn step(&mut self, spans: &mut Vec<Span>) -> Result<()> {
        let first = &spans[..spans.len().min(STEP)];
        let list = |sql| {
            let (shard, row, spans) = (self.so_far.shard, self.row.clone(), first.to_vec());
            move |it: &_| documents::list(it, sql, (shard, &row), &spans)
        };
        let (mut wanted, mut held) = tokio::try_join!(
            self.index.node.db.read(list(IN_CELLS)),
            self.so_far.file.read(list(IN_INDEX))
        )?;
        // Beyond the end of a list that is full, the two cannot be compared yet.
        let full = [&wanted, &held].into_iter().filter_map(|list| list.get(STEP - 1));
        let ends = full.map(|(last, _)| cells::only(last).end.to_vec());
        let end = ends.chain(first.last().map(|(_, end)| end.clone())).min().unwrap_or_default();
        wanted.retain(|(column, _)| *column < end);
        held.retain(|(column, _)| *column < end);
        let lacking = |from: &[Entry], other: &[Entry]| -> Vec<Entry> {
            from.iter().filter(|it| other.binary_search(it).is_err()).cloned().collect()
        };
        self.replace(lacking(&held, &wanted), lacking(&wanted, &held)).await?;
        spans.retain(|(_, later)| *later > end);
        if let Some((start, _)) = spans.first_mut().filter(|(start, _)| *start < end) {
            *start = end;
        }
        Ok(())
    }

    async fn replace(&mut self, mut stale: Vec<Entry>, mut missing: Vec<Entry>) -> Result<()> {
        let (index, row, shard) =
            (self.index, self.row.clone(), self.so_far.shard.unwrap_or_default());
        // The last quarter of the reserve is for deleting.
        let (space, reserve) =
            (index.node.folder.last_space(), index.node.settings.upkeep.reserve_bytes);
        let undone = [
            (
                space.free < LEAST_ROOM_BYTES.max(reserve / 4),
                &mut missing,
                &mut self.so_far.lacking,
            ),
            (!space.has_room_for_database, &mut stale, &mut self.surplus),
        ];
        for (_, entries, spans) in undone.into_iter().filter(|it| it.0 && !it.1.is_empty()) {
            spans.extend(span_of(&std::mem::take(entries)));
            self.so_far.failure = Some(Error::disk_is_full(index.node.name()));
        }
        let texts = stream::iter(missing).map(|(column, _)| async {
            let text = index.text_of(shard, &row, column.clone()).await;
            (column, text)
        });
        let (mut texts, mut new, mut bytes) =
            (texts.buffer_unordered(TEXTS_OF_A_ROW), Vec::new(), 0);
        loop {
            let next = texts.next().await;
            let is_last = next.is_none();
            match next {
                Some((column, Ok(Some((crc, text))))) => {
                    bytes += text.title.len() + text.from.len() + text.to.len() + text.body.len();
                    new.push(((column, crc), text));
                }
                Some((column, Err(error))) => {
                    let end = cells::only(&column).end.into();
                    self.so_far.lacking.push((column, end));
                    self.so_far.failure = Some(error);
                }
                _ => {}
            }
            if (is_last || bytes >= BYTES_A_COMMIT) && !(new.is_empty() && stale.is_empty()) {
                let (row, stale, new) =
                    (row.clone(), std::mem::take(&mut stale), std::mem::take(&mut new));
                self.so_far
                    .file
                    .write(move |it| documents::replace(it, &row, &stale, &new))
                    .await?;
                bytes = 0;
            }
            if is_last {
                return Ok(());
            }
        }
    }
}

impl TextIndex {
    /// The cell's checksum and text as it is now. `None` if it has been deleted since it was listed.
    async fn text_of(
        &self,
        shard: Shard,
        row: &Arc<str>,
        column: Vec<u8>,
    ) -> Result<Option<(u32, Document)>> {
        let source =
            self.sources.lock().iter().find(|(prefix, _)| row.starts_with(prefix)).cloned();
        let (_, source) = source.ok_or_else(incomplete)?;
        let (_turn, name) = (self.reading_texts.acquire().await, row.clone());
        let cell = self.node.db.glance(move |it| cells::get(it, shard, &name, &column)).await?;
        let Some(cell) = cell else { return Ok(None) };
        let text = match source.text(row, &cell).await {
            Err(Error::Gone | Error::Invalid(_)) => Document::default(),
            text => text?,
        };
        Ok(Some((cells::checksum(row, &cell.column, &cell.value, cell.version), text)))
    }
}
