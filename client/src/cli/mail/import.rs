//! `mail import`. It can be run again after a failure: what is there already is not added twice.
//!
//! A message or a file that cannot be taken is named, and the rest go on. A failure that every
//! message would meet, such as a full quota, ends the import.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;
use ringbox_import::{Arrival, Error as Failure, Importer, Source, names};
use ringbox_proto::api::importing::ImportProgress;
use serde_json::json;

use super::import_target::{Ring, unsorted};
use super::message::{self, Message};
use super::{import_imap, layout, maildir, mbox};
use crate::cli::batch::bar;
use crate::cli::output::count;
use crate::cli::session::Session;
use crate::{Error, Result};

#[derive(clap::Args)]
pub struct Import {
    /// Files and folders; or one imap[s]://USER@HOST[:PORT], whose password is asked for or taken
    /// from RINGBOX_IMPORT_PASSWORD
    #[arg(required = true, value_name = "LOCAL")]
    paths: Vec<PathBuf>,
    /// The mailbox for a file or a Maildir; a folder's or a server's mailboxes go inside it
    /// [default: INBOX for a file or a Maildir, and their own names for the others]
    #[arg(long, short, visible_alias = "to")]
    mailbox: Option<String>,
    #[command(flatten)]
    imap: import_imap::Options,
}

impl Import {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let top = self.mailbox.as_deref();
        let mut texts = self.paths.iter().filter_map(|path| path.to_str());
        match texts.find(|text| Source::is_meant(text)) {
            Some(source) if self.paths.len() == 1 => self.imap.import(session, source, top).await,
            Some(_) => Err(Error::Invalid("import from a server by a command of its own".into())),
            None if self.imap.are_given() => Err(Error::Invalid(
                "--source-ca, --allow-plaintext and --detach are for an imap[s]:// source".into(),
            )),
            None => import_files(session, &self.paths, top).await,
        }
    }
}

async fn import_files(session: &Session, paths: &[PathBuf], top: Option<&str>) -> Result<()> {
    let mut sources = Vec::new();
    for path in paths {
        let found = layout::sources(path).map_err(|cause| Error::local("read", path, &cause))?;
        if found.is_empty() {
            let path = path.display();
            return Err(Error::Unmet(format!("{path} holds no mbox, Maildir or .eml file")));
        }
        sources.extend(found);
    }
    sources.sort_by_key(|source| source.is_view);
    let bar = bar(0);
    let importer = Ring::importer(session.client()?, &bar, top).await?;
    let mut run = Run { importer, bar, top, left_out: 0 };
    let mut outcome = Ok(());
    for (index, source) in sources.iter().enumerate() {
        if !sources[..index].last().is_some_and(|before| source.shares_folder_with(before)) {
            run.importer.begin_folder(source.is_view);
        }
        outcome = run.import(source).await;
        if outcome.is_err() {
            break;
        }
    }
    run.bar.finish_and_clear();
    report(session, &run.importer.progress, run.left_out, outcome)
}

/// Says what came of an import, and fails unless it took everything.
pub(super) fn report(
    session: &Session,
    progress: &ImportProgress,
    left_out: u64,
    outcome: Result<(), Failure>,
) -> Result<()> {
    let ImportProgress { imported, present, failed, .. } = *progress;
    let mut text = format!("imported {}", count(imported, "message"));
    if present > 0 {
        text += &format!("; {present} there already");
    }
    if left_out > 0 {
        text += &format!("; {left_out} left out as deleted");
    }
    let reply =
        json!({"imported": imported, "present": present, "failed": failed, "deleted": left_out});
    session.report(reply, text)?;
    outcome.map_err(unsorted)?;
    match failed {
        0 => Ok(()),
        _ => Err(Error::Failed(format!("{} could not be imported", count(failed, "item")))),
    }
}

struct Run<'a> {
    importer: Importer<Ring>,
    bar: ProgressBar,
    top: Option<&'a str>,
    /// Messages that Thunderbird has deleted, and not yet taken out of its file.
    left_out: u64,
}

fn unreadable(cause: io::Error) -> Failure {
    Failure::Item(cause.to_string())
}

impl Run<'_> {
    async fn import(&mut self, source: &layout::Source) -> Result<(), Failure> {
        let mailbox = source.mailbox(self.top);
        let outcome = match source.path.is_dir() {
            true => self.import_maildir(&source.path, &mailbox).await,
            false => self.import_file(source, &mailbox).await,
        };
        self.importer.go_on_after(&source.path.display().to_string(), outcome)
    }

    async fn import_file(&mut self, source: &layout::Source, mailbox: &str) -> Result<(), Failure> {
        let path = &source.path;
        let file = message::open(path).map_err(unreadable)?;
        let mut reader = mbox::Reader::new(file, self.importer.most_bytes()).map_err(unreadable)?;
        let size = fs::metadata(path).map_err(unreadable)?.len();
        self.bar.inc_length(size);
        // A file that is named with its mailbox goes there whole, whatever its labels say.
        let follows_labels = self.top.is_none() || !source.levels.is_empty();
        let (start, mut number) = (self.bar.position(), 0);
        while let Some(mut message) = reader.next_message().map_err(unreadable)? {
            number += 1;
            if !reader.is_mbox && !message::has_mail_header(&message.raw) {
                let why = "it is not mail: it has no field such as From, Subject or Date";
                return Err(Failure::Item(why.into()));
            }
            let mut mailbox = mailbox.to_owned();
            if let Some(labels) = &message.labels {
                let (labelled, flags) = names::of_labels(labels);
                message.flags.extend(flags);
                if follows_labels {
                    mailbox = self.top.map(|top| format!("{top}/")).unwrap_or_default() + &labelled;
                }
            }
            let outcome = self.add(&mailbox, message).await;
            self.importer.go_on_after(&format!("{}, message {number}", path.display()), outcome)?;
            // A compressed file gives more bytes than it has.
            self.bar.set_position(start + reader.bytes_read.min(size));
        }
        if number == 0 {
            self.importer.make_mailbox(mailbox).await?;
        }
        Ok(())
    }

    async fn import_maildir(&mut self, path: &Path, mailbox: &str) -> Result<(), Failure> {
        let files = maildir::list(path).map_err(unreadable)?;
        self.importer.make_mailbox(mailbox).await?;
        self.bar.inc_length(files.iter().map(|file| file.size).sum());
        for file in files {
            let outcome = match file.read(self.importer.most_bytes()) {
                Ok(message) => self.add(mailbox, message).await,
                Err(cause) => Err(unreadable(cause)),
            };
            self.importer.go_on_after(&file.path.display().to_string(), outcome)?;
            self.bar.inc(file.size);
        }
        Ok(())
    }

    async fn add(&mut self, mailbox: &str, message: Message) -> Result<(), Failure> {
        let Message { raw, flags, received, is_deleted, .. } = message;
        if is_deleted {
            self.left_out += 1;
            return Ok(());
        }
        self.importer.add(mailbox, Arrival { raw: raw.into(), flags, received }).await
    }
}
