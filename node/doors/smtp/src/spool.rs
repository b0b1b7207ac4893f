//! Holding a message while it arrives: in memory if it is small, else in a file with no name.
//!
//! So slow, abandoned and oversize messages cost no memory, and a crash leaves nothing behind.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use bytes::Bytes;
use ringbox_node_base::App;
use ringbox_services::mail::MemoryPermit;
use ringbox_store::Error as StoreError;
use tokio::task::spawn_blocking;

use super::data::Decoder;
use super::limits;
use super::refusal::try_later;
use super::reply::Reply;
use super::wire::Wire;

#[derive(Default)]
pub struct Spool {
    file: Option<File>,
    file_bytes: u64,
    /// What follows the file's bytes.
    tail: Vec<u8>,
}

impl Spool {
    /// Reads to the end of the message even after it has been refused, to stay in step.
    pub async fn read(app: &App, wire: &mut Wire) -> io::Result<Result<Self, Reply>> {
        let (mut spool, mut refusal) = (Self::default(), None);
        let mut decoder = Decoder::START;
        while !decoder.has_ended() {
            let used = decoder.feed(wire.bytes().await?, &mut spool.tail);
            wire.consume(used);
            if refusal.is_none() {
                refusal = spool.make_room(app).await.err();
            }
            if refusal.is_some() {
                spool = Self::default();
            }
        }
        Ok(refusal.map_or(Ok(spool), Err))
    }

    /// The whole message, once the node has room for it.
    pub async fn load(self, app: &App) -> Result<(Bytes, MemoryPermit), Reply> {
        let size = self.size();
        let permit = app.mail.reserve_memory(size).await?;
        let Self { file: Some(mut file), tail, .. } = self else {
            return Ok((self.tail.into(), permit));
        };
        let reading = move || {
            let mut message = Vec::with_capacity(size as usize);
            file.rewind()?;
            file.read_to_end(&mut message)?;
            message.extend_from_slice(&tail);
            Ok(message)
        };
        Ok((on_disk(reading).await?.into(), permit))
    }

    fn size(&self) -> u64 {
        self.file_bytes + self.tail.len() as u64
    }

    async fn make_room(&mut self, app: &App) -> Result<(), Reply> {
        app.mail.check_size(self.size())?;
        if self.tail.len() < limits::SPOOL_MEMORY_BYTES {
            return Ok(());
        }
        let folder = app.store.settings().data.clone();
        let Self { file, file_bytes, mut tail } = std::mem::take(self);
        *self = on_disk(move || {
            let mut file = file.map_or_else(|| tempfile::tempfile_in(folder), Ok)?;
            file.write_all(&tail)?;
            let file_bytes = file_bytes + tail.len() as u64;
            tail.clear();
            Ok(Self { file: Some(file), file_bytes, tail })
        })
        .await?;
        Ok(())
    }
}

async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Reply> {
    let done = spawn_blocking(work).await.unwrap_or_else(|error| Err(error.into()));
    done.map_err(|error| match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            StoreError::NoSpace(error.to_string()).into()
        }
        _ => try_later(&format_args!("cannot spool a message: {error}")),
    })
}
