//! What a node remembers of itself.

use super::{Db, Durability};
use crate::Result;

#[derive(Clone, Copy)]
pub(crate) enum Key {
    NodeId,
    Layout,
    FeatureLevel,
    Suspended,
    /// `copies` as `nodes.json` last gave it.
    Copies,
    /// The layout version that the table `placements` follows.
    PlacedVersion,
    /// This member's `returns` when its chunks were last all checked against their rows.
    Returns,
    /// When the last scrub ended.
    ScrubbedMs,
    /// One more than the id of the last chunk that the running scrub has checked; else 0.
    ScrubCursor,
    /// The folder's marks, and those seen of the other members.
    History,
    RingTime,
}

impl Key {
    fn name(self) -> &'static str {
        match self {
            Self::NodeId => "node_id",
            Self::Layout => "layout",
            Self::FeatureLevel => "feature_level",
            Self::Suspended => "suspended",
            Self::Copies => "copies",
            Self::PlacedVersion => "placed_version",
            Self::Returns => "returns",
            Self::ScrubbedMs => "scrubbed_ms",
            Self::ScrubCursor => "scrub_cursor",
            Self::History => "history",
            Self::RingTime => "ring_time",
        }
    }
}

impl Db {
    pub async fn recall(&self, key: Key) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT value FROM local WHERE key = ?";
        self.glance(move |connection| Ok(connection.column(sql, [key.name()])?.pop())).await
    }

    pub async fn remember(&self, key: Key, value: Vec<u8>) -> Result<()> {
        self.remember_as(Durability::Synced, key, value).await
    }

    pub async fn remember_as(
        &self,
        durability: Durability,
        key: Key,
        value: Vec<u8>,
    ) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO local VALUES (?, ?)";
        let kept = self.write(durability, move |it| it.change(sql, (key.name(), &value)));
        kept.await.map(drop)
    }

    /// 0 if none was ever kept.
    pub async fn recall_number(&self, key: Key) -> Result<u64> {
        let bytes = self.recall(key).await?.and_then(|bytes| bytes.try_into().ok());
        Ok(bytes.map_or(0, u64::from_be_bytes))
    }

    pub async fn remember_number(&self, key: Key, number: u64) -> Result<()> {
        self.remember(key, number.to_be_bytes().into()).await
    }
}
