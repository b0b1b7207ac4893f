//! `mail export`. It writes beside the target and renames at the end, so what bears the target's
//! name is whole; and it never replaces anything.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use futures_util::{StreamExt, stream};
use indicatif::ProgressBar;
use jiff::Timestamp;
use ringbox_proto::api::mail::{MailOverview, MessagePage};
use serde_json::json;

use super::message::Message;
use super::{layout, maildir, mbox, messages};
use crate::cli::batch::bar;
use crate::cli::output::{self, count};
use crate::cli::session::Session;
use crate::{Client, Error, Request, Result};

const FETCHED_AT_ONCE: usize = 4;

#[derive(clap::Args)]
pub struct Export {
    /// Where to write; it must not exist yet
    #[arg(value_name = "LOCAL")]
    path: PathBuf,
    /// Only this mailbox, as LOCAL itself [default: all, with LOCAL as their folder]
    #[arg(long, short)]
    mailbox: Option<String>,
    #[arg(long, value_enum, default_value_t = Format::Mbox)]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Mbox,
    Maildir,
}

/// What is kept of a listing.
struct Wanted {
    uid: u32,
    size: u64,
    flags: Vec<String>,
    received: Timestamp,
}

impl Export {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let unwritable = |cause| Error::local("write", &self.path, &cause);
        self.check_target()?;
        let beside = self.path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let scratch = tempfile::Builder::new()
            .prefix(".ringbox-export")
            .tempdir_in(beside.unwrap_or(".".as_ref()));
        let scratch = scratch.map_err(unwritable)?;
        let top = scratch.path().join("mail");

        let bar = bar(0);
        let mut written = 0;
        for (mailbox, path) in self.targets(&client, &top).await? {
            bar.set_message(output::printable(&mailbox));
            written += self.write_mailbox(&client, &mailbox, &path, &bar).await?;
        }
        drop(bar);
        self.check_target()?;
        fs::rename(&top, &self.path).map_err(unwritable)?;
        let text = format!("exported {} to {}", count(written, "message"), self.path.display());
        session.report(json!({"exported": written}), text)
    }

    fn check_target(&self) -> Result<()> {
        match fs::symlink_metadata(&self.path) {
            Ok(_) => Err(Error::Unmet(format!("{} exists; give a new name", self.path.display()))),
            Err(_) => Ok(()),
        }
    }

    /// Each mailbox to write, with its path.
    async fn targets(&self, client: &Client, top: &Path) -> Result<Vec<(String, PathBuf)>> {
        if let Some(mailbox) = &self.mailbox {
            return Ok(vec![(mailbox.clone(), top.to_owned())]);
        }
        let overview: MailOverview = client.fetch(&Request::get("/mailboxes")).await?;
        let targets = overview.mailboxes.into_iter().map(|mailbox| {
            let mut path = top.join(layout::path_of(&mailbox.name)).into_os_string();
            path.push(if self.format == Format::Mbox { layout::MBOX_ENDING } else { "" });
            (mailbox.name, path.into())
        });
        Ok(targets.collect())
    }

    async fn write_mailbox(
        &self,
        client: &Client,
        mailbox: &str,
        path: &Path,
        bar: &ProgressBar,
    ) -> Result<u64> {
        let unwritable = |cause| Error::local(&format!("write {mailbox} to"), &self.path, &cause);
        let warn = |text: String| bar.suspend(|| output::warn(&text));
        let wanted = list(client, mailbox).await?;
        bar.inc_length(wanted.iter().map(|one| one.size).sum());
        let mut sink = Sink::create(self.format, path).map_err(unwritable)?;
        let fetch = |one: Wanted| async move {
            let request = messages(Request::get, mailbox).name(one.uid).name("raw");
            (client.bytes(&request).await, one)
        };
        let mut fetched =
            stream::iter(wanted.into_iter().rev()).map(fetch).buffered(FETCHED_AT_ONCE);
        let mut written = 0;
        while let Some((raw, Wanted { uid, size, flags, received })) = fetched.next().await {
            bar.inc(size);
            if raw.as_ref().is_err_and(|error| error.status() == Some(404)) {
                warn(format!(
                    "message {uid} of {mailbox} was moved or deleted meanwhile, and is left out"
                ));
                continue;
            }
            let message = Message::new(raw?.into(), flags, Some(received));
            sink.add(uid, &message).map_err(unwritable)?;
            written += 1;
        }
        for keyword in sink.finish().map_err(unwritable)? {
            warn(format!("a Maildir holds 26 keywords, so {mailbox} is written without {keyword}"));
        }
        Ok(written)
    }
}

/// Newest first.
async fn list(client: &Client, mailbox: &str) -> Result<Vec<Wanted>> {
    let (mut wanted, mut after) = (Vec::new(), None);
    loop {
        let request = messages(Request::get, mailbox).query_if("after", after);
        let page: MessagePage = client.fetch(&request).await?;
        wanted.extend(page.messages.into_iter().map(|one| Wanted {
            uid: one.uid,
            size: one.size,
            flags: one.flags,
            received: one.received,
        }));
        after = page.next;
        if after.is_none() {
            return Ok(wanted);
        }
    }
}

enum Sink {
    Mbox(BufWriter<File>),
    Maildir(maildir::Writer),
}

impl Sink {
    fn create(format: Format, path: &Path) -> io::Result<Self> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        Ok(match format {
            Format::Mbox => Self::Mbox(BufWriter::new(File::create_new(path)?)),
            Format::Maildir => Self::Maildir(maildir::Writer::create(path)?),
        })
    }

    fn add(&mut self, uid: u32, message: &Message) -> io::Result<()> {
        match self {
            Self::Mbox(file) => mbox::write(file, message),
            Self::Maildir(folder) => folder.add(uid, message),
        }
    }

    /// Gives the keywords that the format had no room for.
    fn finish(self) -> io::Result<Vec<String>> {
        match self {
            Self::Mbox(file) => file.into_inner()?.sync_all().map(|()| Vec::new()),
            Self::Maildir(folder) => folder.finish(),
        }
    }
}
