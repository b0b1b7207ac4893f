//! Dates in a header, and their parts (RFC 5260 §4). The local zone is UTC on every node.

use jiff::ZonedDateTime;
use jiff::civil::date;
use jiff::fmt::rfc2822::DateTimeParser;
use jiff::tz::{Offset, TimeZone};
use ringbox_message::Header;

use crate::Error;

#[derive(Clone, Copy, Debug)]
pub enum DatePart {
    Formatted(&'static str),
    Julian,
    Iso8601,
}

impl DatePart {
    pub fn named(name: &str) -> Result<Self, String> {
        Ok(Self::Formatted(match name.to_ascii_lowercase().as_str() {
            "year" => "%Y",
            "month" => "%m",
            "day" => "%d",
            "date" => "%Y-%m-%d",
            "hour" => "%H",
            "minute" => "%M",
            "second" => "%S",
            "time" => "%H:%M:%S",
            "std11" => "%a, %d %b %Y %H:%M:%S %z",
            "zone" => "%z",
            "weekday" => "%w",
            "julian" => return Ok(Self::Julian),
            "iso8601" => return Ok(Self::Iso8601),
            _ => return Err(format!("{} is not a part of a date", Error::quote(name))),
        }))
    }

    pub fn of(self, time: &ZonedDateTime) -> String {
        let format = match self {
            Self::Formatted(format) => format,
            Self::Iso8601 if time.offset() == Offset::UTC => "%Y-%m-%dT%H:%M:%SZ",
            Self::Iso8601 => "%Y-%m-%dT%H:%M:%S%:z",
            Self::Julian => {
                return (time.date().duration_since(date(1858, 11, 17)).as_hours() / 24)
                    .to_string();
            }
        };
        time.strftime(format).to_string()
    }
}

/// From `+0130` or `-0800`.
pub fn zone(text: &str) -> Result<TimeZone, String> {
    let digits = text.strip_prefix(['+', '-']).filter(|rest| rest.len() == 4);
    let digits = digits.filter(|rest| rest.bytes().all(|byte| byte.is_ascii_digit()));
    let offset = digits.and_then(|digits| digits.parse::<i32>().ok()).and_then(|number| {
        let seconds = number / 100 * 3600 + number % 100 * 60;
        Offset::from_seconds(if text.starts_with('-') { -seconds } else { seconds }).ok()
    });
    let invalid = || format!("{} is not a zone such as \"+0100\"", Error::quote(text));
    offset.map(TimeZone::fixed).ok_or_else(invalid)
}

/// The date in a field's value, in its own zone. A Received field has it after the last semicolon.
/// Only `Date` is read loosely, since a loose reading finds a date in almost any numbers.
pub fn written_in(field: &str, value: &str) -> Option<ZonedDateTime> {
    let value = value.rsplit(';').next()?.trim();
    let strict = DateTimeParser::new().relaxed_weekday(true).parse_zoned_datetime(value).ok();
    if !field.eq_ignore_ascii_case("date") {
        return strict;
    }
    let instant = Header::new(format!("Date: {value}\r\n").as_bytes()).date()?;
    Some(instant.to_zoned_datetime(strict.map_or(TimeZone::UTC, |it| it.time_zone().clone())))
}
