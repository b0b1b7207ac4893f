//! The text index. Each replica fills its own after the commit, so it is never sent or trusted
//! across nodes, and a new replica builds it again.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use ringbox_proto::pb::rows::{Cell, Page, Term, term::Field};
use ringbox_proto::pb::store::{Search, row_request::Kind};
use tokio::time::{Instant, sleep, timeout};

use super::cells;
use super::shards::Shard;
use crate::db::{Connection, Db, DbResult, Durability};
use crate::limits::{PAGE_BYTES, REQUEST_WAIT};
use crate::{Ctx, Error, JobHandle, JobResult, Next, Progress, Result, Scan, Store};

const CELLS_A_ROUND: u32 = 256;
const TEXTS_AT_ONCE: usize = 4;
/// Each commit makes a segment that the index must later merge, so it takes this much text.
const BYTES_A_COMMIT: usize = 512 << 10;
/// A burst of writes has ended when this passes without one.
const GATHER_FOR: Duration = Duration::from_millis(250);
/// Indexing holds up commits, so it waits for a burst to end. It waits no longer than this, or for
/// more cells than this, since a search must wait for all that has gathered.
const LONGEST_BURST: Duration = Duration::from_secs(3);
const LARGEST_BURST: u32 = 2000;
/// A search with no more matches than this, in all rows, starts from them and not from its range.
const FEW_MATCHES: u32 = 2000;
const TERMS: usize = 64;

/// The text of one cell.
#[derive(Clone, Debug, Default)]
pub struct Document {
    pub title: String,
    pub from: String,
    pub to: String,
    pub body: String,
}

/// Gives the text of cells written by [`Batch::put_indexed`](crate::Batch::put_indexed). Each
/// holder calls it after the commit.
pub trait TextSource: Send + Sync + 'static {
    /// [`Error::Gone`] and [`Error::Invalid`] leave the cell without text; others are tried again.
    fn text<'a>(
        &'a self,
        store: &'a Store,
        row: &'a str,
        cell: &'a Cell,
    ) -> BoxFuture<'a, Result<Document>>;
}

#[derive(Default)]
pub(super) struct Indexer {
    /// Each with the prefix of its rows.
    sources: Mutex<Vec<(String, Arc<dyn TextSource>)>>,
    /// Woken by a search that is waiting.
    hurry: JobHandle,
}

struct Unindexed {
    id: i64,
    shard: Shard,
    row: String,
    cell: Cell,
}

/// A cell's title, sender, recipients and body, ready for the index.
struct Text {
    id: i64,
    shard: Shard,
    version: u64,
    fields: [String; 4],
}

impl Store {
    /// Starts filling the text index for rows whose names begin with `row_prefix`.
    pub fn index_text(&self, row_prefix: &str, source: Arc<dyn TextSource>) {
        self.rows.indexer.sources.lock().push((row_prefix.to_owned(), source));
        self.rows.shared.indexer.wake();
    }

    /// The indexed cells in the scan's range that match all `terms`. Waits for the index to catch up.
    pub async fn search(&self, ctx: &Ctx, row: &str, terms: Vec<Term>, scan: Scan) -> Result<Page> {
        if terms.len() > TERMS {
            return Err(Error::Invalid(format!("a search may have {TERMS} terms at most")));
        }
        let search = Kind::Search(Search { terms, scan: Some(scan.0) });
        Ok(self.look(ctx, row, search).await?.pages.pop().unwrap_or_default())
    }

    pub(super) async fn serve_search(
        &self,
        shard: Shard,
        row: &str,
        search: Search,
    ) -> Result<Page> {
        self.until_indexed(shard, row).await?;
        let row = row.to_owned();
        self.db.read(move |connection| matches(connection, shard, &row, search)).await
    }

