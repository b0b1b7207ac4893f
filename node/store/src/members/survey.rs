//! Surveys: all that the status, the removal of a member and a recovery need to know of one node.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use ringbox_proto::pb::store::{Replica, Survey, SurveyWanted};
use ringbox_ring::{Layout, NodeId, Partition};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use crate::peers::{Answer, Ask};
use crate::raft::Seats;
use crate::{Ctx, Error, Membership, Result};

/// How long a node gets for a survey that is not in a hurry.
const SURVEY_WAIT: Duration = Duration::from_secs(3);
/// How long a survey that is in a hurry waits for the count of chunks.
const COUNT_WAIT: Duration = Duration::from_millis(600);
/// How long followers get to match a log, before they count as behind.
const CATCH_UP_STEP: Duration = Duration::from_millis(25);
const CATCH_UP_STEPS: u32 = 8;

pub(crate) type Surveys = HashMap<NodeId, Survey>;

/// The part of the last survey that is about chunks. Counting takes long while much is owed.
#[derive(Default)]
pub(super) struct ChunkFigures {
    last: Mutex<Option<Survey>>,
    counting: Arc<tokio::sync::Mutex<()>>,
}

impl Membership {
    pub(crate) async fn serve_survey(&self, wanted: SurveyWanted) -> Result<Answer> {
        let replicas = self.describe_replicas().await;
        let chunks = match wanted.in_a_hurry {
            true => self.chunk_figures_at_hand().await?,
            false => self.survey_chunks().await?,
        };
        let (space, report) = (self.folder.last_space(), self.own_report());
        Ok(Answer::Survey(Survey {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            uptime_seconds: self.started.elapsed().as_secs(),
            disk_total: space.total,
            disk_free: space.free,
            jobs: self.jobs.report(),
            suspended: report.suspended,
            recovering: report.recovering,
            rejoining: self.own_state.aftermath.is_rejoining(),
            rolled_back: self.ring.is_withheld(),
            full: report.full || report.out_of_inodes,
            load: self.load_now(),
            problems: self.own_problems_to_send(),
            replicas,
            ..chunks
        }))
    }

    /// New figures if they come quickly, or else the last ones, which then follow no layout and so
    /// never make the ring look settled.
    async fn chunk_figures_at_hand(&self) -> Result<Survey> {
        let (figures, store) = (&self.own_state.chunk_figures, self.clone());
        let count = async {
            let turn = figures.counting.clone().lock_owned().await;
            let counted = tokio::spawn(async move {
                let counted = store.survey_chunks().await;
                *store.own_state.chunk_figures.last.lock() = counted.clone().ok();
                drop(turn);
                counted
            });
            counted.await.map_err(|_| Error::stopping())?
        };
        timeout(COUNT_WAIT, count).await.unwrap_or_else(|_| {
            let last = figures.last.lock().clone();
            let last = last.ok_or_else(|| Error::unavailable("its chunks are being counted"))?;
            Ok(Survey { placed_version: 0, ..last })
        })
    }

    async fn describe_replicas(&self) -> Vec<Replica> {
        let groups = self.rows.groups.all();
        let ends: Vec<_> = groups.iter().map(|group| group.view().last).collect();
        let mut replicas = Vec::new();
        for _ in 0..CATCH_UP_STEPS {
            let mut is_behind = false;
            replicas.clear();
            for (group, end) in groups.iter().zip(&ends) {
                let (view, mut replica) = (group.view(), group.describe());
                replica.coordinates = self.ring.coordinator(group.partition) == Some(self.id());
                for id in view.seats.voters.iter().flatten().filter(|_| replica.coordinates) {
                    if *id == self.id() || view.matched(*id) >= *end {
                        replica.in_step.push(id.to_bytes());
                        continue;
                    }
                    is_behind |= self.ring.is_live(*id);
                    if group.is_close_behind(&view, *id) {
                        replica.close_behind.push(id.to_bytes());
                    }
                }
                replicas.push(replica);
            }
            if !is_behind {
                break;
            }
            sleep(CATCH_UP_STEP).await;
        }
        replicas
    }

    /// The survey of each member that answers. With a deadline, some figures may be old.
    pub(super) async fn survey_all(
        &self,
        ctx: &Ctx,
        layout: &Layout,
        deadline: Option<Instant>,
    ) -> Surveys {
        let wanted = SurveyWanted { in_a_hurry: deadline.is_some() };
        let deadline = deadline.unwrap_or_else(|| Instant::now() + self.patience(SURVEY_WAIT));
        let asked = layout.members().iter().map(|member| async move {
            match timeout_at(deadline, self.call(member.id, ctx.id(), Ask::Survey(wanted))).await {
                Ok(Ok(Answer::Survey(survey))) => Some((member.id, survey)),
                _ => None,
            }
        });
        join_all(asked).await.into_iter().flatten().collect()
    }
}

pub(crate) fn replicas(
    surveys: &Surveys,
    partition: Partition,
) -> impl Iterator<Item = (NodeId, &Replica)> {
    let all =
        surveys.iter().flat_map(|(id, survey)| survey.replicas.iter().map(move |it| (*id, it)));
    all.filter(move |(_, replica)| replica.partition == partition.0)
}

/// The most advanced replica, in Raft's order of logs.
pub(super) fn longest_log(surveys: &Surveys, partition: Partition) -> Option<(NodeId, &Replica)> {
    let ends = replicas(surveys, partition).filter_map(|it| Some((it, it.1.last.as_ref()?)));
    ends.max_by_key(|(_, last)| (last.term, NodeId::from_bytes(&last.leader), last.index))
        .map(|(it, _)| it)
}

pub(crate) fn seats(replica: &Replica) -> Seats {
    replica.membership.as_ref().map(Seats::from_pb).unwrap_or_default()
}
