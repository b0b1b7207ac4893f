//! The table of copies owed.
//!
//! Whoever has a chunk owes it to each other holder until that one confirms it, so no single death
//! loses a debt. The table `placements` names those holders; when the layout changes it, the
//! newcomers are owed every chunk of the partition.

use std::collections::BTreeSet;
use std::time::Duration;

use ringbox_proto::pb::store::{Debt, Survey};
use ringbox_ring::{NodeId, Partition};

use super::catalog;
use crate::db::{Connection, Db, DbResult, Durability, Key};
use crate::{BlobStore, JobResult, Next, Progress, Result};

pub(super) async fn creditors(db: &Db) -> Result<BTreeSet<NodeId>> {
    let sql = "SELECT node FROM (SELECT DISTINCT node FROM placements) AS holder
               WHERE EXISTS (SELECT 1 FROM owed WHERE owed.node = holder.node)";
    let nodes: Vec<Vec<u8>> = db.glance(|connection| connection.column(sql, ())).await?;
    Ok(nodes.iter().map(|node| NodeId::from_bytes(node)).collect())
}

/// Clears the debts of these chunks to `node`, or makes them.
pub(super) async fn set(db: &Db, node: NodeId, chunks: Vec<i64>, is_owed: bool) -> Result<()> {
    let sql = match is_owed {
        false => "DELETE FROM owed WHERE node = ?1 AND chunk = ?2",
        true => {
            "INSERT OR IGNORE INTO owed SELECT node, id FROM chunks JOIN placements USING (partition)
             WHERE node = ?1 AND id = ?2"
        }
    };
    db.write(Durability::Ordered, move |connection| {
        chunks.iter().try_for_each(|it| connection.change(sql, (node.as_bytes(), it)).map(drop))
    })
    .await
}

struct Placement {
    partition: Partition,
    others: Vec<NodeId>,
    /// Owe the chunks again even to those who were holders before.
    afresh: bool,
}

impl Placement {
    fn record(&self, connection: &Connection) -> DbResult<()> {
        let before = "SELECT node FROM placements WHERE partition = ?";
        let before: Vec<Vec<u8>> = connection.column(before, [self.partition.0])?;
        let before: Vec<_> = before.iter().map(|node| NodeId::from_bytes(node)).collect();
        let leave = [
            "DELETE FROM placements WHERE partition = ?1 AND node = ?2",
            "DELETE FROM owed WHERE node = ?2 AND chunk IN (SELECT id FROM chunks WHERE partition = ?1)",
        ];
        let come = [
            "INSERT OR IGNORE INTO placements VALUES (?1, ?2)",
            "INSERT OR IGNORE INTO owed SELECT ?2, id FROM chunks WHERE partition = ?1",
        ];
        let leaving = before.iter().filter(|node| !self.others.contains(node));
        let coming = self.others.iter().filter(|node| self.afresh || !before.contains(node));
        let changes: Vec<_> =
            leaving.map(|it| (*it, leave)).chain(coming.map(|it| (*it, come))).collect();
        for (node, statements) in changes {
            for sql in statements {
                connection.change(sql, (self.partition.0, node.as_bytes()))?;
            }
        }
        Ok(())
    }
}

pub(super) async fn follow_layout(store: BlobStore, progress: Progress) -> JobResult {
    let (db, layout) = (&store.db, store.layout()?);
    let idle = Ok(Next::After(Duration::from_secs(3600)));
    if store.placed_version() == layout.version {
        return idle;
    }
    // In a layout that this node missed, a holder may have dropped its chunks as surplus.
    let placed = db.recall_number(Key::PlacedVersion).await?;
    let afresh = layout.version > placed + 1;
    if placed != layout.version {
        progress.restart(Some(layout.partitions().len() as u64));
        for partition in layout.partitions() {
            let mut others = layout.holders(partition);
            others.retain(|id| *id != store.id());
            let placement = Placement { partition, others, afresh };
            db.write(Durability::Ordered, move |it| placement.record(it)).await?;
            progress.advance(1);
        }
        db.remember_number(Key::PlacedVersion, layout.version).await?;
    }

    // Nobody kept a list of what was freed while this node was replaced.
    let returns = layout.member(store.id()).map_or(0, |me| u64::from(me.returns));
    if db.recall_number(Key::Returns).await? != returns {
        catalog::uncheck_all(db).await?;
        db.remember_number(Key::Returns, returns).await?;
        store.blobs.checker.wake();
    }
    let owes = creditors(db).await?.into_iter().map(NodeId::to_bytes).collect();
    store
        .ring
        .update_report(|report| (report.owes, report.placed_version) = (owes, layout.version));
    store.blobs.sweeper.wake();
    idle
}

impl BlobStore {
    /// The version of the layout that the debts follow.
    pub(crate) fn placed_version(&self) -> u64 {
        self.ring.report(self.id()).map_or(0, |report| report.placed_version)
    }

    /// The part of a survey that is about chunks.
    pub(crate) async fn survey_chunks(&self) -> Result<Survey> {
        let (db, layout, placed_version) = (&self.db, self.layout()?, self.placed_version());
        let sql = "SELECT node, partition, count(*), sum(size)
                   FROM owed CROSS JOIN chunks ON id = chunk GROUP BY node, partition";
        let debts: Vec<(Vec<u8>, u32, u64, u64)> = db.read(|it| it.all(sql, ())).await?;
        let debts = debts.into_iter().map(|(node, partition, chunks, bytes)| Debt {
            node: node.into(),
            partition,
            chunks,
            bytes,
        });
        let holdings = catalog::holdings(db).await?;
        let surplus = holdings
            .iter()
            .filter(|it| !layout.holders(Partition(it.partition)).contains(&self.id()));
        Ok(Survey {
            surplus: surplus.map(|holding| holding.chunks).sum(),
            damaged: catalog::count_damaged(db).await?,
            debts: debts.collect(),
            holdings,
            placed_version,
            ..Default::default()
        })
    }
}
