//! The store of one node: its parts, its start and its stop.

use std::ops::Deref;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use prost::Message;
use ringbox_proto::pb::ring::{History, Report};
use ringbox_ring::{Layout, Level, NodeId, Ring, Start};
use tokio::net::TcpListener;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::alarm::Alarm;
use crate::backup::Source;
use crate::blobs::Blobs;
use crate::db::{Db, Fault, Key};
use crate::disk::Area;
use crate::folder::{Folder, Marker, cannot_use};
use crate::inspect::{Steps, Topics};
use crate::jobs::Jobs;
use crate::members::OwnState;
use crate::pacer::Pacer;
use crate::past::{self, Aftermath};
use crate::rows::Rows;
use crate::space::InnerRoom;
use crate::{Error, Halt, Result, Settings, raft, time};

/// A node's way to the whole ring's rows and blobs. Clones share one node.
#[derive(Clone)]
pub struct Store(Arc<Parts>);

/// The inside of a [`Store`].
pub struct Parts {
    pub(crate) settings: Settings,
    pub(crate) folder: Arc<Folder>,
    pub(crate) db: Db,
    pub(crate) ring: Arc<Ring>,
    pub(crate) rows: Rows,
    pub(crate) blobs: Blobs,
    pub(crate) own_state: OwnState,
    pub(crate) inner_room: InnerRoom,
    pub(crate) aftermath: Aftermath,
    pub(crate) jobs: Jobs,
    pub(crate) source: Source,
    pub(crate) topics: Topics,
    pub(crate) steps: Steps,
    pub(crate) pacer: Arc<Pacer>,
    pub(crate) alarm: Alarm,
    /// Apart from the alarm, since a failing disk raises that too.
    pub(crate) disk_is_back: Alarm,
    pub(crate) started: Instant,
    stop: CancellationToken,
}

impl Deref for Store {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

impl Store {
    pub const DEFAULT_CACHE_BYTES: u64 = 16 << 20;

    /// Opens the data folder, and then founds, joins or resumes the ring in the background.
    pub fn open(settings: Settings, peers: TcpListener) -> BoxFuture<'static, Result<Self, Halt>> {
        Self::open_with_cache(settings, peers, Self::DEFAULT_CACHE_BYTES)
    }

