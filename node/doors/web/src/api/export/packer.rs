//! Writes an account's items into the zip.

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_services::belongings::{Body, Item, Outcome, Selection, Sink, Source};
use ringbox_services::drive::{DrivePath, Name};
use ringbox_store::{Error, Result};
use serde_json::json;
use tokio::sync::mpsc::Sender;

use super::maildir::{Maildir, PARTS};
use crate::api::drive::archive::Archive;

/// A member's size is needed before its bytes, so cells are gathered into files of about this size.
const CELLS_BYTES: usize = 1 << 20;

struct Packer<'a> {
    out: &'a Sender<Result<Bytes>>,
    archive: Archive,
    date_ms: i64,
    /// The mailbox whose messages come now. `None` if its folder could not be made.
    maildir: Option<Maildir>,
    cells: String,
    cell_files: u32,
    missing: Vec<String>,
}

pub(super) async fn pack(source: &Source, out: &Sender<Result<Bytes>>, date_ms: i64) -> Result<()> {
    let (archive, maildir, cells, cell_files, missing) = Default::default();
    let mut packer = Packer { out, archive, date_ms, maildir, cells, cell_files, missing };
    let progress = source.pour(&Selection::default(), &mut packer, &|_| {}).await?;
    packer.end_mailbox().await?;
    packer.write_cells().await?;
    let mut missing = std::mem::take(&mut packer.missing);
    let unnamed = progress.failed - progress.failures.len() as u64;
    missing.extend(
        progress.failures.into_iter().chain((unnamed > 0).then(|| format!("and {unnamed} more"))),
    );
    if !missing.is_empty() {
        packer.text("missing.txt", missing.join("\n") + "\n").await?;
    }
    let end = packer.archive.finish();
    packer.send(end).await
}

impl Sink for Packer<'_> {
    fn take(&mut self, item: Item, body: Body) -> BoxFuture<'_, Result<Outcome>> {
        Box::pin(async move { self.add(item, body).await.and(Ok(Outcome::Added)) })
    }
}

impl Packer<'_> {
    async fn add(&mut self, item: Item, body: Body) -> Result<()> {
        match item {
            Item::Folder { path, modified_ms } => {
                self.folder(&format!("drive/{path}"), modified_ms).await
            }
            Item::File { path, size, modified_ms, .. } => {
                self.file(&format!("drive/{path}"), size, modified_ms, body).await
            }
            Item::Mailbox { name } => {
                self.end_mailbox().await?;
                let maildir = Maildir::new(&name);
                for part in PARTS {
                    self.folder(&format!("{}/{part}", maildir.folder), self.date_ms).await?;
                }
                self.maildir = Some(maildir);
                Ok(())
            }
            Item::Message { id, size, flags, received_s, .. } => {
                let maildir =
                    self.maildir.as_mut().ok_or_else(|| invalid("its mailbox was left out"))?;
                let path = maildir.path_of(id, received_s, &flags);
                self.file(&path, size, received_s.saturating_mul(1000), body).await
            }
            Item::Cell { row, column, .. } => {
                let line = match String::from_utf8(body.try_collect::<Vec<_>>().await?.concat()) {
                    Ok(value) => json!({"row": row, "column": column, "value": value}),
                    Err(binary) => {
                        json!({"row": row, "column": column, "base64": BASE64_STANDARD.encode(binary.as_bytes())})
                    }
                };
                self.cells.extend([&line.to_string(), "\n"]);
                if self.cells.len() < CELLS_BYTES { Ok(()) } else { self.write_cells().await }
            }
            Item::Identities => {
                let json = body.try_collect::<Vec<_>>().await?.concat();
                self.text("identities.json", String::from_utf8(json).map_err(invalid)? + "\n").await
            }
            Item::Rules => {
                let json = body.try_collect::<Vec<_>>().await?.concat();
                for (path, text) in super::rules::files(&json).map_err(invalid)? {
                    self.text(&path, text).await?;
                }
                Ok(())
            }
        }
    }

    async fn end_mailbox(&mut self) -> Result<()> {
        let Some(maildir) = self.maildir.take() else { return Ok(()) };
        if maildir.has_lost_keywords() {
            self.missing
                .push(format!("{}: some keywords, since a Maildir holds only 26", maildir.folder));
        }
        match maildir.keywords_file() {
            Some((path, text)) => self.text(&path, text).await,
            None => Ok(()),
        }
    }

    async fn write_cells(&mut self) -> Result<()> {
        if self.cells.is_empty() {
            return Ok(());
        }
        self.cell_files += 1;
        let cells = std::mem::take(&mut self.cells);
        self.text(&format!("tables/{:04}.jsonl", self.cell_files), cells).await
    }

    async fn folder(&mut self, path: &str, modified_ms: i64) -> Result<()> {
        let header = self.archive.folder(&parse(path)?, modified_ms).map_err(invalid)?;
        self.send(header).await
    }

    async fn text(&mut self, path: &str, text: String) -> Result<()> {
        self.file(path, text.len() as u64, self.date_ms, stream::iter([Ok(text.into())]).boxed())
            .await
    }

    /// A file can be left out only until its header is sent, so its first bytes are fetched before that.
    async fn file(
        &mut self,
        path: &str,
        size: u64,
        modified_ms: i64,
        mut body: Body,
    ) -> Result<()> {
        let mut next = body.try_next().await?;
        let header = self.archive.begin_file(&parse(path)?, size, modified_ms).map_err(invalid)?;
        self.send(header).await?;
        let mut sent = 0;
        while let Some(bytes) = next {
            self.archive.count(&bytes);
            sent += bytes.len() as u64;
            self.send(bytes).await?;
            next = body.try_next().await.map_err(|error| Error::Unavailable(error.to_string()))?;
        }
        if sent != size {
            return Err(Error::Unavailable(format!("an item of {size} bytes gave {sent}")));
        }
        let end = self.archive.end_file();
        self.send(end).await
    }

    async fn send(&self, bytes: Bytes) -> Result<()> {
        self.out.send(Ok(bytes)).await.map_err(|_| Error::Unavailable("the client has left".into()))
    }
}

/// It may be deeper than a drive allows.
fn parse(path: &str) -> Result<DrivePath> {
    path.split('/')
        .filter(|name| !name.is_empty())
        .map(|name| Name::new(name).map_err(invalid))
        .collect()
}

fn invalid(why: impl std::fmt::Display) -> Error {
    Error::Invalid(why.to_string())
}
