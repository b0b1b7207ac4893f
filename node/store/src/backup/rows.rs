//! Reading one row of a snapshot in place, with only a few of its pieces in memory.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use ringbox_proto::pb::blobs::piece::Kind;
use ringbox_proto::pb::raft::StoredCell;

use super::{Repository, Snapshot};
use crate::blobs::chunks_of;
use crate::cells::blob_columns;
use crate::{Cell, Content, Error, Page, Result};

const PIECES_KEPT: usize = 8;

/// A row as a snapshot has it. Damage is [`Error::Invalid`].
pub struct BackedRow {
    backup: Repository,
    pieces: Vec<Bytes>,
    recent: Mutex<VecDeque<(usize, Arc<Vec<StoredCell>>)>>,
    /// The last column of each piece that has been read.
    ends: Mutex<HashMap<usize, Bytes>>,
}

impl Snapshot {
    pub fn row_names(&self) -> impl Iterator<Item = &str> {
        self.index.rows.iter().map(|row| row.name.as_str())
    }

    /// A row that the snapshot lacks is empty.
    pub fn row(&self, name: &str) -> BackedRow {
        let row = self.index.rows.iter().find(|row| row.name == name);
        let pieces = row.map(|row| row.pieces.clone()).unwrap_or_default();
        BackedRow {
            backup: self.backup.clone(),
            pieces,
            recent: Mutex::default(),
            ends: Mutex::default(),
        }
    }
}

impl BackedRow {
    /// The next cells, from the column `start` on, whose columns begin with `prefix`.
    pub async fn scan(&self, prefix: &[u8], start: &[u8]) -> Result<Page> {
        let cells = self.piece_with(start).await?;
        let rest = &cells[cells.partition_point(|cell| cell.column < start)..];
        let found = rest.iter().take_while(|cell| cell.column.starts_with(prefix));
        let plain = |it: &StoredCell| Cell {
            column: it.column.clone(),
            value: it.value.clone(),
            version: it.version,
        };
        let cells: Vec<_> = found.map(plain).collect();
        Ok(Page { more: !cells.is_empty() && cells.len() == rest.len(), cells })
    }

    pub async fn get(&self, column: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.stored(column).await?.map(|cell| cell.value))
    }

    /// The bytes of a file or a message of this row.
    pub async fn read(&self, content: &Content) -> Result<BoxStream<'static, Result<Bytes>>> {
        // Each is bytes that are at hand, or else the hash of an object.
        let mut parts = Vec::new();
        for kind in content.pieces.iter().filter_map(|piece| piece.kind.as_ref()) {
            match kind {
                Kind::Inline(bytes) => parts.push(Ok(bytes.clone())),
                Kind::Blob(blob) => {
                    let record = self.stored(&blob_columns::record(&blob.id)).await?;
                    let lost = || Error::Invalid("the backup lacks the list of its chunks".into());
                    parts.extend(
                        chunks_of(&[record.ok_or_else(lost)?]).into_iter().map(|it| Err(it.hash)),
                    );
                }
            }
        }
        let backup = self.backup.clone();
        let fetch = move |hash: Bytes| {
            let backup = backup.clone();
            async move { backup.get_object(&hash).await?.map_err(Error::Invalid) }
        };
        Ok(stream::iter(parts).or_else(fetch).boxed())
    }

    async fn stored(&self, column: &[u8]) -> Result<Option<StoredCell>> {
        let cells = self.piece_with(column).await?;
        let at = cells.binary_search_by(|cell| cell.column[..].cmp(column));
        Ok(at.ok().map(|at| cells[at].clone()))
    }

    /// The first piece that has this column or a later one.
    async fn piece_with(&self, column: &[u8]) -> Result<Arc<Vec<StoredCell>>> {
        let (mut low, mut high) = (0, self.pieces.len());
        while low < high {
            let middle = low.midpoint(high);
            if !self.ends.lock().contains_key(&middle) {
                self.piece(middle).await?;
            }
            match self.ends.lock().get(&middle).is_none_or(|end| end < column) {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        if low == self.pieces.len() { Ok(Arc::default()) } else { self.piece(low).await }
    }

    async fn piece(&self, place: usize) -> Result<Arc<Vec<StoredCell>>> {
        let kept = self.recent.lock().iter().find(|(at, _)| *at == place).map(|(_, it)| it.clone());
        let cells = match kept {
            Some(cells) => cells,
            None => {
                Arc::new(self.backup.cells(&self.pieces[place]).await?.map_err(Error::Invalid)?)
            }
        };
        self.ends
            .lock()
            .extend(cells.last().map(|last| (place, Bytes::copy_from_slice(&last.column))));
        let mut recent = self.recent.lock();
        recent.retain(|(at, _)| *at != place);
        recent.truncate(PIECES_KEPT - 1);
        recent.push_front((place, cells.clone()));
        Ok(cells)
    }
}
