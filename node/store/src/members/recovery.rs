//! Recovery: making partitions writable again after their majority is lost for good.
//!
//! The nodes that answer become the only members, in a layout of the next epoch that retires the
//! rest. Each partition that they cannot form a majority in starts anew from its longest log.
//! Every step may be repeated, so a recovery that is cut off is simply run again.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::Duration;

use futures_util::future::{BoxFuture, join_all};
use ringbox_proto::pb::store::{Refound, SurveyWanted};
use ringbox_ring::limits::HEARTBEAT;
use ringbox_ring::{Layout, NodeId, Partition, RingSettings};
use tokio::time::{Instant, sleep};

use super::OperatorClient;
use super::survey::{Surveys, longest_log, replicas, seats};
use crate::blobs::lost_chunks;
use crate::cells::apply::epoch_of;
use crate::peers::{Answer, Ask, DONE, unknown_request, wrong_answer};
use crate::{Error, Membership, Result, raft};

/// The new term is this far above any that a survivor has seen.
const TERM_GAP: u64 = 1000;
const FINISH_WAIT: Duration = Duration::from_secs(120);

struct Orphan {
    partition: Partition,
    /// The survivor with the longest log, if any has one.
    best: Option<NodeId>,
    /// The survivors whose replicas take no part.
    stopped: Vec<NodeId>,
    term: u64,
}

/// What `ringbox-node recover` would do.
pub struct Recovery {
    client: OperatorClient,
    orphans: Vec<Orphan>,
    epoch: u64,
    lost_chunks: u64,
}