    /// Waits for the cells that are unindexed now, and not for later ones.
    async fn until_indexed(&self, shard: Shard, row: &str) -> Result<()> {
        let (deadline, mut newest) = (Instant::now() + REQUEST_WAIT, i64::MAX);
        loop {
            let sql = "SELECT max(version) FROM cells INDEXED BY cells_unindexed
                       WHERE unindexed AND row = ? AND shard = ? AND version <= ?";
            let values = (row.to_owned(), shard, newest);
            let version = self.db.read(move |connection| connection.value(sql, values));
            let Some(version) = version.await? else { return Ok(()) };
            if Instant::now() >= deadline {
                return Err(Error::unavailable("the search index is still being built"));
            }
            newest = version;
            self.rows.shared.indexer.wake();
            self.rows.indexer.hurry.wake();
            sleep(Duration::from_millis(20)).await;
        }
    }

    /// `None` if no source has been given for the cell's row.
    async fn text_of(&self, unindexed: Unindexed) -> Result<Option<Text>> {
        let Unindexed { id, shard, row, cell } = unindexed;
        let source = {
            let sources = self.rows.indexer.sources.lock();
            sources.iter().find(|(prefix, _)| row.starts_with(prefix)).map(|(_, it)| it.clone())
        };
        let Some(source) = source else { return Ok(None) };
        let Document { title, from, to, body } = match source.text(self, &row, &cell).await {
            Err(Error::Gone | Error::Invalid(_)) => Document::default(),
            text => text?,
        };
        let fields = [title, from, to, body].map(spaced);
        Ok(Some(Text { id, shard, version: cell.version, fields }))
    }
}

fn matches(connection: &Connection, shard: Shard, row: &str, search: Search) -> DbResult<Page> {
    macro_rules! search {
        ($reverse:expr, $from:literal, $filter:literal) => {
            if $reverse { search!(@ $from, $filter, "DESC") } else { search!(@ $from, $filter, "ASC") }
        };
        (@ $from:literal, $filter:literal, $order:literal) => {
            concat!(
                "SELECT col, iif(?1, x'', value), version, iif(?1, NULL, crc) FROM ", $from,
                " WHERE shard = ?2 AND row = ?3 AND col >= ?4 AND col < ?5 AND ", $filter,
                " ORDER BY col ", $order, " LIMIT ?7"
            )
        };
    }
    let (scan, phrases) = (search.scan.unwrap_or_default(), phrases(&search.terms));
    let count = "SELECT count(*) FROM (SELECT rowid FROM words(?) LIMIT ?)";
    let sql = if search.terms.is_empty() {
        search!(scan.reverse, "cells", "kind = 2")
    } else if connection.value::<u32>(count, (&phrases, FEW_MATCHES))? < FEW_MATCHES {
        search!(scan.reverse, "cells NOT INDEXED", "id IN (SELECT rowid FROM words(?6))")
    } else {
        search!(scan.reverse, "cells", "+id IN (SELECT rowid FROM words(?6))")
    };
    let range = scan.range.unwrap_or_default();
    let (start, end) = cells::bounds(&range);
    let values = (scan.columns_only, shard, row, start, end, phrases, i64::from(scan.limit) + 1);
    cells::page(connection, sql, values, row, scan.limit, &mut { PAGE_BYTES })
}

/// A search cuts it short.
async fn wait_out_burst(store: &Store) -> Result<()> {
    let sql = "SELECT count(*) FROM
               (SELECT 1 FROM cells INDEXED BY cells_unindexed WHERE unindexed LIMIT ?)";
    let (deadline, mut waiting) = (Instant::now() + LONGEST_BURST, 0);
    while Instant::now() < deadline && !store.rows.indexer.hurry.is_woken_within(GATHER_FOR).await {
        let count: u32 = store.db.read(|connection| connection.value(sql, [LARGEST_BURST])).await?;
        if count <= waiting || count == LARGEST_BURST {
            break;
        }
        waiting = count;
    }
    Ok(())
}

