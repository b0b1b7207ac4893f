//! A drive's side of `belongings`: listing a row that may be a backup's, and adding to a drive beside
//! what is there.

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use prost::Message;
use ringbox_store::Content;

use super::columns::{self, CONTENT, ENTRY};
use super::{
    Amendment, DrivePath, DriveSpace, Entry, Error, Guard, Name, NewFile, Result, Tags, limits,
};
use crate::row_reader::{Body, RowReader};

/// How many other names are tried for something whose own is taken.
const OTHER_NAMES: u32 = 100;

pub(crate) async fn entry_at(row: &RowReader, path: &DrivePath) -> Result<Entry> {
    let mut entry = Entry::root();
    for name in path.names() {
        let column = columns::entry(entry.id, name);
        let value = row.get(column.clone()).await?.ok_or_else(|| Error::NotFound(path.clone()))?;
        entry = Entry::decode(&ringbox_store::Cell { column, value, version: 0 })?;
    }
    Ok(entry)
}

pub(crate) fn children(row: &RowReader, folder: &Entry) -> BoxStream<'static, Result<Entry>> {
    let cells = row.cells(folder.id.column(ENTRY));
    cells.err_into().and_then(|cell| async move { Entry::decode(&cell) }).boxed()
}

/// A file's revision and its bytes, or `None` if it has been deleted since it was listed.
pub(crate) async fn open(row: &RowReader, file: &Entry) -> Result<Option<(u64, Content)>> {
    let Some(content) = row.get(file.id.column(CONTENT)).await? else { return Ok(None) };
    Ok(Some((file.record.revision, Content::decode(content)?)))
}

/// Where something is to go.
pub(crate) struct Spot {
    pub path: DrivePath,
    /// Its own name was taken.
    pub is_beside: bool,
    pub is_there_already: bool,
}

impl DriveSpace {
    /// The first of `path` and its variants with `mark` that is free, or holds a file of this
    /// revision. With no revision, it is for a folder, and any folder will do.
    pub(crate) async fn spot_for(
        &self,
        path: &DrivePath,
        revision: Option<u64>,
        mark: &str,
    ) -> Result<Spot> {
        let Some(name) = path.name() else {
            return Ok(Spot { path: path.clone(), is_beside: false, is_there_already: true });
        };
        let mut parent = path.parent();
        let mut number = 0;
        while number <= OTHER_NAMES {
            let path = parent.join(variant(name, revision.is_some(), mark, number)?);
            let is_there_already = match self.stat(&path).await {
                Ok(entry)
                    if Some(entry.record.revision).filter(|_| !entry.is_folder()) == revision =>
                {
                    true
                }
                Ok(_) => {
                    number += 1;
                    continue;
                }
                Err(Error::NotFound(_) | Error::NotAFolder(_)) => {
                    let spot = Box::pin(self.spot_for(&parent, None, mark)).await?;
                    if std::mem::replace(&mut parent, spot.path) != parent {
                        continue;
                    }
                    false
                }
                Err(error) => return Err(error),
            };
            return Ok(Spot { path, is_beside: number > 0, is_there_already });
        }
        Err(Error::Exists(path.clone()))
    }

    pub(crate) async fn add_folder(
        &self,
        path: &DrivePath,
        modified_ms: Option<i64>,
    ) -> Result<()> {
        self.make_folder(path, &Guard::default()).await?;
        let change = Amendment { modified_ms, ..Amendment::default() };
        self.amend(path, &change, &Guard::default()).await.map(drop)
    }

    /// Fails if anything is at `path`.
    pub(crate) async fn add_file(
        &self,
        path: &DrivePath,
        file: NewFile,
        revision: u64,
        body: Body,
    ) -> Result<()> {
        let guard = Guard { if_none_match: Some(Tags::new("*")), ..Guard::default() };
        // A failure to read is the source's, and must keep its kind.
        let mut failure = None;
        let body = body.inspect_err(|error| failure = Some(error.clone()));
        let stored = self.put_revision(path, file, Some(revision), body, &guard).await;
        failure.map_or(stored.map(drop), |error| Err(error.into()))
    }
}

/// `report.pdf`, then `report (mark).pdf`, `report (mark, 2).pdf` and so on.
fn variant(name: &Name, is_file: bool, mark: &str, number: u32) -> Result<Name> {
    let note = match number {
        0 => return Ok(name.clone()),
        1 => format!(" ({mark})"),
        _ => format!(" ({mark}, {number})"),
    };
    let name = name.as_str();
    let dot = name.rfind('.').filter(|at| is_file && *at > 0 && name.len() - at <= 16);
    let (stem, ending) = name.split_at(dot.unwrap_or(name.len()));
    let room = limits::NAME_UNITS.saturating_sub(note.len() + ending.len());
    Name::new(&format!("{}{note}{ending}", &stem[..stem.floor_char_boundary(room)]))
}
