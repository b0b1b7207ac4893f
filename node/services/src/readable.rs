//! Scanning past records that cannot be decoded, so that a purge frees all that it understands
//! and leaves the rest as it is.

use ringbox_store::{Cell, Page, Range, Scan};

use crate::spaces::Space;

/// The first cells of `range`, up to `limit`, that `decode` accepts. `more` is set if the range has
/// any other cell. Once only cells that it refuses are left, this fails with the first refusal.
pub(crate) async fn scan<T, E: From<ringbox_store::Error>>(
    space: &Space,
    mut range: Range,
    limit: u32,
    decode: fn(&Cell) -> Result<T, E>,
) -> Result<Page, E> {
    let mut refusal = None;
    loop {
        let Page { mut cells, more } = space.scan(Scan::new(range.clone(), limit)).await?;
        if let Some(last) = cells.last() {
            range = range.after(&last.column);
        }
        cells.retain(|cell| decode(cell).map_err(|error| _ = refusal.get_or_insert(error)).is_ok());
        if !cells.is_empty() {
            return Ok(Page { cells, more: more || refusal.is_some() });
        } else if !more {
            return refusal.map_or(Ok(Page::default()), Err);
        }
    }
}
