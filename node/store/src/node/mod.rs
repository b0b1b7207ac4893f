//! This node, as every part of the store needs it: its folder, its database, its links to the
//! others, its clocks and its background jobs. It knows nothing of rows or blobs.

mod calls;
mod disk_watch;
mod doubt;
mod notes;
mod opening;
mod questions;
mod secrets;
mod standing;
mod time;
mod trace;

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, OnceLock};

use futures_util::FutureExt;
use ringbox_ring::{Layout, NodeId, Ring};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

pub(crate) use self::calls::Server;
pub(crate) use self::opening::Opened;
pub use self::standing::{InFlight, MemberView};
pub(crate) use self::time::TimeKeeper;
pub use self::trace::Hop;
use crate::alarm::Alarm;
use crate::db::Db;
use crate::folder::Folder;
use crate::jobs::Jobs;
use crate::pacer::Pacer;
use crate::{Error, Halt, JobHandle, JobResult, Progress, Result, Settings};

/// The lowest layer of the store. Clones share one node.
#[derive(Clone)]
pub struct LocalNode(Arc<Parts>);

/// The inside of a [`LocalNode`].
pub struct Parts {
    pub(crate) settings: Settings,
    pub(crate) folder: Arc<Folder>,
    pub(crate) db: Db,
    pub(crate) ring: Arc<Ring>,
    pub(crate) jobs: Jobs,
    pub(crate) pacer: Arc<Pacer>,
    pub(crate) alarm: Alarm,
    /// Apart from the alarm, since a failing disk raises that too.
    pub(crate) disk_is_back: Alarm,
    pub(crate) started: Instant,
    pub(crate) stop: CancellationToken,
    pub(crate) server: OnceLock<Box<dyn Server>>,
    topics: questions::Topics,
    steps: trace::Steps,
    /// Most members have answered since this node started, and none knew a newer layout. Until
    /// then it may have been dropped by a recovery, and must not help old members split the ring.
    has_met_majority: AtomicBool,
    load: Arc<AtomicU32>,
}

impl Deref for LocalNode {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

impl LocalNode {
    pub(crate) fn new(opened: Opened) -> Result<Self, Halt> {
        let (Opened { settings, folder, db, alarm, start, .. }, stop) =
            (opened, CancellationToken::new());
        let ring = Ring::new(settings.ring.clone(), start, stop.clone())
            .map_err(|error| Halt::Failed(format!("cannot set up the peer links: {error}")))?;
        Ok(Self(Arc::new(Parts {
            jobs: Jobs::default(),
            pacer: Arc::new(Pacer::new(settings.upkeep.move_rate)),
            disk_is_back: Alarm::default(),
            started: Instant::now(),
            server: OnceLock::new(),
            topics: Default::default(),
            steps: Default::default(),
            has_met_majority: AtomicBool::new(false),
            load: Arc::default(),
            settings,
            folder,
            db,
            ring,
            alarm,
            stop,
        })))
    }

    pub(crate) fn start_watching_disks(&self) {
        self.spawn(disk_watch::keep_watch(self.clone()));
        self.spawn(doubt::try_doubted_peers(self.clone()));
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn id(&self) -> NodeId {
        self.ring.id()
    }

    pub fn name(&self) -> &str {
        &self.settings.ring.name
    }

    pub(crate) fn layout(&self) -> Result<Arc<Layout>> {
        self.ring.layout().ok_or_else(|| self.waiting_for("the ring to be founded or found"))
    }

    /// An error that names the nodes which this one cannot reach.
    pub(crate) fn waiting_for(&self, what: &str) -> Error {
        let unreached = self.ring.unreached();
        let links = if unreached.is_empty() { "" } else { "; no link to " };
        Error::Unavailable(format!("waiting for {what}{links}{}", unreached.join(", ")))
    }

    /// Runs a task until the store closes.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(self.stop.clone().run_until_cancelled_owned(Box::pin(task)));
    }

    /// Runs `run` again and again until the node stops, backing off after errors, and not while
    /// the node is suspended or not yet a member. Its progress and last error show in the status.
    pub fn spawn_job<F, R>(&self, name: &str, run: F) -> JobHandle
    where
        F: FnMut(Progress) -> R + Send + 'static,
        R: Future<Output = JobResult> + Send + 'static,
    {
        let handle = JobHandle::default();
        self.run_job(name, &handle, run);
        handle
    }

    /// Starts a job of one of the store's parts, whose handle others already hold.
    pub(crate) fn start_job<P, R>(
        &self,
        name: &str,
        handle: &JobHandle,
        part: &P,
        run: fn(P, Progress) -> R,
    ) where
        P: Clone + Send + 'static,
        R: Future<Output = JobResult> + Send + 'static,
    {
        let part = part.clone();
        self.run_job(name, handle, move |progress| run(part.clone(), progress));
    }

    fn run_job<F, R>(&self, name: &str, handle: &JobHandle, mut run: F)
    where
        F: FnMut(Progress) -> R + Send + 'static,
        R: Future<Output = JobResult> + Send + 'static,
    {
        let node = self.clone();
        let ready = move || {
            let node = node.clone();
            async move { node.until_active().await }.boxed()
        };
        let run = Box::new(move |progress| run(progress).boxed());
        self.spawn(self.jobs.add(name, handle.clone(), Box::new(ready), run));
    }
}
