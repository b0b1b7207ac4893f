//! Reads a DMARC aggregate report (RFC 7489 appendix C).
//!
//! Real ones are often not well-formed XML, so an end tag closes whatever was left open inside its
//! element, and an `&` may stand alone. No entity is expanded but XML's own.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::mem::take;
use std::net::IpAddr;

use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::Event;
use ringbox_proto::pb::reports::report::Findings;
use ringbox_proto::pb::reports::{Disposition, Dmarc, Report, Row};

use super::{Unreadable, limits, name, phrase};

#[derive(Default)]
struct Draft {
    report: Report,
    /// The numbers of messages, by their rows with that number left out.
    rows: HashMap<Row, u64>,
    row: Row,
    /// The domain of the DKIM or SPF result that is being read, and whether it is a pass.
    result: (String, bool),
}

pub fn read(xml: &str) -> Result<Report, Unreadable> {
    let unfit = |why: &str| Unreadable::Form(phrase(why));
    let mut reader = Reader::from_str(xml);
    let config = reader.config_mut();
    config.check_end_names = false;
    config.allow_unmatched_ends = true;
    config.allow_dangling_amp = true;
    let (mut draft, mut open, mut text) = (Draft::default(), Vec::new(), String::new());
    loop {
        match reader.read_event().map_err(|error| unfit(&error.to_string()))? {
            Event::Start(_) if open.len() == limits::NESTING => return Err(Unreadable::TooLarge),
            Event::Start(tag) => {
                open.push(name(tag.local_name().as_ref()));
                text.clear();
            }
            Event::Text(piece) => text += &piece,
            Event::CData(piece) => text += &piece,
            Event::GeneralRef(reference) => {
                text.extend(reference.resolve_char_ref().ok().flatten());
                text.extend(resolve_xml_entity(&reference));
            }
            Event::End(tag) => {
                let closed = name(tag.local_name().as_ref());
                let Some(depth) = open.iter().rposition(|it| *it == closed) else { continue };
                if closed == "feedback" {
                    return draft.finish().ok_or_else(|| unfit("it names no domain"));
                }
                open.truncate(depth);
                draft.close(open.last().map_or("", String::as_str), &closed, text.trim());
                text.clear();
            }
            Event::Eof => return Err(unfit("it has no whole feedback element")),
            _ => {}
        }
    }
}

impl Draft {
    fn close(&mut self, parent: &str, element: &str, text: &str) {
        let (Self { report, row, result, .. }, is_pass) = (&mut *self, name(text) == "pass");
        match (parent, element) {
            ("report_metadata", "org_name") => report.organisation = phrase(text),
            ("report_metadata", "report_id") => report.id = phrase(text),
            ("date_range", "begin") => report.begin_s = text.parse().unwrap_or_default(),
            ("date_range", "end") => report.end_s = text.parse().unwrap_or_default(),
            ("policy_published", "domain") => report.domain = name(text),
            ("row", "source_ip") => {
                let address = text.parse().map(|it: IpAddr| it.to_canonical().to_string());
                row.address = address.unwrap_or_default();
            }
            ("row", "count") => row.messages = text.parse::<u32>().unwrap_or_default().into(),
            ("policy_evaluated", "dkim") => row.dkim = is_pass,
            ("policy_evaluated", "spf") => row.spf = is_pass,
            ("policy_evaluated", "disposition") => row.set_disposition(match &*name(text) {
                "quarantine" => Disposition::Quarantined,
                "reject" => Disposition::Rejected,
                _ => Disposition::Delivered,
            }),
            ("reason", "type") => {
                row.forwarded |=
                    matches!(&*name(text), "forwarded" | "trusted_forwarder" | "mailing_list");
            }
            ("identifiers", "header_from") => row.author = name(text),
            ("dkim" | "spf", "domain") => result.0 = name(text),
            ("dkim" | "spf", "result") => result.1 = is_pass,
            ("auth_results", "dkim" | "spf") => {
                let (domain, has_passed) = take(result);
                if has_passed && row.vouched_by.is_empty() {
                    row.vouched_by = domain;
                }
            }
            (_, "record") => {
                let mut row = take(row);
                let messages = take(&mut row.messages);
                if messages > 0 {
                    *self.rows.entry(row).or_default() += messages;
                }
            }
            _ => {}
        }
    }

    /// Past the limit, the smallest rows lose their names and are added up, so the totals stay true.
    fn finish(self) -> Option<Report> {
        let mut counted = Vec::from_iter(self.rows);
        sort(&mut counted);
        let mut nameless = HashMap::<Row, u64>::new();
        for (row, messages) in counted.split_off(limits::ROWS.min(counted.len())) {
            let Row { dkim, spf, disposition, .. } = row;
            *nameless.entry(Row { dkim, spf, disposition, ..Row::default() }).or_default() +=
                messages;
        }
        counted.extend(nameless);
        sort(&mut counted);
        let rows = counted.into_iter().map(|(row, messages)| Row { messages, ..row }).collect();
        let report = Report { findings: Some(Findings::Dmarc(Dmarc { rows })), ..self.report };
        (!report.domain.is_empty()).then_some(report)
    }
}

/// The largest first, and in the same order on every node.
fn sort(rows: &mut [(Row, u64)]) {
    fn order((row, messages): &(Row, u64)) -> impl Ord {
        let Row { address, dkim, spf, disposition, author, vouched_by, forwarded, .. } = row;
        (Reverse(messages), address, author, vouched_by, dkim, spf, disposition, forwarded)
    }
    rows.sort_by(|a, b| order(a).cmp(&order(b)));
}
