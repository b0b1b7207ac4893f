//! Full-text search: what the index is given of each message, and what it can be asked.
//!
//! The body cell is the indexed one, so a change of flags indexes nothing again.

use futures_util::TryStreamExt;
use futures_util::future::BoxFuture;
use ringbox_message::{Header, Letter};
use ringbox_store::{Cell, Ctx, Document, Error, Scan, Store, TextSource};
use tokio::sync::Semaphore;

use super::columns::{self, BODY};
use super::{Body, MailError, MailSpace, MailboxId, Query, Result, Uid, limits};

impl MailSpace {
    /// The UIDs of up to `most` messages that match, newest first. A query with no word in it
    /// matches nothing.
    pub async fn search(&self, mailbox: MailboxId, query: &Query, most: usize) -> Result<Vec<Uid>> {
        let mut uids = Vec::new();
        let mut range = BODY.under([mailbox.0]);
        while uids.len() < most && !query.0.is_empty() {
            let limit = u32::try_from(most - uids.len()).unwrap_or(u32::MAX);
            let scan = Scan::new(range.clone(), limit).reverse().columns_only();
            let page = self.space.search(query.0.clone(), scan).await?;
            for cell in &page.cells {
                uids.push(columns::uid_of(&cell.column)?);
            }
            match page.cells.last() {
                Some(last) if page.more => range = range.before(&last.column),
                _ => break,
            }
        }
        Ok(uids)
    }
}

pub(super) struct MessageText {
    store: Store,
    large: Semaphore,
}

impl MessageText {
    pub fn new(store: Store) -> Self {
        Self { store, large: Semaphore::new(limits::INDEXED_AT_ONCE) }
    }
}

impl TextSource for MessageText {
    fn text<'a>(&'a self, row: &'a str, cell: &'a Cell) -> BoxFuture<'a, Result<Document, Error>> {
        Box::pin(async move {
            let invalid = |error: MailError| Error::Invalid(error.to_string());
            let body = Body::decode(cell.value.clone()).map_err(invalid)?;
            let _turn = match body.size() > limits::SMALL_MESSAGE_BYTES {
                true => self.large.acquire().await.ok(),
                false => None,
            };
            let range = 0..limits::INDEXED_BYTES;
            let mut download = self.store.download(&Ctx::strict(), row, &body.0, range).await?;
            let mut raw = Vec::new();
            while let Some(bytes) = download.try_next().await? {
                raw.extend_from_slice(&bytes);
            }
            super::work(raw.len(), move || document(Letter::parse(raw.into())))
                .await
                .map_err(invalid)
        })
    }
}

fn document(letter: Letter) -> Document {
    let text = letter.searched_text(limits::INDEXED_TEXT_BYTES);
    let header = letter.header();
    Document {
        title: header.subject(),
        from: people(header, &["From", "Sender"]),
        to: people(header, &["To", "Cc", "Bcc"]),
        body: text,
    }
}

fn people(header: Header, fields: &[&str]) -> String {
    let people = fields.iter().flat_map(|field| header.people(field));
    people.map(|person| format!("{} {}\n", person.name, person.address)).collect()
}
