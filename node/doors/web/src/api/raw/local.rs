//! Answers questions about this node's own data, with the JSON that the admin gets.

use std::fmt::Write;
use std::str::FromStr;

use bytes::Bytes;
use ringbox_proto::api::raw::{
    Format, RawCell, RawCells, RawChunk, RawChunkPart, RawChunks, RawPartition, RawPartitions,
    RawRows, Window,
};
use ringbox_services::masking::masked;
use ringbox_store::{Error, LocalChunk, LocalPartition, Result, Store};
use serde::{Deserialize, Serialize};

use super::cursor;

pub(super) const TOPIC: &str = "raw";
const SHOWN_BYTES: usize = 4096;

#[derive(Serialize, Deserialize)]
pub(super) enum Question {
    Partitions(Page),
    Rows(u32, Page),
    Cells(String, Window, Page),
    Chunks(Page),
    /// The answer is empty if there is no chunk of this number.
    Chunk(u64, Window),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Page {
    pub after: Option<String>,
    pub limit: u32,
}

impl Page {
    fn after_number<T: FromStr>(&self) -> Result<Option<T>> {
        self.after.as_deref().map(str::parse).transpose().map_err(|_| foreign_cursor())
    }

    /// Cuts `items` to the limit, and gives the next cursor if that left any out.
    fn cut<T>(&self, items: &mut Vec<T>, cursor: impl Fn(&T) -> String) -> Option<String> {
        let more = items.len() > self.limit as usize;
        items.truncate(self.limit as usize);
        items.last().filter(|_| more).map(cursor)
    }
}

fn foreign_cursor() -> Error {
    Error::Invalid("`after` must be the `next` of the page before".to_owned())
}

pub fn answer_peers(store: &Store) {
    let own = store.clone();
    store.answer_peers(TOPIC, move |question| Box::pin(answer(own.clone(), question)));
}

#[expect(clippy::disallowed_methods, reason = "the admin's raw view shows what a node holds")]
async fn answer(store: Store, question: Bytes) -> Result<Bytes> {
    let unreadable = |error| Error::Unavailable(format!("the nodes' versions may differ: {error}"));
    let json = match serde_json::from_slice(&question).map_err(unreadable)? {
        Question::Partitions(page) => serde_json::to_vec(&partitions(&store, &page)?),
        Question::Rows(partition, page) => {
            let after = page.after.as_deref().unwrap_or_default();
            let mut rows = store.local_rows(partition, after, page.limit + 1).await?;
            serde_json::to_vec(&RawRows { next: page.cut(&mut rows, String::clone), rows })
        }
        Question::Cells(row, window, page) => {
            serde_json::to_vec(&cells(&store, &row, window, &page).await?)
        }
        Question::Chunks(page) => {
            let listed = store.local_chunks(page.after_number()?.unwrap_or(0)).await?;
            let mut chunks = listed.into_iter().map(describe).collect();
            let next = page.cut(&mut chunks, |chunk| chunk.number.to_string());
            serde_json::to_vec(&RawChunks { chunks, next })
        }
        Question::Chunk(number, window) => {
            let Some((chunk, bytes)) = store.local_chunk(number).await? else {
                return Ok(Bytes::new());
            };
            let next =
                Some(window.offset.saturating_add(SHOWN_BYTES)).filter(|end| *end < bytes.len());
            serde_json::to_vec(&RawChunkPart {
                chunk: describe(chunk),
                data: part(&bytes, window),
                next,
            })
        }
    };
    json.map(Bytes::from).map_err(unreadable)
}

fn partitions(store: &Store, page: &Page) -> Result<RawPartitions> {
    let after: Option<u32> = page.after_number()?;
    let held = store.local_partitions()?.into_iter().filter(|held| Some(held.partition) > after);
    let mut partitions: Vec<_> = held
        .map(|LocalPartition { partition, coordinator, voters, term, applied, version }| {
            RawPartition { partition, coordinator, voters, term, applied, version }
        })
        .collect();
    partitions.sort_by_key(|held| held.partition);
    let next = page.cut(&mut partitions, |held| held.partition.to_string());
    Ok(RawPartitions { partitions, next })
}

#[expect(clippy::disallowed_methods, reason = "the admin's raw view shows what a node holds")]
async fn cells(store: &Store, row: &str, window: Window, page: &Page) -> Result<RawCells> {
    let secret = &store.settings().ring.secret;
    let after = page.after.as_deref().map_or(Some(Vec::new()), |after| cursor::open(secret, after));
    let found = store.local_cells(row, &after.ok_or_else(foreign_cursor)?, page.limit).await?;
    let last = found.cells.last().filter(|_| found.more);
    let cells = found.cells.iter().map(|cell| {
        let safe = masked(row, cell);
        let shown = safe.as_ref().unwrap_or(cell);
        RawCell {
            column: written(&shown.column, window.format),
            value: part(&shown.value, window),
            size: shown.value.len(),
            version: shown.version,
            masked: safe.is_some(),
        }
    });
    Ok(RawCells {
        cells: cells.collect(),
        next: last.map(|last| cursor::seal(secret, &last.column)),
    })
}

fn describe(chunk: LocalChunk) -> RawChunk {
    let LocalChunk { number, partition, row, blob, hash, index, size } = chunk;
    RawChunk { number, partition, row, blob, index, size, hash }
}

fn part(bytes: &[u8], window: Window) -> String {
    let rest = bytes.get(window.offset..).unwrap_or_default();
    written(&rest[..rest.len().min(SHOWN_BYTES)], window.format)
}

fn written(bytes: &[u8], format: Format) -> String {
    let Format::Text = format else { return hex::encode(bytes) };
    let mut text = String::new();
    let escape = |text: &mut String, bytes: &[u8]| {
        bytes.iter().for_each(|byte| _ = write!(text, "\\x{byte:02x}"));
    };
    for run in bytes.utf8_chunks() {
        for character in run.valid().chars() {
            match character {
                '\\' => text.push_str("\\\\"),
                _ if character.is_control() => escape(&mut text, character.to_string().as_bytes()),
                _ => text.push(character),
            }
        }
        escape(&mut text, run.invalid());
    }
    text
}
