//! `reports`: what other mail servers say about the ring's domains. Strangers wrote its names and
//! details, so none of them may start a line of its own.

use ringbox_proto::api::reports::{
    DeletedReports, DmarcCounts, DmarcSource, DomainReports, ReportSender, ReportSummary,
    TlsFailure,
};

use super::output::{self, count, one_line, table};
use super::session::Session;
use crate::{Error, Request, Result, decode};

const REPORTS: &str = "/admin/reports";

#[derive(clap::Args)]
pub struct Command {
    /// Sum up those that arrived within so many days, at most 90 [default: 30]
    #[arg(long, value_name = "N")]
    days: Option<u32>,
    /// Leave out those whose sender is not proven
    #[arg(long)]
    verified: bool,
    #[command(subcommand)]
    change: Option<Change>,
}

#[derive(clap::Subcommand)]
enum Change {
    /// Delete all the reports of one sender
    Rm {
        /// A domain, or `unverified`
        sender: String,
    },
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let Some(Change::Rm { sender }) = self.change else {
            let request = Request::get(REPORTS)
                .query_if("days", self.days)
                .query_if("verified", self.verified.then_some(true));
            return session.show(client.json(&request).await?, describe);
        };
        if self.days.is_some() || self.verified {
            let why = "rm deletes all of a sender's reports, and takes no --days or --verified";
            return Err(Error::Invalid(why.to_owned()));
        }
        let reply = client.json(&Request::delete(REPORTS).name("senders").name(&sender)).await?;
        match decode::<DeletedReports>(reply.clone())?.deleted {
            0 => Err(Error::Unmet(format!("there is no report from {sender}"))),
            deleted => session.report(reply, format!("Deleted {}.", count(deleted, "report"))),
        }
    }
}

fn describe(summary: ReportSummary) -> String {
    let days = count(summary.days.into(), "day");
    let domains = summary.domains.iter().map(|domain| describe_domain(domain, &days));
    Vec::from_iter(domains).join("\n\n")
}

fn describe_domain(
    DomainReports { domain, dmarc, tls, senders, .. }: &DomainReports,
    days: &str,
) -> String {
    if senders.is_empty() {
        return format!("{domain}: no reports in the last {days}");
    }
    let mut lines = vec![format!("{domain}, in the last {days}")];
    lines.push(format!("  DMARC, {}: {}", count(dmarc.reports, "report"), counts(&dmarc.messages)));
    lines.extend(dmarc.sources.iter().flat_map(source));
    let (reports, sessions) = (count(tls.reports, "report"), count(tls.successful, "session"));
    lines.push(format!("  TLS, {reports}: {sessions} succeeded, {} failed", tls.failed));
    lines.extend(tls.failures.iter().flat_map(failure));
    let senders =
        table(["SENDER", ">REPORTS", "LATEST", "CALLS ITSELF"], senders.iter().map(sender));
    lines.extend(senders.lines().map(|line| format!("  {line}")));
    Vec::from_iter(lines.iter().map(|line| one_line(line))).join("\n")
}

fn counts(messages: &DmarcCounts) -> String {
    let DmarcCounts { passed, failed, quarantined, rejected, .. } = *messages;
    let fates = [(quarantined, "quarantined"), (rejected, "rejected")].into_iter();
    let fates = fates.filter(|(number, _)| *number > 0).map(|(n, fate)| format!(", {n} {fate}"));
    format!("{} passed, {failed} failed{}", count(passed, "message"), String::from_iter(fates))
}

fn source(source: &DmarcSource) -> Vec<String> {
    let address = source.address.as_deref().unwrap_or("other servers");
    let DmarcCounts { dkim_passed, spf_passed, .. } = source.messages;
    let counts = counts(&source.messages);
    let lists = [
        ("In the name of", &source.authors),
        ("Vouched for by", &source.vouched_by),
        ("Reported by", &source.reported_by),
    ];
    let heading =
        format!("{address}: {counts} (DKIM passed for {dkim_passed}, SPF for {spf_passed})");
    entry(&heading, &source.meaning, &lists)
}

fn failure(failure: &TlsFailure) -> Vec<String> {
    let host = failure.host.as_ref().map(|host| format!(" at {host}")).unwrap_or_default();
    let heading = format!("{}{host}: {}", failure.result, count(failure.sessions, "session"));
    let lists = [("In their words", &failure.details), ("Reported by", &failure.reported_by)];
    entry(&heading, &failure.meaning, &lists)
}

fn entry(heading: &str, meaning: &str, lists: &[(&str, &Vec<String>)]) -> Vec<String> {
    let lists = (lists.iter().filter(|(_, items)| !items.is_empty()))
        .map(|(name, items)| format!("      {name}: {}", items.join(", ")));
    [format!("    {heading}"), format!("      {meaning}")].into_iter().chain(lists).collect()
}

fn sender(sender: &ReportSender) -> [String; 4] {
    let (reports, latest) = (sender.reports.to_string(), output::time(sender.latest));
    [sender.sender.clone(), reports, latest, sender.organisations.join(", ")]
}
