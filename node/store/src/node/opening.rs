//! Opening the data folder, and refusing one that is not this node's.

use std::sync::Arc;

use prost::Message;
use ringbox_proto::pb::ring::{History, Report};
use ringbox_ring::{Layout, Level, NodeId, Start};

use super::time;
use crate::alarm::Alarm;
use crate::db::{Db, Fault, Key};
use crate::folder::{Folder, Marker, cannot_use};
use crate::{Error, Halt, Result, Settings};

/// A data folder that is open, before the node has met any other.
pub(crate) struct Opened {
    pub settings: Settings,
    pub folder: Arc<Folder>,
    pub db: Db,
    pub alarm: Alarm,
    pub start: Start,
    pub marker: Marker,
}

impl Opened {
    pub async fn open(settings: Settings, cache_bytes: u64) -> Result<Self, Halt> {
        let (alarm, folder) = (Alarm::default(), Arc::new(Folder::open(&settings.data)?));
        let alone = settings.ring.seats.len() == 1;
        let db = Db::open(folder.clone(), alarm.clone(), alone, cache_bytes).await?;
        let start = recall_start(&db).await.map_err(|error| db.halt_at_start(&error))?;
        if let Some(layout) = start.layout.as_ref() {
            check_identity(&settings, layout, start.id)?;
        }
        let marker = folder.check_marker(start.layout.as_ref().map(|layout| layout.ring_id))?;
        Ok(Self { settings, folder, db, alarm, start, marker })
    }

    /// Takes the ring from the chunks' marker, or takes on chunks that the operator has vouched for.
    pub async fn follow_marker(&mut self) -> Result<(), Halt> {
        let Self { folder, db, start, marker, .. } = self;
        match (marker, &start.layout) {
            (Marker::Ring(marked), _) => start.ring_id = Some(*marked),
            (Marker::Blank, Some(layout)) => {
                let halt = |error: Error| db.halt_at_start(&error);
                db.remember_number(Key::ScrubCursor, 1).await.map_err(halt)?;
                folder
                    .write_marker(layout.ring_id)
                    .map_err(|it| cannot_use(&folder.blobs(), it))?;
            }
            _ => {}
        }
        Ok(())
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
