//! Small records that the layers above keep on this node alone, for what must outlast a restart
//! while the ring cannot be written to.

use crate::db::Durability;
use crate::{LocalNode, Result};

impl LocalNode {
    /// What [`keep_note`](Self::keep_note) last kept under this name.
    pub async fn recall_note(&self, name: &str) -> Result<Option<Vec<u8>>> {
        let (sql, key) = ("SELECT value FROM local WHERE key = ?", format!("note/{name}"));
        self.db.glance(move |connection| Ok(connection.column(sql, [&key])?.pop())).await
    }

    /// Returns once it is synced to this node's disk.
    pub async fn keep_note(&self, name: &str, value: Vec<u8>) -> Result<()> {
        let (sql, key) = ("INSERT OR REPLACE INTO local VALUES (?, ?)", format!("note/{name}"));
        self.db.write(Durability::Synced, move |it| it.change(sql, (&key, &value))).await.map(drop)
    }
}
