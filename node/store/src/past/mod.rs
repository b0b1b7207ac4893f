//! A data folder that was rolled back or cloned. The ring layer notices it from the marks that
//! peers have witnessed; this module stores those marks and decides what the node then does.
//!
//! - `history`: writes the folder's marks, and those seen of others, into `meta.db`.
//! - `chunk_mark`: ties `blobs/` to `meta.db`, since either may be put back alone.
//! - `verdict`: whether a node that was rolled back is refilled, rejoins in place, or waits.

mod chunk_mark;
mod history;
mod verdict;

use std::sync::atomic::Ordering;

use ringbox_proto::pb::ring::History;

pub(crate) use self::history::recall;
use crate::Membership;

pub(crate) fn start(store: &Membership, stored: History, now: History) {
    let aftermath = &store.own_state.aftermath;
    aftermath.is_refilling.store(!store.folder.rolled_back().is_empty(), Ordering::Relaxed);
    aftermath.is_rejoining.store(now.rejoining, Ordering::Relaxed);
    store.spawn(history::keep(store.clone(), stored, now));
    store.spawn(verdict::finish_refill(store.clone()));
    store.spawn(verdict::finish_rejoining(store.clone()));
}
