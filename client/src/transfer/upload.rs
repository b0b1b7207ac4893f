//! Uploading a file: in one request if it is small, and resumably if it is not.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use ringbox_proto::api::drive::Entry;

use super::{Progress, Source};
use crate::{Client, RemotePath, Request, Result};

/// Up to this size, sending a file again costs less than the requests that make it resumable.
const ONE_REQUEST_BYTES: u64 = 8 << 20;

/// What an upload may replace. If something else is there, it fails with status 412.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Replace {
    Nothing,
    /// The file with this [`Entry::etag`].
    Only(String),
    Anything,
}

impl Replace {
    pub(super) fn guard(&self, request: Request) -> Request {
        match self {
            Self::Nothing => request.header("if-none-match", "*"),
            Self::Only(etag) => request.header("if-match", etag),
            Self::Anything => request,
        }
    }
}

impl Client {
    /// Stores `source` as `path`, with its modification time. Missing folders are made.
    pub async fn upload(
        &self,
        source: &Source,
        path: &RemotePath,
        replace: &Replace,
        progress: Progress,
    ) -> Result<Entry> {
        if source.size() > ONE_REQUEST_BYTES {
            return self.upload_resumably(source, path, replace, progress).await;
        }
        let attempts = Arc::new(AtomicU32::new(0));
        let open = {
            let (source, attempts) = (source.clone(), attempts.clone());
            move || {
                attempts.fetch_add(1, Relaxed);
                source.stream(0, progress.clone())
            }
        };
        let request = Request::put("/files").path(path).query_if("modified", source.modified());
        match self.fetch(&replace.guard(request).streamed(source.size(), open).repeatable()).await {
            // What stands in the way may be the work of an attempt whose reply was lost.
            Err(error) if error.status() == Some(412) && attempts.load(Relaxed) > 1 => {
                self.entry_if_same(source, path).await?.ok_or(error)
            }
            outcome => outcome,
        }
    }

    /// The entry at `path`, if it holds the very bytes of `source`, which is small.
    async fn entry_if_same(&self, source: &Source, path: &RemotePath) -> Result<Option<Entry>> {
        let Some(entry) = self.stat(path).await?.filter(|entry| entry.size == source.size()) else {
            return Ok(None);
        };
        let request = Request::get("/files").path(path).header("if-match", &entry.etag);
        let is_same = self.bytes(&request).await? == source.read(0, entry.size as usize).await?;
        Ok(is_same.then_some(entry))
    }
}
