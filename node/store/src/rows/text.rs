//! The text index. Each replica fills its own after the commit, so it is never sent or trusted
//! across nodes, and a new replica builds it again.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use ringbox_proto::pb::rows::{Cell, Page, Term, term::Field};
use ringbox_proto::pb::store::{Search, row_request::Kind};
use tokio::time::{Instant, sleep};

use super::cells;
use super::shards::Shard;
use crate::db::{Db, Durability};
use crate::limits::{PAGE_BYTES, REQUEST_WAIT};
use crate::{Ctx, Error, JobResult, Next, Progress, Result, Scan, Store};

const CELLS_A_ROUND: u32 = 32;
const TEXTS_AT_ONCE: usize = 2;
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
pub(super) struct Sources(Mutex<Vec<(String, Arc<dyn TextSource>)>>);

struct Unindexed {
    id: i64,
    shard: Shard,
    row: String,
    cell: Cell,
}

impl Store {
    /// Starts filling the text index for rows whose names begin with `row_prefix`.
    pub fn index_text(&self, row_prefix: &str, source: Arc<dyn TextSource>) {
        self.rows.sources.0.lock().push((row_prefix.to_owned(), source));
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
        macro_rules! search {
            ($filter:literal, $order:literal) => {
                concat!(
                    "SELECT col, iif(?1, x'', value), version, iif(?1, NULL, crc) FROM cells ",
                    "WHERE shard = ?2 AND row = ?3 AND col >= ?4 AND col < ?5 AND ",
                    $filter,
                    " ORDER BY col ",
                    $order,
                    " LIMIT ?7"
                )
            };
        }
        let (scan, phrases) = (search.scan.unwrap_or_default(), phrases(&search.terms));
        let sql = match (search.terms.is_empty(), scan.reverse) {
            (true, false) => search!("kind = 2", "ASC"),
            (true, true) => search!("kind = 2", "DESC"),
            (false, false) => search!("+id IN (SELECT rowid FROM words(?6))", "ASC"),
            (false, true) => search!("+id IN (SELECT rowid FROM words(?6))", "DESC"),
        };
        let range = scan.range.unwrap_or_default();
        let (start, end) = cells::bounds(&range);
        let query = sqlx::query_as(sql).bind(scan.columns_only).bind(shard).bind(row);
        let query = query.bind(start).bind(end).bind(phrases).bind(i64::from(scan.limit) + 1);
        let mut budget = PAGE_BYTES;
        self.db
            .read(cells::page(query.fetch(self.db.readers()), row, scan.limit, &mut budget))
            .await
    }

    /// Waits for the cells that are unindexed now, and not for later ones.
    async fn until_indexed(&self, shard: Shard, row: &str) -> Result<()> {
        let (deadline, mut newest) = (Instant::now() + REQUEST_WAIT, i64::MAX);
        loop {
            let query = sqlx::query_scalar(
                "SELECT max(version) FROM cells INDEXED BY cells_unindexed
                 WHERE unindexed AND row = ? AND shard = ? AND version <= ?",
            );
            let query = query.bind(row).bind(shard).bind(newest).fetch_one(self.db.readers());
            let Some(version) = self.db.read(query).await? else { return Ok(()) };
            if Instant::now() >= deadline {
                return Err(Error::unavailable("the search index is still being built"));
            }
            newest = version;
            self.rows.shared.indexer.wake();
            sleep(Duration::from_millis(20)).await;
        }
    }

    async fn index_cell(&self, unindexed: Unindexed) -> Result<()> {
        let Unindexed { row, cell, .. } = &unindexed;
        let source = {
            let sources = self.rows.sources.0.lock();
            sources.iter().find(|(prefix, _)| row.starts_with(prefix)).map(|(_, it)| it.clone())
        };
        let Some(source) = source else { return Ok(()) };
        let Document { title, from, to, body } = match source.text(self, row, cell).await {
            Err(Error::Gone | Error::Invalid(_)) => Document::default(),
            text => text?,
        };
        let input = (unindexed, [title, from, to, body].map(|text| spaced(&text)));
        let indexed = self.db.write(Durability::Ordered, input, |connection, (it, texts)| {
            Box::pin(async move {
                let marked = sqlx::query(
                    "UPDATE cells SET unindexed = 0
                     WHERE id = ? AND shard = ? AND version = ? AND unindexed",
                );
                let marked = marked.bind(it.id).bind(it.shard).bind(it.cell.version as i64);
                if marked.execute(&mut *connection).await?.rows_affected() == 1 {
                    let insert = sqlx::query(
                        "INSERT INTO words (rowid, title, sender, recipients, body) VALUES (?, ?, ?, ?, ?)",
                    );
                    let insert = texts.iter().fold(insert.bind(it.id), |it, text| it.bind(text));
                    insert.execute(connection).await?;
                }
                Ok(())
            })
        });
        indexed.await
    }
}

/// One pass over the unindexed cells. One that fails holds up no other.
pub(super) async fn index(store: Store, progress: Progress) -> JobResult {
    let (mut after, mut failure) = ((String::new(), 0, 0), None);
    loop {
        let cells = unindexed_after(&store.db, &after).await?;
        let Some(last) = cells.last() else { break };
        after = (last.row.clone(), last.shard, last.id);
        let indexing = futures_util::stream::iter(cells).map(|cell| store.index_cell(cell));
        for result in indexing.buffer_unordered(TEXTS_AT_ONCE).collect::<Vec<_>>().await {
            progress.advance(u64::from(result.is_ok()));
            failure = result.err().or(failure);
        }
    }
    failure.map_or(Ok(Next::After(Duration::from_secs(3600))), |error| Err(error.into()))
}

async fn unindexed_after(db: &Db, after: &(String, Shard, i64)) -> Result<Vec<Unindexed>> {
    type Row = (i64, Shard, String, Vec<u8>, Vec<u8>, i64, u32);
    let query = sqlx::query_as(
        "SELECT id, shard, row, col, value, version, crc FROM cells INDEXED BY cells_unindexed
         WHERE unindexed AND (row, shard, id) > (?, ?, ?)
             AND +shard IN (SELECT shard FROM replicas)
         ORDER BY row, shard, id LIMIT ?",
    );
    let query = query.bind(&after.0).bind(after.1).bind(after.2).bind(CELLS_A_ROUND);
    let rows: Vec<Row> = db.read(query.fetch_all(db.readers())).await?;
    let check = |(id, shard, row, column, value, version, crc): Row| {
        let cell = cells::checked(&row, (column, value, version, Some(crc)));
        Ok(Unindexed { cell: cell.map_err(|fault| db.report(fault))?, id, shard, row })
    };
    rows.into_iter().map(check).collect()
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
        let words = spaced(&term.phrase).replace('"', " ");
        format!("{column}\"{words}\"{}", if term.prefix { "*" } else { "" })
    };
    terms.iter().map(phrase).collect::<Vec<_>>().join(" AND ")
}

/// Makes a word of each character of the scripts that are written without spaces, so that a phrase
/// finds any run of them.
fn spaced(text: &str) -> String {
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