impl Recovery {
    /// Asks the running nodes of `settings.seats`; `settings.name` is not used.
    pub fn plan(settings: RingSettings) -> BoxFuture<'static, Result<Self>> {
        Box::pin(async move {
            let client = OperatorClient::connect(&settings).await?;
            let mut recovery = Self { client, orphans: Vec::new(), epoch: 0, lost_chunks: 0 };
            let surveys = recovery.survey().await?;
            if let Some((id, _)) = surveys.iter().find(|(_, survey)| survey.suspended) {
                let name = recovery.client.layout.name_of(*id);
                return Err(Error::Unavailable(format!(
                    "node {name} is suspended; revive it first"
                )));
            }
            let versions = surveys.values().flat_map(|it| &it.replicas).map(|it| it.version);
            recovery.epoch =
                versions.max().map_or(0, epoch_of).max(recovery.client.layout.epoch()) + 1;
            let mut sources = Vec::new();
            for partition in recovery.client.layout.partitions() {
                let best = longest_log(&surveys, partition);
                let stopped = replicas(&surveys, partition).filter(|(_, it)| it.stopped);
                let stopped: Vec<_> = stopped.map(|(id, _)| id).collect();
                let votes = |id| {
                    surveys.get(&id).is_some_and(|it| !it.rolled_back) && !stopped.contains(&id)
                };
                let spare = best.and_then(|(_, it)| seats(it).spare(votes));
                let best = best.map(|(id, _)| id);
                sources.extend(best.map(|id| (partition, id)));
                if spare.is_none() {
                    let term =
                        replicas(&surveys, partition).map(|(_, it)| it.term).max().unwrap_or(0);
                    recovery.orphans.push(Orphan {
                        partition,
                        best,
                        stopped,
                        term: term + TERM_GAP,
                    });
                }
            }
            if recovery.is_needed() {
                for (partition, node) in sources {
                    let lost =
                        lost_chunks(partition, |ask| recovery.client.call(node, ask)).await?;
                    recovery.lost_chunks += lost;
                }
            }
            Ok(recovery)
        })
    }

    /// Whether anything is stuck: a partition without its majority, or survivors that are too few
    /// to take up their duties after a restart.
    pub fn is_needed(&self) -> bool {
        let holding = || self.client.layout.members().iter().filter(|member| member.holds());
        let surviving = holding().filter(|member| self.client.nodes.contains_key(&member.id));
        !self.orphans.is_empty() || surviving.count() <= holding().count() / 2
    }

    /// For the operator: who is dropped, what is rebuilt, and what may be lost.
    pub fn describe(&self) -> String {
        let names = |surviving: bool| {
            let members = self.client.layout.members().iter();
            let members =
                members.filter(|member| self.client.nodes.contains_key(&member.id) == surviving);
            members.map(|member| member.name.as_str()).collect::<Vec<_>>().join(", ")
        };
        let (all, orphans) = (self.client.layout.partitions().len(), self.orphans.len());
        let mut text = format!("These nodes answer, and will be the ring: {}.\n", names(true));
        if self.client.nodes.len() < self.client.layout.members().len() {
            let _ = writeln!(
                text,
                "These do not, and will be dropped for good: {}. If they are only switched off or cut \
                 off, bring them back instead: that loses nothing.",
                names(false)
            );
        }
        let _ = writeln!(
            text,
            "{orphans} of {all} partitions have lost their majority, and will start again from their most \
             advanced survivor. Their last writes before the failure may be lost, if only the dropped \
             nodes had them; so may a delete or a sign-out."
        );
        if let empty @ 1.. = self.orphans.iter().filter(|orphan| orphan.best.is_none()).count() {
            let _ = writeln!(
                text,
                "{empty} of them have no survivor at all. Every account, drive and mailbox in those is \
                 lost, and their chunks will be deleted."
            );
        }
        let _ = match self.lost_chunks {
            0 => writeln!(text, "Every chunk that a surviving row names has a copy on a survivor."),
            lost => writeln!(
                text,
                "No survivor has {lost} of the chunks; the files and messages that need them are lost."
            ),
        };
        text
    }

    /// Returns once every partition is writable.
    pub fn apply(self) -> BoxFuture<'static, Result<()>> {
        Box::pin(async move {
            let deadline = Instant::now() + FINISH_WAIT;
            let next =
                self.client.layout.recovered(&Vec::from_iter(self.client.nodes.keys().copied()));
            for link in self.client.nodes.values() {
                let has_it =
                    |layout: Option<Layout>| layout.is_some_and(|it| it.version >= next.version);
                while !has_it(link.trade_layouts(Some(&next)).await.map_err(unreachable)?) {
                    pause(deadline, "a survivor does not take the new layout").await?;
                }
            }
            for Orphan { partition, best, stopped, term } in &self.orphans {
                let refound = Refound {
                    partition: partition.0,
                    layout_version: next.version,
                    term: *term,
                    epoch: self.epoch,
                    only_vote: false,
                };
                let first = best.unwrap_or(next.owner(*partition).id);
                for node in stopped.iter().filter(|node| **node != first) {
                    self.client
                        .call(*node, Ask::Refound(Refound { only_vote: true, ..refound }))
                        .await?;
                }
                self.client.call(first, Ask::Refound(refound)).await?;
            }
            loop {
                let surveys = self.survey().await?;
                let led = surveys.values().flat_map(|it| &it.replicas);
                let led = led.filter(|it| {
                    it.coordinates
                        && it.last.as_ref().is_some_and(|last| it.applied + 2 > last.index)
                });
                if led.map(|it| it.partition).collect::<BTreeSet<_>>().len()
                    == next.partitions().len()
                {
                    return Ok(());
                }
                pause(deadline, "some partitions still have no coordinator").await?;
            }
        })
    }

    async fn survey(&self) -> Result<Surveys> {
        let asked = self.client.nodes.keys().map(|id| async {
            let asked = self.client.call(*id, Ask::Survey(SurveyWanted::default())).await;
            let unfit = |why| {
                let name = self.client.layout.name_of(*id);
                Error::Unavailable(format!(
                    "node {name} answers but cannot take part ({why}); stop it if it is to be dropped"
                ))
            };
            match asked.map_err(unfit)? {
                Answer::Survey(survey) => Ok((*id, survey)),
                _ => Err(wrong_answer()),
            }
        });
        join_all(asked).await.into_iter().collect()
    }
}

fn unreachable(error: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!("a survivor has stopped answering: {error}"))
}

async fn pause(deadline: Instant, why: &str) -> Result<()> {
    sleep(HEARTBEAT / 2).await;
    if Instant::now() < deadline { Ok(()) } else { Err(Error::unavailable(why)) }
}

impl Membership {
    pub(crate) async fn serve_refound(&self, refound: Refound) -> Result<Answer> {
        let (layout, partition) = (self.layout()?, Partition(refound.partition));
        if layout.version < refound.layout_version || !layout.has_partition(partition) {
            return Err(unknown_request());
        }
        if refound.only_vote {
            let forget = raft::forget_votes_before(&self.db, partition, refound.term);
            return self.rows.groups.while_closed(partition, forget).await.and(Ok(DONE));
        }
        // With all its holders as voters at once, no write is acknowledged from a single disk.
        let mut voters = layout.holders(partition);
        if !voters.contains(&self.id()) {
            voters.push(self.id());
        }
        tracing::warn!(%partition, "starting the partition again from this node's replica");
        self.rows.groups.refound(partition, refound.term, voters, refound.epoch).await.and(Ok(DONE))
    }
}
