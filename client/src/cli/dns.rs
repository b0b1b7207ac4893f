//! `dns`: the records to publish for mail, as lines of a zone file, each with its check.

use std::fmt::Write;

use ringbox_proto::api::outbox::{DnsCheck, DnsRecord, DnsRecords, DnsState};

use super::session::Session;
use crate::{Error, Request, Result};

#[derive(clap::Args)]
pub struct Command {
    /// Only print the records
    #[arg(long)]
    no_check: bool,
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let request = Request::get("/admin/dns").query("check", !self.no_check);
        let reply = session.client()?.json(&request).await?;
        let DnsRecords { records } = crate::decode(reply.clone())?;
        if records.is_empty() {
            return session.report(
                reply,
                "; There is no mail domain: add one on the admin page, under Addresses.",
            );
        }
        session.report(reply, String::from_iter(records.iter().map(zone_lines)))?;
        let needed = Vec::from_iter(records.iter().filter(|record| !record.is_optional()));
        let checks = needed.iter().filter_map(|record| record.check.as_ref());
        let is_amiss =
            |check: &&DnsCheck| matches!(check.state, DnsState::Missing | DnsState::Different);
        match checks.filter(is_amiss).count() {
            0 => Ok(()),
            amiss => Err(Error::Unmet(format!("not yet published: {amiss} of {}", needed.len()))),
        }
    }
}

fn zone_lines(record: &DnsRecord) -> String {
    let mut text = record.zone_line();
    if let Some(DnsCheck { state, found, error }) = &record.check {
        text += match state {
            DnsState::Ok => "  ; ok",
            DnsState::Missing if record.is_optional() => "  ; missing",
            DnsState::Missing => "  ; MISSING",
            DnsState::Different => "  ; DIFFERENT",
            DnsState::Unknown => "  ; not checked",
        };
        if let Some(error) = error {
            let _ = write!(text, ": {error}");
        } else if *state == DnsState::Different {
            let _ = write!(text, ": found {found:?}");
        }
    }
    text + if record.is_optional() { "  ; optional\n" } else { "\n" }
}
