//! The ring, as an import sees it through the API.

use bytes::Bytes;
use indicatif::ProgressBar;
use ringbox_import::{Arrival, Error as Failure, Importer, Target};
use ringbox_proto::api::importing::{FingerprintPage, ImportProgress};
use ringbox_proto::api::mail::{Appended, MailOverview, MailboxNaming};

use super::messages;
use crate::cli::output;
use crate::{Client, Error, Request, Result};

pub struct Ring {
    client: Client,
    bar: ProgressBar,
    mailboxes: Vec<String>,
}

impl Ring {
    pub async fn importer(
        client: Client,
        bar: &ProgressBar,
        within: Option<&str>,
    ) -> Result<Importer<Self>> {
        let overview: MailOverview = client.fetch(&Request::get("/mailboxes")).await?;
        let mailboxes = overview.mailboxes.into_iter().map(|mailbox| mailbox.name).collect();
        bar.set_message("looking at what is there");
        let ring = Self { client, bar: bar.clone(), mailboxes };
        Importer::start(ring, overview.max_size, within).await.map_err(unsorted)
    }
}

/// Tells what is wrong with one message or folder from what would stop them all.
fn sorted(error: Error) -> Failure {
    match matches!(error, Error::Invalid(_)) || matches!(error.status(), Some(400 | 409 | 413)) {
        true => Failure::Item(error.to_string()),
        false => Failure::Target(error.into()),
    }
}

/// The client's own error again, if it was one.
pub fn unsorted(failure: Failure) -> Error {
    let own = if let Failure::Target(cause) = &failure { cause.downcast_ref() } else { None };
    own.cloned().unwrap_or_else(|| Error::Failed(failure.to_string()))
}

fn if_there<T>(found: Result<T>) -> Result<Option<T>, Failure> {
    match found {
        Err(error) if error.status() == Some(404) => Ok(None),
        found => found.map(Some).map_err(sorted),
    }
}

impl Target for Ring {
    async fn mailboxes(&self) -> Result<Vec<String>, Failure> {
        Ok(self.mailboxes.clone())
    }

    /// Release 1 has no such route. There, only the keys keep mail from being doubled.
    async fn fingerprints(
        &self,
        mailbox: &str,
        after: Option<u32>,
    ) -> Result<Option<FingerprintPage>, Failure> {
        let request = Request::get("/mailboxes").name(mailbox).name("fingerprints");
        if_there(self.client.fetch(&request.query_if("after", after)).await)
    }

    async fn read(&self, mailbox: &str, uid: u32) -> Result<Option<Bytes>, Failure> {
        if_there(self.client.bytes(&messages(Request::get, mailbox).name(uid).name("raw")).await)
    }

    async fn make_mailbox(&self, name: &str) -> Result<(), Failure> {
        let request = Request::post("/mailboxes").json(&MailboxNaming { name: name.to_owned() });
        match self.client.json(&request.repeatable()).await {
            Err(error) if error.code() != Some("exists") => Err(sorted(error)),
            _ => Ok(()),
        }
    }

    async fn add(
        &self,
        mailbox: &str,
        message: Arrival,
        once: &str,
    ) -> Result<Option<u32>, Failure> {
        let request = messages(Request::post, mailbox)
            .query("once", once)
            .query("flags", message.flags.join(" "))
            .query_if("received", message.received)
            .header("content-type", "message/rfc822")
            .body(message.raw)
            .repeatable();
        Ok(self.client.fetch::<Appended>(&request).await.map_err(sorted)?.uid)
    }

    fn show(&self, progress: &ImportProgress) {
        self.bar.set_message(output::printable(progress.mailbox.as_deref().unwrap_or_default()));
        // An import of files counts their bytes instead.
        if progress.total > 0 {
            self.bar.set_length(progress.total);
            self.bar.set_position(progress.done);
        }
    }

    fn complain(&self, failure: &str) {
        self.bar.suspend(|| output::complain(failure));
    }
}
