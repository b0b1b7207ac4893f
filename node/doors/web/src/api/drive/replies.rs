//! The service's entries and pages as JSON.

use jiff::Timestamp;
use ringbox_node_http::drive::preview;
use ringbox_node_http::{ApiResult, refuse_if_stale_and_empty};
use ringbox_proto::api::drive as api;
use ringbox_services::drive::{DrivePath, Entry, Page};
use ringbox_store::Ctx;

pub(super) fn time(ms: i64) -> Timestamp {
    Timestamp::from_millisecond(ms).unwrap_or(if ms < 0 { Timestamp::MIN } else { Timestamp::MAX })
}

pub(super) fn entry(entry: &Entry) -> api::Entry {
    api::Entry {
        name: entry.name().to_owned(),
        kind: entry.kind(),
        size: entry.size(),
        modified: time(entry.modified_ms()),
        written: time(entry.written_ms()),
        etag: entry.etag(),
        preview: preview(entry.name()).filter(|_| !entry.is_folder()),
        shared: entry.is_shared(),
    }
}

pub(super) fn placed(path: &DrivePath, placed: &Entry) -> api::PlacedEntry {
    api::PlacedEntry { path: path.to_string(), entry: entry(placed) }
}

/// A page's items, each as `convert` gives it, and its `next`.
pub(super) fn page<T, U>(
    ctx: &Ctx,
    page: Page<T>,
    convert: impl Fn(&T) -> U,
) -> ApiResult<(Vec<U>, Option<String>)> {
    refuse_if_stale_and_empty(ctx, &page.items)?;
    Ok((page.items.iter().map(convert).collect(), page.next))
}
