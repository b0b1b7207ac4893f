//! A group's way to one of its other replicas. A call ends when the peer answers or is found dead.

use std::sync::Arc;
use std::time::Duration;

use ringbox_proto::pb::raft::{self as pb, message::Kind};
use ringbox_ring::{NodeId, Partition};
use uuid::Uuid;

use super::Shared;
use super::activity::Activity;
use super::retention::Retention;
use crate::patience::stretch;
use crate::peers::{self, Answer, Ask};
use crate::{Error, Result};

pub(super) struct Line {
    pub shared: Arc<Shared>,
    pub partition: Partition,
    pub to: NodeId,
    pub election: Activity,
    pub retention: Retention,
    /// The replica may have more, or less, of the log than openraft thinks.
    pub is_unsure: bool,
}

impl Line {
    pub async fn call(&self, kind: Kind) -> Result<Answer> {
        self.call_within(None, kind).await
    }

    /// `wait` is on top of the time on the link, and is stretched for slow disks.
    pub async fn call_within(&self, wait: Option<Duration>, kind: Kind) -> Result<Answer> {
        let ring = &self.shared.ring;
        if !ring.is_live(self.to) || !ring.is_live(ring.id()) {
            return Err(Error::unavailable("one end is down or suspended"));
        }
        let message = pb::Message { partition: self.partition.0, kind: Some(kind) };
        let wait = wait.map(|wait| stretch(ring, wait));
        peers::call(ring, wait, self.to, Uuid::new_v4(), Ask::Raft(message)).await
    }
}
