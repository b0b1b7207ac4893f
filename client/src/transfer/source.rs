//! A local file that is being uploaded.
//!
//! It can be read from any offset, again and again. A read fails if the file has changed since it
//! was opened, so that a mixture of old and new bytes is never stored.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use jiff::Timestamp;

use super::{Progress, blocking};
use crate::{Error, Result};

const BLOCK_BYTES: u64 = 512 << 10;

#[derive(Clone)]
pub struct Source(Arc<Opened>);

struct Opened {
    path: PathBuf,
    file: File,
    metadata: Metadata,
}

impl Source {
    pub async fn open(path: &Path) -> Result<Self> {
        let path = path.to_owned();
        blocking(move || {
            let unreadable = |cause| Error::local("read", &path, &cause);
            // Opening a pipe would wait for its writer.
            if !fs::metadata(&path).map_err(unreadable)?.is_file() {
                return Err(Error::Invalid(format!("{} is not a regular file", path.display())));
            }
            let file = File::open(&path).map_err(unreadable)?;
            let metadata = file.metadata().map_err(unreadable)?;
            Ok(Self(Arc::new(Opened { path, file, metadata })))
        })
        .await
    }

    pub fn size(&self) -> u64 {
        self.0.metadata.len()
    }

    pub fn modified(&self) -> Option<Timestamp> {
        self.0.metadata.modified().ok()?.try_into().ok()
    }

    /// The same for as long as this is the same file, whatever it holds.
    pub(super) fn identity(&self) -> String {
        format!("{}:{}", self.0.metadata.dev(), self.0.metadata.ino())
    }

    /// Changes with every write, even one that puts the modification time back.
    pub(super) fn revision(&self) -> String {
        format!("{}.{:09}", self.0.metadata.ctime(), self.0.metadata.ctime_nsec())
    }

    /// The bytes from `offset` to the end.
    pub(super) fn stream(
        &self,
        offset: u64,
        progress: Progress,
    ) -> BoxStream<'static, Result<Bytes>> {
        stream::try_unfold(
            (self.clone(), progress, offset),
            |(source, progress, offset)| async move {
                let length = BLOCK_BYTES.min(source.size().saturating_sub(offset));
                if length == 0 {
                    return Ok(None);
                }
                let block = source.read(offset, length as usize).await?;
                progress(offset + length);
                Ok(Some((block, (source, progress, offset + length))))
            },
        )
        .boxed()
    }

    pub(super) async fn read(&self, offset: u64, length: usize) -> Result<Bytes> {
        let opened = self.0.clone();
        blocking(move || {
            opened.read(offset, length).map_err(|cause| Error::local("read", &opened.path, &cause))
        })
        .await
    }
}

impl Opened {
    fn read(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        let mut block = vec![0; length];
        let outcome = self.file.read_exact_at(&mut block, offset);
        let now = self.file.metadata()?;
        if now.len() != self.metadata.len()
            || now.modified().ok() != self.metadata.modified().ok()
            || outcome.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::UnexpectedEof)
        {
            return Err(io::Error::other(
                "it changed meanwhile; upload it again when it is at rest",
            ));
        }
        outcome.map(|()| block.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_file_that_changes_is_not_read_to_its_end() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(2 * BLOCK_BYTES).unwrap();
        let mut blocks = Source::open(file.path()).await.unwrap().stream(0, Arc::new(|_| ()));
        assert_eq!(blocks.next().await.unwrap().unwrap().len() as u64, BLOCK_BYTES);
        file.as_file().set_len(3 * BLOCK_BYTES).unwrap();
        assert!(blocks.next().await.unwrap().unwrap_err().to_string().contains("changed"));
    }
}