/// One pass over the unindexed cells. One that fails holds up no other.
pub(super) async fn index(store: Store, progress: Progress) -> JobResult {
    wait_out_burst(&store).await?;
    let (mut after, mut failure) = ((String::new(), 0, 0), None);
    let (mut gathered, mut bytes) = (Vec::new(), 0);
    loop {
        let cells = unindexed_after(&store.db, after).await?;
        let Some(last) = cells.last() else { break };
        after = (last.row.clone(), last.shard, last.id);
        let texts = futures_util::stream::iter(cells).map(|cell| store.text_of(cell));
        let mut texts = texts.buffer_unordered(TEXTS_AT_ONCE);
        loop {
            // What is gathered does not wait for a text whose chunks are slow to come.
            let next = timeout(GATHER_FOR, texts.next()).await;
            let (is_late, is_last) = (next.is_err(), matches!(next, Ok(None)));
            match next {
                Ok(Some(Ok(Some(text)))) => {
                    bytes += text.fields.iter().map(String::len).sum::<usize>();
                    gathered.push(text);
                }
                Ok(Some(Err(error))) => failure = Some(error),
                _ => {}
            }
            if !gathered.is_empty() && (is_late || is_last || bytes >= BYTES_A_COMMIT) {
                progress.advance(gathered.len() as u64);
                let texts = std::mem::take(&mut gathered);
                store.db.write(Durability::Ordered, move |it| add(it, &texts)).await?;
                bytes = 0;
            }
            if is_last {
                break;
            }
        }
    }
    failure.map_or(Ok(Next::After(Duration::from_secs(3600))), |error| Err(error.into()))
}

/// Indexes the texts of those cells that are still as they were read.
fn add(connection: &Connection, texts: &[Text]) -> DbResult<()> {
    let mark = "UPDATE cells SET unindexed = 0
                WHERE id = ? AND shard = ? AND version = ? AND unindexed";
    let mut current = Vec::new();
    for text in texts {
        if connection.change(mark, (text.id, text.shard, text.version as i64))? == 1 {
            current.push(text);
        }
    }
    // FTS5 writes out what it has gathered whenever an id is lower than the one before.
    current.sort_unstable_by_key(|text| text.id);
    let insert =
        "INSERT INTO words (rowid, title, sender, recipients, body) VALUES (?, ?, ?, ?, ?)";
    current.into_iter().try_for_each(|Text { id, fields: [title, from, to, body], .. }| {
        connection.change(insert, (id, title, from, to, body)).map(drop)
    })
}

async fn unindexed_after(db: &Db, after: (String, Shard, i64)) -> Result<Vec<Unindexed>> {
    type Row = (i64, Shard, String, Vec<u8>, Vec<u8>, i64, u32);
    let sql =
        "SELECT id, shard, row, col, value, version, crc FROM cells INDEXED BY cells_unindexed
               WHERE unindexed AND (row, shard, id) > (?, ?, ?)
                   AND +shard IN (SELECT shard FROM replicas)
               ORDER BY row, shard, id LIMIT ?";
    let check = |(id, shard, row, column, value, version, crc): Row| {
        let cell = cells::checked(&row, (column, value, version, Some(crc)))?;
        Ok(Unindexed { id, shard, row, cell })
    };
    let values = (after.0, after.1, after.2, CELLS_A_ROUND);
    db.read(move |connection| connection.all(sql, values)?.into_iter().map(check).collect()).await
}

/// An FTS5 query in which all that the user typed is quoted.
fn phrases(terms: &[Term]) -> String {
    let phrase = |term: &Term| {
        let column = match term.field() {
            Field::Any => "",
            Field::Title => "title:",
            Field::From => "sender:",
            Field::To => "recipients:",
            Field::Body => "body:",
        };
        let words = spaced(term.phrase.clone()).replace('"', " ");
        format!("{column}\"{words}\"{}", if term.prefix { "*" } else { "" })
    };
    terms.iter().map(phrase).collect::<Vec<_>>().join(" AND ")
}

/// Makes a word of each character of the scripts that are written without spaces, so that a phrase
/// finds any run of them.
fn spaced(text: String) -> String {
    if text.is_ascii() && !text.contains('\0') {
        return text;
    }
    let mut spaced = String::with_capacity(text.len());
    for character in text.chars() {
        match u32::from(character) {
            0 => spaced.push(' '),
            0x0e00..=0x0eff
            | 0x2e80..=0x9fff
            | 0xac00..=0xd7af
            | 0xf900..=0xfaff
            | 0x20000..=0x323af => {
                spaced.extend([' ', character, ' ']);
            }
            _ => spaced.push(character),
        }
    }
    spaced
}
