//! Chunk files: `blobs/PARTITION/ROW.BLOB.INDEX`, with the row in URL-safe base64 and the blob's id
//! in hex. A file holds its chunk's bytes and nothing else. All calls here block.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use ringbox_proto::pb::store::{Chunk, ChunkId};
use tokio::sync::{Mutex, MutexGuard};
use uuid::Uuid;

use super::direct::DirectWriter;
use crate::cells::blob_columns::BLOB_ID_BYTES;
use crate::folder::{Area, Gauge, renew, sync_folder};
use crate::sabotage::{crash_point, is_broken};

const LOCKS: usize = 251;

pub(super) struct Files {
    root: PathBuf,
    disk: Arc<Gauge>,
    locks: Vec<Mutex<()>>,
    /// Held while a folder is made, so that nobody counts on it before its name is synced.
    making_folder: parking_lot::Mutex<()>,
    pub direct: DirectWriter,
}

/// Where the bytes of a new copy come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    /// This node has just taken them in and hashed them, and may soon be asked for them.
    Here,
    Peer,
}

pub(super) fn id_of(chunk: &Chunk) -> ChunkId {
    chunk.id.clone().unwrap_or_default()
}

pub(crate) fn is_intact(chunk: &Chunk, data: &[u8]) -> bool {
    data.len() == chunk.size as usize && blake3::hash(data).as_bytes()[..] == chunk.hash
}

impl Files {
    pub fn open(root: PathBuf, disk: Arc<Gauge>) -> io::Result<Self> {
        let locks = (0..LOCKS).map(|_| Mutex::new(())).collect();
        let files = Self {
            root,
            disk,
            locks,
            making_folder: parking_lot::Mutex::default(),
            direct: DirectWriter::default(),
        };
        renew(&files.incoming())?;
        // A process that was killed may have made a folder and not synced its name.
        sync_folder(&files.root)?;
        Ok(files)
    }

    /// Held while a chunk's file and record change together. It does not block.
    pub async fn lock(&self, id: &ChunkId) -> MutexGuard<'_, ()> {
        let number = id.blob.iter().fold(id.index as usize, |sum, byte| sum + usize::from(*byte));
        self.locks[number % LOCKS].lock().await
    }

    fn incoming(&self) -> PathBuf {
        self.root.join(".incoming")
    }

    fn folder(&self, partition: u32) -> PathBuf {
        self.root.join(partition.to_string())
    }

    fn path(&self, chunk: &Chunk) -> PathBuf {
        let ChunkId { row, blob, index } = id_of(chunk);
        let name = format!("{}.{}.{index}", URL_SAFE_NO_PAD.encode(row), hex::encode(blob));
        self.folder(chunk.partition).join(name)
    }

    /// Returns once the file and its name are synced. No crash leaves part of it under that name.
    pub fn write(&self, chunk: &Chunk, data: &[u8], origin: Origin) -> io::Result<()> {
        let (folder, draft) =
            (self.folder(chunk.partition), self.incoming().join(Uuid::new_v4().to_string()));
        let making = self.making_folder.lock();
        if !folder.try_exists()? || !self.incoming().try_exists()? {
            fs::create_dir_all(self.incoming())?;
            fs::create_dir_all(&folder)?;
            sync_folder(&self.root)?;
        }
        drop(making);
        let write = |draft: &Path| {
            let mut file = File::create(draft)?;
            file.write_all(match origin {
                Origin::Here => data,
                Origin::Peer => self.direct.write_blocks(&file, data)?,
            })?;
            crash_point("chunk-written");
            if !is_broken("skip-chunk-sync") {
                self.disk.sync(Area::Chunks, || file.sync_data())?;
            }
            crash_point("chunk-synced");
            fs::rename(draft, self.path(chunk))
        };
        write(&draft).inspect_err(|_| drop(fs::remove_file(&draft)))?;
        crash_point("chunk-placed");
        if is_broken("skip-folder-sync") {
            return Ok(());
        }
        self.disk.sync(Area::Chunks, || sync_folder(&folder))
    }

    /// Syncs a file that was found, and its name. Whoever put it there may not have.
    pub fn sync(&self, chunk: &Chunk) -> io::Result<()> {
        File::open(self.path(chunk))?.sync_data()?;
        sync_folder(&self.folder(chunk.partition))
    }

    pub fn exists(&self, chunk: &Chunk) -> bool {
        self.path(chunk).exists()
    }

    /// `None` if the file is missing, unreadable or not the chunk's bytes.
    pub fn read(&self, chunk: &Chunk) -> io::Result<Option<Bytes>> {
        use rustix::io::Errno;
        match fs::read(self.path(chunk)) {
            Ok(data) => Ok(is_intact(chunk, &data).then(|| data.into())),
            // These say nothing about the file.
            Err(error)
                if matches!(
                    Errno::from_io_error(&error),
                    Some(Errno::MFILE | Errno::NFILE | Errno::NOMEM)
                ) =>
            {
                Err(error)
            }
            Err(_) => Ok(None),
        }
    }

    pub fn remove(&self, chunk: &Chunk) -> io::Result<()> {
        match fs::remove_file(self.path(chunk)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    }

    /// The chunk files of a partition, with no size or hash. Other files are left alone.
    pub fn list(&self, partition: u32) -> io::Result<Vec<Chunk>> {
        let entries = match fs::read_dir(self.folder(partition)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?,
        };
        let mut chunks = Vec::new();
        for entry in entries {
            if let Some(id) = entry?.file_name().to_str().and_then(parse_name) {
                chunks.push(Chunk { id: Some(id), partition, ..Default::default() });
            }
        }
        Ok(chunks)
    }
}

fn parse_name(name: &str) -> Option<ChunkId> {
    let [row, blob, index] = name.split('.').collect::<Vec<_>>().try_into().ok()?;
    Some(ChunkId {
        row: String::from_utf8(URL_SAFE_NO_PAD.decode(row).ok()?)
            .ok()
            .filter(|it| !it.is_empty())?,
        blob: hex::decode(blob).ok().filter(|blob| blob.len() == BLOB_ID_BYTES)?.into(),
        index: index.parse().ok()?,
    })
}
