//! `mail import imap[s]://…`, and `mail import-status` for an import that the ring runs.

use std::path::PathBuf;

use indicatif::ProgressStyle;
use ringbox_import::{Access, Source};
use ringbox_proto::api::importing::{ImportOrder, ImportState, LatestImport};
use serde_json::json;

use super::import::report;
use super::import_target::Ring;
use crate::cli::ask;
use crate::cli::batch::bar;
use crate::cli::output::{count, one_line};
use crate::cli::session::{Session, variable};
use crate::{Error, Request, Result};

const ROUTE: &str = "/mail/import";
const BAR: &str = "{wide_bar} {pos}/{len} messages  {eta} left  {msg}";

#[derive(clap::Args)]
#[group(id = "imap")]
pub struct Options {
    /// A PEM file with the authority that signed the server's certificate
    #[arg(long, value_name = "FILE")]
    source_ca: Option<PathBuf>,
    /// Send the password in the clear if the server offers no TLS
    #[arg(long)]
    allow_plaintext: bool,
    /// Have the ring do the import, and return at once
    #[arg(long, conflicts_with_all = ["source_ca", "allow_plaintext"])]
    detach: bool,
}

impl Options {
    pub fn are_given(&self) -> bool {
        self.source_ca.is_some() || self.allow_plaintext || self.detach
    }

    pub async fn import(&self, session: &Session, source: &str, under: Option<&str>) -> Result<()> {
        let source = Source::parse(source).map_err(|why| Error::Invalid(why.into()))?;
        let (client, host) = (session.client()?, source.host());
        let password = match variable("RINGBOX_IMPORT_PASSWORD") {
            Some(password) => password,
            None => ask::password(&format!("password of {} at {host}", source.user))?,
        };
        if self.detach {
            let order = ImportOrder::new(source.to_string(), password, under.map(str::to_owned));
            let reply = client.json(&Request::post(ROUTE).json(&order)).await?;
            return session.report(reply, "started; `ringbox mail import-status` shows how far");
        }
        let found = tokio::net::lookup_host((host.as_str(), source.port)).await;
        let found = found.map_err(|it| Error::Failed(format!("cannot look up {host}: {it}")))?;
        let access = Access {
            addresses: found.map(|address| address.ip()).collect(),
            source,
            password,
            ca_file: self.source_ca.clone(),
            allow_plaintext: self.allow_plaintext,
        };
        let bar = bar(0);
        if let Ok(style) = ProgressStyle::with_template(BAR) {
            bar.set_style(style);
        }
        let mut importer = Ring::importer(client, &bar, under).await?;
        let outcome = ringbox_import::copy(&access, under, &mut importer).await;
        bar.finish_and_clear();
        report(session, &importer.progress, 0, outcome)
    }
}

#[derive(clap::Args)]
pub struct Status {
    /// Stop it, or forget it if it has ended; what it has copied stays
    #[arg(long)]
    cancel: bool,
}

impl Status {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        if self.cancel {
            client.send(&Request::delete(ROUTE)).await?;
            return session.report(json!({}), "no import is running now");
        }
        session.show(client.json(&Request::get(ROUTE)).await?, |latest: LatestImport| {
            let Some(task) = latest.task else { return "there is no import".to_owned() };
            let state = match task.state {
                ImportState::Running => "running",
                ImportState::Done => "done",
                ImportState::Cancelled => "cancelled",
                _ => "failed",
            };
            let progress = task.progress;
            let counts = format!(
                "{} of {}: {} imported, {} there already, {} failed",
                progress.done,
                count(progress.total, "message"),
                progress.imported,
                progress.present,
                progress.failed
            );
            let lines = [format!("{}: {state}", task.source), counts].into_iter();
            let lines = lines.chain(task.error).chain(progress.failures);
            Vec::from_iter(lines.map(|line| one_line(&line))).join("\n")
        })
    }
}
