//! Downloading a file, going on at another node from the byte where one broke off.
//!
//! A local file is replaced only by a whole download, so a failure leaves it as it was.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use jiff::Timestamp;
use tempfile::TempPath;
use tokio::io::{AsyncWrite, AsyncWriteExt};

use super::{Patience, Progress, blocking};
use crate::{Client, Error, Reply, Request, Result};

impl Client {
    /// Writes the body that `request` gets to `sink`, and gives its size. `name` is what errors
    /// call the sink.
    pub async fn download(
        &self,
        request: &Request,
        (name, sink): (&Path, &mut (impl AsyncWrite + Unpin)),
        progress: &Progress,
    ) -> Result<u64> {
        let unwritable = |cause| Error::local("write", name, &cause);
        let mut reply = self.send(request).await?;
        let etag = reply.header("etag").map(str::to_owned);
        let length: Option<u64> = reply.header("content-length").and_then(|text| text.parse().ok());
        let (mut written, mut patience) = (0, Patience::default());
        loop {
            match (reply.chunk().await, &etag) {
                (Ok(Some(bytes)), _) => {
                    sink.write_all(&bytes).await.map_err(unwritable)?;
                    written += bytes.len() as u64;
                    progress(written);
                }
                (Ok(None), _) => break,
                (Err(error), Some(etag)) => {
                    reply = self.resume(request, etag, written, error, &mut patience).await?;
                }
                (Err(error), None) => return Err(error),
            }
        }
        if let Some(length) = length.filter(|&length| length != written) {
            return Err(Error::Failed(format!("{written} bytes came, in place of {length}")));
        }
        sink.flush().await.map_err(unwritable)?;
        Ok(written)
    }

    /// Like [`Self::download`], into the file `local`, which is given the time `modified`.
    pub async fn download_to_file(
        &self,
        request: &Request,
        local: &Path,
        modified: Option<Timestamp>,
        progress: &Progress,
    ) -> Result<u64> {
        let path = local.to_owned();
        let (file, draft) =
            blocking(move || open(&path).map_err(|cause| Error::local("write", &path, &cause)))
                .await?;
        let mut file = tokio::fs::File::from_std(file);
        let size = self.download(request, (local, &mut file), progress).await?;
        let file = file.into_std().await;
        if let Some(Draft { draft, target }) = draft {
            blocking(move || {
                if let Some(Ok(modified)) = modified.map(SystemTime::try_from) {
                    // Some file systems keep no such time, and the bytes are what matters.
                    let _ = file.set_modified(modified);
                }
                draft.persist(&target).map_err(|cause| Error::local("write", &target, &cause.error))
            })
            .await?;
        }
        Ok(size)
    }

    /// Asks for the rest of the same version, until a node gives it or patience ends.
    async fn resume(
        &self,
        request: &Request,
        etag: &str,
        offset: u64,
        mut error: Error,
        patience: &mut Patience,
    ) -> Result<Reply> {
        let rest =
            request.clone().header("range", format!("bytes={offset}-")).header("if-match", etag);
        let start = format!("bytes {offset}-");
        loop {
            patience.bear(offset, error.clone()).await?;
            match self.send(&rest).await {
                Ok(reply) => {
                    let fits = reply
                        .header("content-range")
                        .is_some_and(|range| range.starts_with(&start));
                    return if fits || offset == 0 { Ok(reply) } else { Err(error) };
                }
                Err(next @ Error::Unavailable(_)) => error = next,
                Err(next) if next.status() == Some(412) => {
                    return Err(Error::Failed(
                        "it was replaced meanwhile; download it again".into(),
                    ));
                }
                Err(next) => return Err(next),
            }
        }
    }
}

/// A hidden file beside `target`, which is deleted if it is dropped.
struct Draft {
    draft: TempPath,
    target: PathBuf,
}

/// A device or a pipe is written to as it is, and a link is followed.
fn open(local: &Path) -> io::Result<(File, Option<Draft>)> {
    let (target, permissions) = match fs::metadata(local) {
        Ok(old) if old.is_file() => (fs::canonicalize(local)?, Some(old.permissions())),
        Ok(_) => return Ok((File::options().write(true).open(local)?, None)),
        Err(cause) if cause.kind() == ErrorKind::NotFound => (std::path::absolute(local)?, None),
        Err(cause) => return Err(cause),
    };
    let folder = target.parent().unwrap_or(&target);
    fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    builder.prefix(".ringbox-").suffix(".part").permissions(Permissions::from_mode(0o666));
    let (file, draft) = builder.tempfile_in(folder)?.into_parts();
    if let Some(permissions) = permissions {
        file.set_permissions(permissions)?;
    }
    Ok((file, Some(Draft { draft, target })))
}
