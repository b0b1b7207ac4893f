//! Uploading by tus 1.0, which goes on at any node from the last byte that the ring has stored.
//!
//! Nothing is kept on this machine. A later run finds its unfinished upload on the ring, by
//! metadata that describes the local file exactly.

use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Method;
use ringbox_proto::api::drive::{Entry, UploadListing};

use super::{Patience, Progress, Replace, Source};
use crate::{Client, Error, RemotePath, Reply, Request, Result, decode};

const VERSION: (&str, &str) = ("tus-resumable", "1.0.0");
/// The metadata key for [`Source::identity`].
const IDENTITY: &str = "source";

type Metadata = BTreeMap<String, String>;

impl Client {
    pub(super) async fn upload_resumably(
        &self,
        source: &Source,
        path: &RemotePath,
        replace: &Replace,
        progress: Progress,
    ) -> Result<Entry> {
        let metadata = describe(source, path, replace);
        let (id, mut offset) = match self.find_unfinished(source, path, &metadata).await? {
            Some(found) => found,
            None => (self.start_upload(source, replace, &metadata).await?, 0),
        };
        let mut patience = Patience::default();
        while offset < source.size() {
            progress(offset);
            offset = match self.append(&id, offset, source, &progress).await {
                Ok(reached) if reached > offset => reached,
                Ok(_) => return Err(Error::Failed("the node took none of the upload".to_owned())),
                Err(error) if is_interruption(&error) => {
                    self.regain(&id, offset, error, &mut patience).await?
                }
                Err(error) => {
                    // Kept, it would take up its whole length of the quota for a day.
                    if matches!(error, Error::Local { .. })
                        || matches!(error.status(), Some(409 | 412))
                    {
                        let _ = self.send(&request(Method::DELETE, &id)).await;
                    }
                    return Err(error);
                }
            };
        }
        self.fetch(&Request::get("/stat").path(path)).await
    }

    /// Gives the upload's id.
    async fn start_upload(
        &self,
        source: &Source,
        replace: &Replace,
        metadata: &Metadata,
    ) -> Result<String> {
        let pairs = metadata.iter().map(|(key, value)| format!("{key} {value}"));
        let start = Request::post("/uploads")
            .header(VERSION.0, VERSION.1)
            .header("upload-length", source.size())
            .header("upload-metadata", Vec::from_iter(pairs).join(","))
            .body("");
        let reply = self.send(&replace.guard(start).repeatable()).await?;
        let id = reply.header("location").and_then(|location| location.rsplit('/').next());
        id.map(str::to_owned).ok_or_else(|| missing(&reply, "Location"))
    }

    /// The id and offset of an upload that an earlier run left. Those of what the file held before
    /// are given up.
    async fn find_unfinished(
        &self,
        source: &Source,
        path: &RemotePath,
        wanted: &Metadata,
    ) -> Result<Option<(String, u64)>> {
        let listing: UploadListing =
            decode(self.all_pages(&Request::get("/uploads"), "uploads").await?)?;
        for upload in listing.uploads.into_iter().filter(|upload| upload.path == path.to_string()) {
            let reply = match self.send(&request(Method::HEAD, &upload.id)).await {
                Err(error) if error.status() == Some(404) => continue,
                outcome => outcome?,
            };
            let pairs = reply.header("upload-metadata").unwrap_or_default().split(',');
            let pairs = pairs.filter_map(|pair| pair.trim().split_once(' '));
            let found: Metadata = pairs.map(|(key, value)| (key.into(), value.into())).collect();
            if found == *wanted && upload.length == source.size() {
                return Ok(Some((upload.id, offset_of(&reply)?)));
            }
            if found.get(IDENTITY) == wanted.get(IDENTITY) {
                let _ = self.send(&request(Method::DELETE, &upload.id)).await;
            }
        }
        Ok(None)
    }

    /// Sends all that is left in one request, and gives the offset reached.
    async fn append(
        &self,
        id: &str,
        offset: u64,
        source: &Source,
        progress: &Progress,
    ) -> Result<u64> {
        let (source, progress) = (source.clone(), progress.clone());
        let append = request(Method::PATCH, id)
            .header("upload-offset", offset)
            .header("content-type", "application/offset+octet-stream")
            .streamed(source.size() - offset, move || source.stream(offset, progress.clone()));
        offset_of(&self.send(&append).await?)
    }

    /// Asks how far an interrupted upload came, until a node says or patience ends.
    async fn regain(
        &self,
        id: &str,
        offset: u64,
        mut error: Error,
        patience: &mut Patience,
    ) -> Result<u64> {
        loop {
            patience.bear(offset, error).await.map_err(|error| {
                let cause =
                    if let Error::Unknown(cause) = error { cause } else { error.to_string() };
                Error::Unavailable(format!("{cause}\nRun the same command to go on from there."))
            })?;
            match self.send(&request(Method::HEAD, id)).await {
                Ok(reply) => return offset_of(&reply),
                Err(next) if is_interruption(&next) => error = next,
                Err(next) if next.status() == Some(404) => {
                    return Err(Error::Failed("the upload was cancelled on the ring".to_owned()));
                }
                Err(next) => return Err(next),
            }
        }
    }
}

fn request(method: Method, id: &str) -> Request {
    Request::new(method, "/uploads").name(id).header(VERSION.0, VERSION.1)
}

/// The values are in base64, as the header has them.
fn describe(source: &Source, path: &RemotePath, replace: &Replace) -> Metadata {
    let replaces = match replace {
        Replace::Nothing => "nothing",
        Replace::Only(etag) => etag,
        Replace::Anything => "anything",
    };
    [
        ("path", path.to_string()),
        (IDENTITY, source.identity()),
        ("revision", source.revision()),
        ("replaces", replaces.to_owned()),
    ]
    .into_iter()
    .chain(source.modified().map(|modified| ("modified", modified.to_string())))
    .map(|(key, value)| (key.to_owned(), BASE64_STANDARD.encode(value)))
    .collect()
}

fn is_interruption(error: &Error) -> bool {
    matches!(error, Error::Unavailable(_) | Error::Unknown(_))
        || matches!(error.code(), Some("wrong_offset" | "cut_off"))
}

fn offset_of(reply: &Reply) -> Result<u64> {
    let offset = reply.header("upload-offset").and_then(|offset| offset.parse().ok());
    offset.ok_or_else(|| missing(reply, "Upload-Offset"))
}

fn missing(reply: &Reply, header: &str) -> Error {
    Error::Failed(format!("the reply of {} has no {header}", reply.node()))
}
