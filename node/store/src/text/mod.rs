//! The text index, which is derived data: each node builds its own from the cells that it holds,
//! in a `file` that can be deleted at any time.
//!
//! There is one way in which it changes. A range of a row's cells is compared with the index's
//! `documents`, by column and checksum, and the index is made to match (`catch_up`). The `backlog`
//! says which ranges may differ. The `job` works through it, and a search first does the part that
//! concerns its own row, so it never waits for another account's.

mod backlog;
mod catch_up;
mod documents;
mod file;
mod folding;
mod job;
mod source;
mod words;

use std::sync::Arc;

use parking_lot::Mutex;
use ringbox_proto::pb::rows::{Page, Scan};
use ringbox_proto::pb::store::Search;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

pub(crate) use self::backlog::Backlog;
use self::catch_up::CaughtUp;
use self::file::{IndexFile, incomplete};
pub use self::folding::folded;
pub use self::source::{Document, TextSource};
use crate::cells::{self, shards::Shard};
use crate::limits::{PAGE_BYTES, REQUEST_WAIT};
use crate::{Error, LocalNode, Result};

/// Of all rows together. One row takes fewer, so one whose chunks are slow to come holds up no other.
const TEXTS_AT_ONCE: usize = 12;

pub(crate) struct TextIndex {
    node: LocalNode,
    pub backlog: Arc<Backlog>,
    /// Each with the prefix of its rows.
    sources: Mutex<Vec<(String, Arc<dyn TextSource>)>>,
    file: Arc<tokio::sync::Mutex<Option<Arc<IndexFile>>>>,
    /// The replicas' shards and the file's number, when the job last went through every row.
    surveyed: Mutex<Option<(Vec<Shard>, u64)>>,
    reading_texts: Semaphore,
}

impl TextIndex {
    pub fn new(node: LocalNode) -> Arc<Self> {
        Arc::new(Self {
            node,
            backlog: Arc::default(),
            sources: Mutex::default(),
            file: Arc::default(),
            surveyed: Mutex::default(),
            reading_texts: Semaphore::new(TEXTS_AT_ONCE),
        })
    }

    pub fn start(self: &Arc<Self>) {
        self.node.start_job("text index", &self.backlog.job, self, job::run);
    }

    pub fn add_source(&self, row_prefix: &str, source: Arc<dyn TextSource>) {
        self.sources.lock().push((row_prefix.to_owned(), source));
        self.backlog.job.wake();
    }

    /// The matches among the cells of `shard`. It fails rather than leave out one that was there
    /// when it began.
    pub async fn search(
        self: &Arc<Self>,
        shard: Shard,
        row: &str,
        mut search: Search,
    ) -> Result<Page> {
        // The work goes on if the search gives up, so that a later one finds it done.
        let (index, name, (done, caught_up)) = (self.clone(), row.to_owned(), oneshot::channel());
        self.node.spawn(async move {
            let caught_up = index.catch_up(&name).await;
            if !caught_up.as_ref().is_ok_and(|it| it.failure.is_none()) {
                index.backlog.job.wake();
            }
            let _ = done.send(caught_up);
        });
        let caught_up = timeout(REQUEST_WAIT, caught_up).await.map_err(|_| incomplete())?;
        let CaughtUp { file, shard: indexed, lacking, failure } =
            caught_up.map_err(|_| Error::stopping())??;
        let range = search.scan.as_ref().and_then(|scan| scan.range.clone()).unwrap_or_default();
        let (start, end) = cells::bounds(&range);
        if indexed != Some(shard) || lacking.iter().any(|it| &it.0[..] < end && start < &it.1[..]) {
            return Err(failure.unwrap_or_else(incomplete));
        }
        loop {
            let (name, asked) = (row.to_owned(), search.clone());
            let columns = file.read(move |it| documents::matches(it, &name, &asked)).await;
            let columns = columns.inspect_err(|_| self.backlog.job.wake())?;
            let scan = search.scan.get_or_insert_default();
            let Some(last) = columns.last().cloned() else { return Ok(Page::default()) };
            let page = self.cells_of(shard, row, columns, scan.clone()).await?;
            if !page.cells.is_empty() || !page.more {
                return Ok(page);
            }
            // All of these have been deleted meanwhile.
            let range = scan.range.get_or_insert_default();
            match scan.reverse {
                true => range.end = cells::only(&last).end,
                false => range.start = last.into(),
            }
        }
    }

    /// One page of the cells that these columns still have.
    async fn cells_of(
        &self,
        shard: Shard,
        row: &str,
        columns: Vec<Vec<u8>>,
        scan: Scan,
    ) -> Result<Page> {
        let row = row.to_owned();
        let read = self.node.db.read(move |connection| {
            let (mut page, mut budget) = (Page::default(), PAGE_BYTES);
            for (place, column) in columns.iter().enumerate() {
                page.more = place >= scan.limit.max(1) as usize || budget == 0;
                if !page.more {
                    let one = Scan { range: Some(cells::only(column)), limit: 1, ..scan };
                    page.cells
                        .extend(cells::scan(connection, shard, &row, &one, &mut budget)?.cells);
                }
            }
            Ok(page)
        });
        read.await
    }

    /// Reads the whole file, and has it built again if it is damaged.
    pub async fn check(&self) {
        if async { self.file().await?.check().await }.await.is_err() {
            self.backlog.job.wake();
        }
    }

    /// The file that is in use. The first call opens it, and one after damage replaces it.
    async fn file(&self) -> Result<Arc<IndexFile>> {
        let mut current = self.file.clone().lock_owned().await;
        if let Some(file) = current.as_ref().filter(|file| !file.is_spoiled()) {
            return Ok(file.clone());
        }
        let (path, job) = (self.node.folder.text_index(), self.backlog.job.clone());
        let open = spawn_blocking(move || {
            let file = Arc::new(IndexFile::open(path, current.as_deref())?);
            job.wake();
            Ok(current.insert(file).clone())
        });
        open.await.map_err(|_| Error::stopping())?
    }
}