    /// Like [`open`](Self::open), with a bound on what the node caches of its database.
    pub fn open_with_cache(
        settings: Settings,
        peers: TcpListener,
        cache_bytes: u64,
    ) -> BoxFuture<'static, Result<Self, Halt>> {
        Box::pin(async move {
            let alarm = Alarm::default();

            let folder = Arc::new(Folder::open(&settings.data)?);
            let alone = settings.ring.seats.len() == 1;
            let db = Db::open(folder.clone(), alarm.clone(), alone, cache_bytes).await?;
            let halt = |error: Error| db.halt_at_start(&error);
            let mut start = recall_start(&db).await.map_err(halt)?;
            let ring_id = start.layout.as_ref().map(|layout| layout.ring_id);
            if let Some(layout) = start.layout.as_ref() {
                check_identity(&settings, layout, start.id)?;
            }
            let marker = folder.check_marker(ring_id)?;
            let recalled = past::recall(&db, &folder, matches!(marker, Marker::Blank));
            let (stored, history) = recalled.await.map_err(halt)?;
            start.is_copied = stored.copy_stamp.is_some_and(|it| Some(it) != history.copy_stamp);
            start.history = history.clone();
            match (marker, ring_id) {
                (Marker::Ring(marked), _) => start.ring_id = Some(marked),
                (Marker::Blank, Some(ring_id)) => {
                    db.remember_number(Key::ScrubCursor, 1).await.map_err(halt)?;
                    folder.write_marker(ring_id).map_err(|it| cannot_use(&folder.blobs(), it))?;
                }
                _ => {}
            }

            let stop = CancellationToken::new();
            let ring = Ring::new(settings.ring.clone(), start, stop.clone())
                .map_err(|error| Halt::Failed(format!("cannot set up the peer links: {error}")))?;
            let pacer = Arc::new(Pacer::new(settings.move_rate));
            let shared = raft::Shared::new(&db, &ring, &alarm, &pacer, folder.scratch());
            let store = Self(Arc::new(Parts {
                db: db.clone(),
                blobs: Blobs::open(&folder).map_err(|it| cannot_use(&folder.blobs(), it))?,
                rows: Rows::new(shared),
                own_state: OwnState::default(),
                inner_room: InnerRoom::default(),
                aftermath: Aftermath::new(&history, !folder.rolled_back().is_empty()),
                jobs: Jobs::default(),
                source: Source::default(),
                topics: Topics::default(),
                steps: Steps::default(),
                started: Instant::now(),
                alarm: alarm.clone(),
                disk_is_back: Alarm::default(),
                settings,
                folder,
                ring,
                pacer,
                stop,
            }));
            store.start_rows().await.map_err(halt)?;
            store.start_blobs();
            store.start_members();
            store.start_shrinking();
            store.start_watching_disks();
            store.start_past(stored, history);
            store.ring.run(peers, Arc::new(store.clone()));
            Ok(store)
        })
    }

    /// Takes peers at one more address.
    pub fn listen(&self, peers: TcpListener) {
        self.ring.listen(peers, Arc::new(self.clone()));
    }

    /// Resolves when the node must stop. A node whose disk fails stays up, to say so.
    pub async fn halted(&self) -> Halt {
        let alarmed = async {
            match self.alarm.raised().await {
                failed @ Halt::Failed(_) if self.disk_works().await => {
                    self.halt_to_refill().await.unwrap_or(failed)
                }
                Halt::Failed(why) => {
                    self.folder.disk.note_fault(Area::Database, why);
                    std::future::pending().await
                }
                other => other,
            }
        };
        tokio::select! {
            halt = alarmed => halt,
            halt = self.disk_is_back.raised() => halt,
        }
    }

    /// Hands over what this node coordinates (2 s at most), stops the jobs and closes the database.
    pub fn close(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {
            if self.alarm.reason().is_none() {
                self.step_down().await;
            }
            self.stop.cancel();
            let closing = async {
                self.rows.groups.close().await;
                if self.alarm.reason().is_none() && !self.db.is_stalled() {
                    let _ = self.keep_time().await;
                }
                self.db.close().await;
            };
            // Nothing acknowledged depends on this, so a stuck disk need not keep the process.
            let _ = tokio::time::timeout(crate::limits::REQUEST_WAIT, closing).await;
        })
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn id(&self) -> NodeId {
        self.ring.id()
    }

    pub(crate) fn name(&self) -> &str {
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
}

/// What earlier runs left, or a new id.
async fn recall_start(db: &Db) -> Result<Start> {
    let id = match db.recall(Key::NodeId).await? {
        Some(id) => NodeId::from_bytes(&id),
        None => {
            let id = NodeId::random();
            db.remember(Key::NodeId, id.as_bytes().into()).await?;
            id
        }
    };
    let layout = db.recall(Key::Layout).await?.map(|bytes| {
        let layout = Message::decode(bytes.as_slice()).ok().and_then(Layout::from_pb);
        layout.ok_or_else(|| db.report(Fault::Damaged("the layout cannot be read".into())))
    });
    let suspended = db.recall_number(Key::Suspended).await? != 0;
    let report = Report { suspended, recovering: true, ..Default::default() };
    let level = Level::from_field(db.recall_number(Key::FeatureLevel).await? as u32);
    let (layout, history) = (layout.transpose()?, History::default());
    let (time, passed_ms) = time::recall(db).await?;
    Ok(Start {
        id,
        layout,
        ring_id: None,
        level,
        report,
        history,
        is_copied: false,
        time,
        passed_ms,
    })
}

/// Refuses the data folder of another ring or of another node.
fn check_identity(settings: &Settings, layout: &Layout, id: NodeId) -> Result<(), Halt> {
    let (folder, given) = (settings.data.display(), &settings.ring);
    if layout.ring != given.ring {
        return Err(Halt::Failed(format!(
            "{folder} holds data of the ring {:?}, but nodes.json says {:?}; put the name back, or \
             use another data folder",
            layout.ring, given.ring
        )));
    }
    match layout.member(id) {
        Some(member) if member.name != given.name => Err(Halt::Failed(format!(
            "{folder} belongs to node {}, not {}; check --name and --data",
            member.name, given.name
        ))),
        _ => Ok(()),
    }
}
