//! `mail import`. It can be run again after a failure: what is there already is not added twice.
//!
//! A message or a file that cannot be taken is named, and the rest go on. A failure that every
//! message would meet, such as a full quota, ends the import.

use std::collections::{BTreeSet, HashMap};
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::BufReader;
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;
use ringbox_proto::api::mail::{Appended, MailOverview, MailboxNaming};
use serde_json::json;

use super::message::Message;
use super::{layout, maildir, mbox, messages};
use crate::cli::batch::bar;
use crate::cli::output::{self, count};
use crate::cli::session::Session;
use crate::{Client, Error, Request, Result};

#[derive(clap::Args)]
pub struct Import {
    #[arg(required = true, value_name = "LOCAL")]
    paths: Vec<PathBuf>,
    /// The mailbox for a file or a Maildir; a folder's mailboxes go inside it [default: INBOX for
    /// a file or a Maildir, and their own names for the others]
    #[arg(long, short, visible_alias = "to")]
    mailbox: Option<String>,
}

impl Import {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let mut sources = Vec::new();
        for path in &self.paths {
            let found =
                layout::sources(path).map_err(|cause| Error::local("read", path, &cause))?;
            if found.is_empty() {
                let path = path.display();
                return Err(Error::Unmet(format!("{path} holds no mbox, Maildir or .eml file")));
            }
            sources.extend(found);
        }
        let mut run = Run::start(session.client()?).await?;
        let mut outcome = Ok(());
        for source in &sources {
            outcome = run.import(&source.path, &source.mailbox(self.mailbox.as_deref())).await;
            if outcome.is_err() {
                break;
            }
        }
        let Run { added, present, failed, bar, .. } = run;
        drop(bar);
        let already =
            if present > 0 { format!("; {present} there already") } else { String::new() };
        let reply = json!({"imported": added, "present": present, "failed": failed});
        session.report(reply, format!("imported {}{already}", count(added, "message")))?;
        outcome?;
        match failed {
            0 => Ok(()),
            _ => Err(Error::Failed(format!("{} could not be imported", count(failed, "item")))),
        }
    }
}

struct Run {
    client: Client,
    most_bytes: u64,
    mailboxes: BTreeSet<String>,
    /// How often each message has come, so that true twins are both kept.
    copies: HashMap<u64, u32>,
    hasher: RandomState,
    bar: ProgressBar,
    added: u64,
    present: u64,
    failed: u64,
}

impl Run {
    async fn start(client: Client) -> Result<Self> {
        let overview: MailOverview = client.fetch(&Request::get("/mailboxes")).await?;
        Ok(Self {
            client,
            most_bytes: overview.max_size,
            mailboxes: overview.mailboxes.into_iter().map(|mailbox| mailbox.name).collect(),
            copies: HashMap::new(),
            hasher: RandomState::new(),
            bar: bar(0),
            added: 0,
            present: 0,
            failed: 0,
        })
    }

    async fn import(&mut self, path: &Path, mailbox: &str) -> Result<()> {
        self.bar.set_message(output::printable(mailbox));
        let outcome = match path.is_dir() {
            true => self.import_maildir(path, mailbox).await,
            false => self.import_file(path, mailbox).await,
        };
        self.go_on_after(&path.display().to_string(), outcome)
    }

    async fn import_file(&mut self, path: &Path, mailbox: &str) -> Result<()> {
        let unreadable = |cause| Error::local("read", path, &cause);
        let file = BufReader::new(File::open(path).map_err(unreadable)?);
        let mut reader = mbox::Reader::new(file, self.most_bytes).map_err(unreadable)?;
        self.make_mailbox(mailbox).await?;
        self.bar.inc_length(fs::metadata(path).map_err(unreadable)?.len());
        let (start, mut number) = (self.bar.position(), 0);
        while let Some(message) = reader.next_message().map_err(unreadable)? {
            number += 1;
            let outcome = self.add(mailbox, message).await;
            self.go_on_after(&format!("{}, message {number}", path.display()), outcome)?;
            self.bar.set_position(start + reader.bytes_read);
        }
        Ok(())
    }

    async fn import_maildir(&mut self, path: &Path, mailbox: &str) -> Result<()> {
        let files = maildir::list(path).map_err(|cause| Error::local("read", path, &cause))?;
        self.make_mailbox(mailbox).await?;
        self.bar.inc_length(files.iter().map(|file| file.size).sum());
        for file in files {
            let outcome = match file.read(self.most_bytes) {
                Ok(message) => self.add(mailbox, message).await,
                Err(cause) => Err(Error::local("read", &file.path, &cause)),
            };
            self.go_on_after(&file.path.display().to_string(), outcome)?;
            self.bar.inc(file.size);
        }
        Ok(())
    }

    async fn make_mailbox(&mut self, name: &str) -> Result<()> {
        if !self.mailboxes.contains(name) {
            let request =
                Request::post("/mailboxes").json(&MailboxNaming { name: name.to_owned() });
            match self.client.json(&request.repeatable()).await {
                Err(error) if error.code() != Some("exists") => return Err(error),
                _ => self.mailboxes.insert(name.to_owned()),
            };
        }
        Ok(())
    }

    async fn add(&mut self, mailbox: &str, message: Message) -> Result<()> {
        let Message { raw, flags, received } = message;
        if raw.len() as u64 > self.most_bytes {
            let most = output::size(self.most_bytes);
            return Err(Error::Invalid(format!("it is larger than the ring's limit of {most}")));
        }
        let copy = self.copies.entry(self.hasher.hash_one((mailbox, &raw))).or_default();
        *copy += 1;
        let request = messages(Request::post, mailbox)
            .query("once", format!("import {copy}"))
            .query("flags", flags.join(" "))
            .query_if("received", received)
            .header("content-type", "message/rfc822");
        match self.client.fetch::<Appended>(&request.body(raw).repeatable()).await?.uid {
            Some(_) => self.added += 1,
            None => self.present += 1,
        }
        Ok(())
    }

    /// Reports a failure that is only this item's, and gives back any other.
    fn go_on_after(&mut self, item: &str, outcome: Result<()>) -> Result<()> {
        let text = match outcome {
            Err(error @ Error::Local { .. }) => error.to_string(),
            Err(error @ Error::Invalid(_)) => format!("{item}: {error}"),
            Err(error) if matches!(error.status(), Some(400 | 409 | 413)) => {
                format!("{item}: {error}")
            }
            other => return other,
        };
        self.failed += 1;
        self.bar.suspend(|| output::complain(&text));
        Ok(())
    }
}
