//! Serving a request for a row from this node's replica.

use ringbox_proto::pb::rows::{Batch, Page, Step, step};
use ringbox_proto::pb::store::{Pages, RowRequest, row_request::Kind};
use ringbox_ring::{NodeId, Partition};
use tokio::time::{Instant, sleep};
use uuid::Uuid;

use crate::cells::shards::Shard;
use crate::db::{Connection, DbResult};
use crate::limits::{
    ANSWER_WAIT, LAST_DELETE_BYTES, LONGEST_ANSWER_WAIT, PAGE_BYTES, READ_BYTES, REQUEST_WAIT,
};
use crate::peers::{Answer, Ask, unknown_request};
use crate::raft::{Group, Replica, Stop};
use crate::requests::template::fill;
use crate::{Error, Result, RowStore, cells};

/// A read counts as short up to this many steps, and while its scans gather no more than this.
const SHORT_STEPS: usize = 32;
const SHORT_SCAN_BYTES: usize = 16 << 10;

impl RowStore {
    pub(crate) async fn serve_row(&self, id: Uuid, request: RowRequest) -> Result<Answer> {
        let partition = Partition(request.partition);
        let coordinator = self.ring.coordinator(partition);
        if let Some(other) = coordinator.filter(|it| *it != self.id() && request.may_relay) {
            return self
                .call(other, id, Ask::Row(RowRequest { may_relay: false, ..request }))
                .await;
        }
        let group = self.rows.groups.get(partition);
        let group = group.filter(|_| request.stale || coordinator == Some(self.id()));
        let group = group.ok_or_else(|| Error::unavailable("it has no coordinator"))?;
        tokio::select! {
            biased;
            served = self.serve_from(&group, id, request) => served,
            () = self.until_overdue(&group) => {
                Err(Error::Unknown("its coordinator did not finish in time".into()))
            }
        }
    }

    /// Returns when a request that the group is serving should be given up. One that waits behind
    /// large values on a narrow link is getting nearer its turn, and so gets more time.
    async fn until_overdue(&self, group: &Group) {
        let began = Instant::now();
        loop {
            sleep(self.patience(ANSWER_WAIT)).await;
            let mut voters = group.view().seats.voters.into_iter().flatten();
            let is_queued = voters.any(|id| self.ring.is_congested(id, REQUEST_WAIT));
            if !is_queued || began.elapsed() >= LONGEST_ANSWER_WAIT {
                return;
            }
        }
    }

    async fn serve_from(&self, group: &Group, id: Uuid, request: RowRequest) -> Result<Answer> {
        let kind = request.kind.ok_or_else(unknown_request)?;
        if !request.stale && !matches!(kind, Kind::Write(_) | Kind::Watch(_)) {
            group.confirm().await?;
        }
        match kind {
            Kind::Write(write) => {
                self.check_room_for_log(group, write.batch.as_ref())?;
                group.write(write).await.map(Answer::Outcome)
            }
            Kind::Read(read) => {
                let replica = readable(group)?;
                let reading = Reading { shard: replica.shard, row: request.row, steps: read.steps };
                answer_from(group, &replica, self.read_cells(reading).await?)
            }
            Kind::Search(search) => {
                let replica = readable(group)?;
                let own = Box::pin(async {
                    let page = self.rows.text.search(replica.shard, &request.row, search.clone());
                    answer_from(group, &replica, vec![page.await?])
                });
                if request.stale {
                    return own.await;
                }
                let (row, kind) = (request.row.clone(), Some(Kind::Search(search.clone())));
                let request = RowRequest { row, kind, ..request };
                self.search_any_holder(own, id, request, replica.version).await
            }
            Kind::Watch(since) => Ok(super::watch::serve(group, &request.row, since).await),
            Kind::Released(node) => {
                let (node, view) = (NodeId::from_bytes(&node), group.view());
                let is_wanted = self.layout()?.holders(group.partition).contains(&node);
                Ok(Answer::Released(
                    view.seats_are_committed && !view.seats.includes(node) && !is_wanted,
                ))
            }
        }
    }

