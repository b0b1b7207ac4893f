//! Reads a TLS report (RFC 8460 §4.4). Senders leave out or null nearly any field, required or not.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;
use ringbox_proto::pb::reports::report::Findings;
use ringbox_proto::pb::reports::{Failure, Report, Tls};
use serde_json::Value;

use super::{Unreadable, limits, name, phrase};

/// One report for each domain. `named` is the domain that the message's header names, if any.
pub fn read(json: &str, named: &str) -> Result<Vec<Report>, Unreadable> {
    if json.len() > limits::JSON_BYTES {
        return Err(Unreadable::TooLarge);
    }
    let whole: Value =
        serde_json::from_str(json).map_err(|error| Unreadable::Form(error.to_string()))?;
    let mut domains = BTreeMap::<String, Tls>::new();
    for entry in items(&whole["policies"]).filter(|it| it["summary"].is_object()) {
        let own = name(text(&entry["policy"]["policy-domain"]));
        // DANE's policy belongs to an MX host, which may be under any domain.
        let is_of_host = entry["policy"]["policy-type"] == "tlsa" && !named.is_empty();
        let domain = if own.is_empty() || is_of_host { named.to_owned() } else { own };
        let tls = domains.entry(domain).or_default();
        tls.successful += count(&entry["summary"]["total-successful-session-count"]);
        tls.failed += count(&entry["summary"]["total-failure-session-count"]);
        tls.failures.extend(items(&entry["failure-details"]).filter_map(failure));
    }
    if domains.is_empty() {
        return Err(Unreadable::Form("it has no policy with a summary".to_owned()));
    }
    let second =
        |key| text(&whole["date-range"][key]).parse().map_or(0, |it: Timestamp| it.as_second());
    let report = |(domain, tls): (String, Tls)| Report {
        domain,
        organisation: phrase(text(&whole["organization-name"])),
        id: phrase(text(&whole["report-id"])),
        begin_s: second("start-datetime"),
        end_s: second("end-datetime"),
        findings: Some(Findings::Tls(Tls { failures: merged(tls.failures), ..tls })),
        ..Report::default()
    };
    Ok(domains.into_iter().map(report).collect())
}

fn failure(details: &Value) -> Option<Failure> {
    let first = |keys: [&str; 2]| {
        keys.map(|key| text(&details[key])).into_iter().find(|it| !it.is_empty()).unwrap_or("")
    };
    Some(Failure {
        result: name(details["result-type"].as_str()?),
        host: name(first(["receiving-mx-hostname", "receiving-ip"])),
        sessions: count(&details["failed-session-count"]),
        detail: phrase(first(["failure-reason-code", "additional-information"])),
    })
}

/// Adds up what differed only in the sending server, and past the limit the smallest.
fn merged(failures: Vec<Failure>) -> Vec<Failure> {
    let mut sums = BTreeMap::<_, u64>::new();
    for Failure { result, host, sessions, detail } in failures {
        *sums.entry((result, host, detail)).or_default() += sessions;
    }
    let whole = |((result, host, detail), sessions)| Failure { result, host, sessions, detail };
    let mut failures = Vec::from_iter(sums.into_iter().map(whole));
    failures.sort_by_key(|it| Reverse(it.sessions));
    if failures.len() > limits::ROWS {
        let sessions = failures.drain(limits::ROWS..).map(|it| it.sessions).sum();
        failures.push(Failure { result: "other".to_owned(), sessions, ..Failure::default() });
    }
    failures
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Small enough that no sum of them overflows.
fn count(value: &Value) -> u64 {
    let number = value.as_u64().or_else(|| text(value).parse().ok());
    number.unwrap_or_default().min(u32::MAX.into())
}
