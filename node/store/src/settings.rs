//! What the store is told at start.

use std::path::PathBuf;
use std::time::Duration;

use ringbox_ring::RingSettings;

#[derive(Clone, Debug)]
pub struct Settings {
    pub ring: RingSettings,
    pub data: PathBuf,
    pub upkeep: Upkeep,
}

#[derive(Clone, Debug)]
pub struct Upkeep {
    /// How often copies that are still owed are tried again.
    pub sweep_every: Duration,
    /// How long a node is dead before its successors take its place.
    pub replace_after: Duration,
    /// How long the chunks of an upload that has stopped are kept.
    pub collect_after: Duration,
    pub scrub_every: Duration,
    /// The most bytes a second that a node sends to move or repair data.
    pub move_rate: Option<u64>,
    /// Writes are refused while the disk has less than this free.
    pub reserve_bytes: u64,
}
