//! Looking at the drive: one entry, one folder, or a whole tree.

use std::collections::VecDeque;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use jiff::Timestamp;
use ringbox_proto::api::drive::{Entry, Kind, Listing, NewFolder};

use crate::{Client, Error, RemotePath, Reply, Request, Result, decode};

/// The folders that a walk lists at once.
const LISTINGS: usize = 8;

impl Client {
    /// `None` if the ring is sure that nothing is there.
    pub async fn stat(&self, path: &RemotePath) -> Result<Option<Entry>> {
        match self.fetch(&Request::get("/stat").path(path)).await {
            Err(error) if error.status() == Some(404) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// The time by a node's clock, which is the one that entries are stamped by.
    pub async fn now(&self) -> Result<Timestamp> {
        let read = |mut reply: Reply| async move {
            reply.bytes().await?;
            Ok(reply.date().unwrap_or_else(Timestamp::now))
        };
        self.exchange(&Request::get("/stat/"), read).await
    }

    pub async fn list(&self, folder: &RemotePath) -> Result<Vec<Entry>> {
        let pages = self.all_pages(&Request::get("/list").path(folder), "entries").await?;
        Ok(decode::<Listing>(pages)?.entries)
    }

    /// What lies under `top`, each folder before its contents. Only the folders that pass `enter`
    /// are looked into.
    pub async fn walk(
        &self,
        top: &RemotePath,
        enter: impl Fn(&RemotePath) -> bool,
    ) -> Result<Vec<(RemotePath, Entry)>> {
        let (mut waiting, mut listings) = (VecDeque::from([top.clone()]), FuturesUnordered::new());
        let mut found = Vec::new();
        loop {
            while listings.len() < LISTINGS
                && let Some(folder) = waiting.pop_front()
            {
                listings.push(async move { (self.list(&folder).await, folder) });
            }
            let Some((entries, folder)) = listings.next().await else { return Ok(found) };
            for entry in entries? {
                let path = (folder.join(&entry.name))
                    .map_err(|error| Error::Failed(format!("bad listing of {folder}: {error}")))?;
                if entry.kind == Kind::Folder && enter(&path) {
                    waiting.push_back(path.clone());
                }
                found.push((path, entry));
            }
        }
    }

    /// Makes a folder and its missing parents, unless it is there already.
    pub async fn ensure_folder(&self, path: &RemotePath) -> Result<Entry> {
        let request = Request::post("/folders").json(&NewFolder { path: path.to_string() });
        match self.fetch(&request.repeatable()).await {
            Err(error) if error.status() == Some(409) => {
                self.stat(path).await?.filter(|entry| entry.kind == Kind::Folder).ok_or(error)
            }
            outcome => outcome,
        }
    }
}
