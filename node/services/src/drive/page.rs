//! Pages of results. A cursor is a position, not an offset, so changes between two pages neither
//! skip nor repeat what stayed where it was.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ringbox_store::{Cell, Range, Scan};

use super::{DriveSpace, Error, Result, limits};
use crate::family::Family;

/// Which page is wanted.
#[derive(Clone, Debug)]
pub struct Paging {
    pub(super) limit: u32,
    pub(super) after: Option<Vec<u8>>,
}

impl Paging {
    /// `after` is the [`Page::next`] of the page before. A limit past the largest is cut to it.
    pub fn new(limit: Option<u32>, after: Option<&str>) -> Result<Self> {
        if limit == Some(0) {
            return Err(Error::Invalid("`limit` must be 1 or more".into()));
        }
        let after =
            after.filter(|after| !after.is_empty()).map(|text| URL_SAFE_NO_PAD.decode(text));
        let after = after.transpose().map_err(|_| foreign_cursor())?;
        Ok(Self { limit: limit.unwrap_or(limits::DEFAULT_PAGE).min(limits::LARGEST_PAGE), after })
    }

    /// The column to go on from, which must be of this kind.
    pub(super) fn column(&self, kind: Family) -> Result<Option<&[u8]>> {
        match self.after.as_deref() {
            Some(column) if Family::of_column(column) != Some(kind) => Err(foreign_cursor()),
            after => Ok(after),
        }
    }
}

pub(super) fn foreign_cursor() -> Error {
    Error::Invalid("`after` must be the `next` of the page before, in the same order".into())
}

#[derive(Clone, Debug)]
pub struct Page<T> {
    pub items: Vec<T>,
    pub next: Option<String>,
}

pub(super) fn cursor(position: &[u8]) -> String {
    URL_SAFE_NO_PAD.encode(position)
}

/// A scan of what lies beyond the column `from`, in either direction.
pub(super) fn resume(range: Range, from: Option<&[u8]>, backwards: bool, limit: u32) -> Scan {
    let range = match from {
        Some(column) if backwards => range.before(column),
        Some(column) => range.after(column),
        None => range,
    };
    let scan = Scan::new(range, limit);
    if backwards { scan.reverse() } else { scan }
}

impl DriveSpace {
    /// One page of a range of columns of one kind, from the last to the first.
    pub(super) async fn newest_first<T>(
        &self,
        kind: Family,
        range: Range,
        paging: &Paging,
        decode: impl Fn(&Cell) -> Result<T>,
    ) -> Result<Page<T>> {
        let page = self.space.scan(resume(range, paging.column(kind)?, true, paging.limit)).await?;
        let next = page.cells.last().filter(|_| page.more).map(|last| cursor(&last.column));
        Ok(Page { items: page.cells.iter().map(decode).collect::<Result<_>>()?, next })
    }
}