    /// Refuses a write that would wait for a disk, and hold up the reads behind it.
    fn check_room_for_log(&self, group: &Group, batch: Option<&Batch>) -> Result<()> {
        if !self.ring.any_report(|report| report.out_of_room) {
            return Ok(());
        }
        let is_small = |batch: &Batch| prost::Message::encoded_len(batch) <= LAST_DELETE_BYTES;
        let frees =
            batch.is_some_and(|batch| crate::requests::batch::deletes(batch) && is_small(batch));
        let has_room = |id| {
            self.ring.report(id).is_some_and(|it| !it.out_of_room || (frees && it.takes_deletes))
        };
        let (layout, seats) = (self.layout()?, group.view().seats);
        let mut voters = seats.voters.iter().flatten();
        match voters.find(|id| self.ring.is_live(**id) && !has_room(**id)) {
            Some(full) if seats.spare(has_room).is_none() => {
                Err(Error::disk_is_full(&layout.name_of(*full)))
            }
            _ if !has_room(self.id()) => Err(Error::unavailable("its coordinator's disk is full")),
            _ => Ok(()),
        }
    }

    async fn read_cells(&self, mut reading: Reading) -> Result<Vec<Page>> {
        if reading.steps.len() <= SHORT_STEPS {
            let tried = self.db.glance(|connection| {
                let mut budget = SHORT_SCAN_BYTES;
                let pages = reading.run(connection, &mut budget)?;
                Ok(pages.filter(|_| budget > 0).ok_or(reading))
            });
            match tried.await? {
                Ok(pages) => return Ok(pages),
                Err(unfinished) => reading = unfinished,
            }
        }
        let pages = self.db.read(move |connection| reading.run(connection, &mut { PAGE_BYTES }));
        let too_much = || Error::Invalid(format!("a read may gather {READ_BYTES} bytes at most"));
        pages.await?.ok_or_else(too_much)
    }
}

fn readable(group: &Group) -> Result<Replica> {
    let replica = group.replica().borrow().clone();
    if replica.is_blank {
        Err(Error::unavailable("this replica is still empty"))
    } else if matches!(group.stopped(), Some(Stop::Diverged)) {
        Err(Error::unavailable("this replica differs from the others"))
    } else {
        Ok(replica)
    }
}

/// Refuses what was read from a shard that has since been given up, and so may lack cells.
fn answer_from(group: &Group, replica: &Replica, pages: Vec<Page>) -> Result<Answer> {
    if group.is_closed() || group.replica().borrow().shard != replica.shard {
        return Err(Error::unavailable("the replica was replaced during the read"));
    }
    Ok(Answer::Pages(Pages { pages, version: replica.version }))
}

struct Reading {
    shard: Shard,
    row: String,
    steps: Vec<Step>,
}

impl Reading {
    /// `None` if the steps come to too much.
    fn run(&self, connection: &Connection, scan_budget: &mut usize) -> DbResult<Option<Vec<Page>>> {
        let (shard, row) = (self.shard, &self.row);
        let (mut pages, mut bytes) = (Vec::<Page>::with_capacity(self.steps.len()), 0);
        for step in &self.steps {
            let previous = pages.last().and_then(|page| page.cells.first());
            let page = match &step.kind {
                Some(step::Kind::Scan(scan)) => {
                    cells::scan(connection, shard, row, scan, scan_budget)?
                }
                Some(step::Kind::Get(column)) => {
                    let column = fill(column, &[], previous.map(|it| &it.value[..]));
                    let cell = column.map(|column| cells::get(connection, shard, row, &column));
                    Page { cells: Vec::from_iter(cell.transpose()?.flatten()), more: false }
                }
                None => Page::default(),
            };
            bytes += prost::Message::encoded_len(&page);
            if bytes > READ_BYTES {
                return Ok(None);
            }
            pages.push(page);
        }
        Ok(Some(pages))
    }
}
