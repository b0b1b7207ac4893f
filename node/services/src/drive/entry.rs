//! A file or a folder as its cell describes it.

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Cell, Content};

use super::columns::{self, EntryId, Index};
use super::{Kind, Name, Result, limits};

#[derive(Clone, Debug)]
pub struct Entry {
    pub(super) id: EntryId,
    pub(super) parent: EntryId,
    /// Of its cell when it was read; 0 if it was not read from a folder.
    pub(super) version: u64,
    pub(super) record: pb::Entry,
}

/// A file and the bytes that it held at one instant.
#[derive(Clone, Debug)]
pub struct File {
    pub entry: Entry,
    pub(super) content: Content,
}

impl Entry {
    /// The root has no cell.
    pub(super) fn root() -> Self {
        Self::detached(EntryId::ROOT, pb::Entry { folder: true, ..Default::default() })
    }

    /// An entry that is in no folder.
    pub(super) fn detached(id: EntryId, record: pb::Entry) -> Self {
        Self { id, parent: EntryId::ROOT, version: 0, record }
    }

    /// A new, empty entry, yet to be given a name and a folder.
    pub(super) fn fresh(kind: Kind, date_ms: i64) -> Self {
        let record = pb::Entry {
            folder: kind == Kind::Folder,
            created_ms: date_ms,
            modified_ms: date_ms,
            written_ms: date_ms,
            revision: rand::random(),
            ..Default::default()
        };
        Self::detached(EntryId::fresh(), record)
    }

    pub(super) fn decode(cell: &Cell) -> Result<Self> {
        let (parent, _) = EntryId::in_column(&cell.column)?;
        let (id, record) = EntryId::split(&cell.value)?;
        Ok(Self { id, parent, version: cell.version, record: pb::Entry::decode(record)? })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        [&self.id.0[..], &self.record.encode_to_vec()].concat()
    }

    pub(super) fn column(&self) -> Bytes {
        columns::entry(self.parent, &self.path_name())
    }

    pub(super) fn index_columns(&self) -> [Bytes; 2] {
        let key = columns::name_key(&self.path_name());
        // With the sign bit flipped, times before 1970 sort first.
        let time = self.record.modified_ms.cast_unsigned() ^ (1 << 63);
        let orders = match self.kind() {
            Kind::Folder => [(Index::FoldersByName, 0), (Index::FoldersByTime, time)],
            Kind::File => [(Index::FilesBySize, self.size()), (Index::FilesByTime, time)],
        };
        orders.map(|(index, sort_key)| index.column(self.parent, sort_key, &key))
    }

    /// Whether its path can be found from its id.
    pub(super) fn has_place(&self) -> bool {
        self.record.folder || self.record.shared
    }

    /// Whether any number of cells may hang from it.
    pub(super) fn takes_steps_to_free(&self) -> bool {
        self.record.folder || self.record.versioned
    }

    /// As it was spelled; empty for the root.
    pub fn name(&self) -> &str {
        &self.record.name
    }

    /// The name, for [`DrivePath::join`](super::DrivePath::join).
    pub fn path_name(&self) -> Name {
        Name::stored(&self.record.name)
    }

    pub fn kind(&self) -> Kind {
        if self.record.folder { Kind::Folder } else { Kind::File }
    }

    pub fn is_folder(&self) -> bool {
        self.record.folder
    }

    /// 0 for a folder.
    pub fn size(&self) -> u64 {
        self.record.size
    }

    pub fn created_ms(&self) -> i64 {
        self.record.created_ms
    }

    /// The time that the user gave, or else [`written_ms`](Self::written_ms).
    pub fn modified_ms(&self) -> i64 {
        self.record.modified_ms
    }

    /// When these bytes were stored, or this folder made.
    pub fn written_ms(&self) -> i64 {
        self.record.written_ms
    }

    /// A strong entity tag, with its quotes. A folder's does not change with what it holds.
    pub fn etag(&self) -> String {
        format!("\"{:016x}\"", self.record.revision)
    }

    pub fn is_shared(&self) -> bool {
        self.record.shared
    }
}

/// Cuts `items` into runs whose entries' content and properties fit one step. None is empty.
pub(super) fn in_steps<T>(mut items: &[T], entry: fn(&T) -> &Entry) -> Vec<&[T]> {
    let mut steps = Vec::new();
    while !items.is_empty() {
        let mut bytes = 0;
        let fitting = items.iter().take(limits::STEP_ENTRIES as usize).take_while(|item| {
            let record = &entry(item).record;
            bytes += record.content_bytes as usize + record.properties_bytes as usize;
            bytes <= limits::STEP_BYTES
        });
        let (step, rest) = items.split_at(fitting.count().max(1));
        steps.push(step);
        items = rest;
    }
    steps
}
