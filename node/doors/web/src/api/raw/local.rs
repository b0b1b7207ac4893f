//! Answers questions about this node's own data, with the JSON that the admin gets.

use std::fmt::Write;
use std::str::FromStr;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use bytes::Bytes;
use ringbox_proto::api::raw::{
    Format, RawCell, RawCells, RawChunkPart, RawChunks, RawPartitions, RawRows, Window,
};
use ringbox_services::masking::masked;
use ringbox_store::{Error, Result, Secret, Store};
use serde::{Deserialize, Serialize};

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
            let mut chunks = store.local_chunks(page.after_number()?.unwrap_or(0)).await?;
            let next = page.cut(&mut chunks, |chunk| chunk.number.to_string());
            serde_json::to_vec(&RawChunks { chunks, next })
        }
        Question::Chunk(number, window) => {
            let Some((chunk, bytes)) = store.local_chunk(number).await? else {
                return Ok(Bytes::new());
            };
            let next =
                Some(window.offset.saturating_add(SHOWN_BYTES)).filter(|end| *end < bytes.len());
            serde_json::to_vec(&RawChunkPart { chunk, data: part(&bytes, window), next })
        }
    };
    json.map(Bytes::from).map_err(unreadable)
}

fn partitions(store: &Store, page: &Page) -> Result<RawPartitions> {
    let after: Option<u32> = page.after_number()?;
    let mut partitions = store.local_partitions()?;
    partitions.retain(|held| Some(held.partition) > after);
    partitions.sort_by_key(|held| held.partition);
    let next = page.cut(&mut partitions, |held| held.partition.to_string());
    Ok(RawPartitions { partitions, next })
}

#[expect(clippy::disallowed_methods, reason = "the admin's raw view shows what a node holds")]
async fn cells(store: &Store, row: &str, window: Window, page: &Page) -> Result<RawCells> {
    let secret = &store.secret();
    let after = page.after.as_deref().map_or(Some(Vec::new()), |after| open(secret, after));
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
    Ok(RawCells { cells: cells.collect(), next: last.map(|last| seal(secret, &last.column)) })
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

pub(super) fn seal(secret: &Secret, column: &[u8]) -> String {
    let tag = tag(secret, column);
    BASE64_URL_SAFE_NO_PAD.encode([tag.as_bytes(), &veil(secret, &tag, column)[..]].concat())
}

pub(super) fn open(secret: &Secret, cursor: &str) -> Option<Vec<u8>> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?;
    let (given, veiled) = bytes.split_first_chunk()?;
    let given = blake3::Hash::from_bytes(*given);
    Some(veil(secret, &given, veiled)).filter(|column| tag(secret, column) == given)
}

fn tag(secret: &Secret, column: &[u8]) -> blake3::Hash {
    blake3::keyed_hash(&secret.derive("raw cursor tags"), column)
}

/// Its own inverse.
fn veil(secret: &Secret, tag: &blake3::Hash, bytes: &[u8]) -> Vec<u8> {
    let mut stream = vec![0; bytes.len()];
    let mut hasher = blake3::Hasher::new_keyed(&secret.derive("raw cursor streams"));
    hasher.update(tag.as_bytes()).finalize_xof().fill(&mut stream);
    stream.iter().zip(bytes).map(|(key, byte)| key ^ byte).collect()
}
