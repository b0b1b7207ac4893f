//! `mail vacation`: the holiday reply.

use std::path::PathBuf;

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;
use ringbox_proto::api::rules::Vacation;

use crate::cli::session::Session;
use crate::cli::{input, output};
use crate::{Error, Request, Result};

const VACATION: &str = "/mail/vacation";
const END_OF_DAY: Time = Time::constant(23, 59, 59, 0);

#[derive(clap::Subcommand, Default)]
pub enum Command {
    /// Show the reply, and whether it is being sent
    #[default]
    Show,
    /// Answer each sender once
    #[command(after_help = "\
What is left out stays as it was, but for the days of a holiday that is over or was turned off.

Example:
  ringbox mail vacation on --until 2031-07-14 --text 'I am back on 15 July.'")]
    On(Change),
    /// Stop answering, and keep the text
    Off,
}

#[derive(clap::Args)]
pub struct Change {
    /// If it is empty, the reply takes the subject of the message that it answers
    #[arg(long, short, allow_hyphen_values = true)]
    subject: Option<String>,
    #[arg(long, allow_hyphen_values = true)]
    text: Option<String>,
    /// Read the text from this file, or - for the standard input
    #[arg(long, conflicts_with = "text")]
    file: Option<PathBuf>,
    /// The first day in this machine's time zone, such as 2031-07-01; an RFC 3339 instant; or ''
    #[arg(long, value_name = "WHEN", value_parser = |text: &str| when(text, Time::MIN, TimeZone::system()))]
    from: Option<String>,
    /// The last day; an instant; or '' for no end
    #[arg(long, value_name = "WHEN", value_parser = |text: &str| when(text, END_OF_DAY, TimeZone::system()))]
    until: Option<String>,
}

impl Command {
    pub async fn execute(self, session: &Session) -> Result<()> {
        let client = session.client()?;
        let read = Request::get(VACATION);
        let vacation = match self {
            Self::Show => return session.show(client.json(&read).await?, describe),
            Self::On(change) => change.apply(client.fetch(&read).await?)?,
            Self::Off => {
                let mut vacation: Vacation = client.fetch(&read).await?;
                vacation.enabled = false;
                vacation
            }
        };
        let reply = client.json(&Request::put(VACATION).json(&vacation).repeatable()).await?;
        session.show(reply, describe)
    }
}

impl Change {
    fn apply(self, mut vacation: Vacation) -> Result<Vacation> {
        if !vacation.enabled || is_over(&vacation) {
            (vacation.from, vacation.until) = (None, None);
        }
        let text = self.file.as_deref().map(input::text).transpose()?.or(self.text);
        vacation.enabled = true;
        vacation.text = text.unwrap_or(vacation.text);
        vacation.subject = self.subject.unwrap_or(vacation.subject);
        vacation.from = self.from.or(vacation.from).filter(|it| !it.is_empty());
        vacation.until = self.until.or(vacation.until).filter(|it| !it.is_empty());
        if vacation.text.trim().is_empty() {
            Err(Error::Invalid("the reply needs a text; pass --text or --file".to_owned()))
        } else if is_over(&vacation) {
            Err(Error::Invalid("--until is in the past".to_owned()))
        } else {
            Ok(vacation)
        }
    }
}

/// What the ring is told. It would read a bare day in UTC, so a day becomes `time` of it in `zone`.
fn when(text: &str, time: Time, zone: TimeZone) -> Result<String, String> {
    if text.is_empty() || text.parse::<Timestamp>().is_ok() {
        return Ok(text.to_owned());
    }
    let day = Date::strptime("%Y-%m-%d", text).ok().filter(|day| day.to_string() == text);
    day.and_then(|day| day.to_datetime(time).to_zoned_datetime(zone).ok())
        .map(|local| local.strftime("%Y-%m-%dT%H:%M:%S%:z").to_string())
        .ok_or_else(|| "write it like 2031-07-01 or 2031-07-01T18:00:00Z".to_owned())
}

/// As the ring reads it.
fn instant(stored: &Option<String>, time: Time) -> Option<Timestamp> {
    when(stored.as_deref()?, time, TimeZone::UTC).ok()?.parse().ok()
}

fn is_over(vacation: &Vacation) -> bool {
    instant(&vacation.until, END_OF_DAY).is_some_and(|end| end < Timestamp::now())
}

fn describe(vacation: Vacation) -> String {
    let (from, until) = (instant(&vacation.from, Time::MIN), instant(&vacation.until, END_OF_DAY));
    let state = match vacation.enabled {
        false => return "The holiday reply is off.".to_owned(),
        true if is_over(&vacation) => "has ended",
        true if from.is_some_and(|start| start > Timestamp::now()) => "has not begun",
        true => "is on",
    };
    let fields = [
        ("From", from.map(output::time)),
        ("Until", until.map(output::time)),
        ("Subject", Some(vacation.subject).filter(|it| !it.is_empty())),
    ];
    let fields = fields.into_iter().filter_map(|(name, it)| Some(format!("{name}: {}\n", it?)));
    format!("The holiday reply {state}.\n{}\n{}", String::from_iter(fields), vacation.text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_is_the_users_own_and_a_time_needs_its_offset() {
        let until = |text| when(text, END_OF_DAY, TimeZone::fixed(jiff::tz::offset(2)));
        assert_eq!(until("2031-07-14").unwrap(), "2031-07-14T23:59:59+02:00");
        assert_eq!(until("2031-07-14T08:00:00Z").unwrap(), "2031-07-14T08:00:00Z");
        for text in ["2031-07-14T08:00", "14.07.2031", "31-07-14", "2031-02-30"] {
            assert!(until(text).is_err(), "{text}");
        }
    }
}
