//! The rules for a reply that was read without a quorum.
//!
//! It is marked, and it never says "no": what a lagging replica lacks may well exist.

use ringbox_store::Ctx;

use super::{ApiError, ApiResult};

/// Every route that lists calls this, since an empty listing is a miss too.
pub fn refuse_if_stale_and_empty<T>(ctx: &Ctx, items: &[T]) -> ApiResult<()> {
    if ctx.is_stale() && items.is_empty() { Err(cannot_tell()) } else { Ok(()) }
}

fn cannot_tell() -> ApiError {
    ApiError::unavailable(
        "too few nodes are up to be sure of the answer; try again when more of them are back",
    )
}
