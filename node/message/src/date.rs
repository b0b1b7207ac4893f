//! The `Date` field, in the many forms that programs write.

use jiff::Timestamp;
use jiff::civil::Date;
use mail_parser::DateTime;

use crate::Header;

/// Zones that RFC 5322 does not name, and that the parsers would take for UTC. Names with several
/// meanings, such as IST, are left out.
const ZONES: [(&str, &str); 8] = [
    ("BST CET MET MEZ WEST", "+0100"),
    ("CEST EET MEST MESZ SAST", "+0200"),
    ("EEST MSK", "+0300"),
    ("AWST HKT SGT", "+0800"),
    ("JST KST", "+0900"),
    ("AEST", "+1000"),
    ("AEDT", "+1100"),
    ("NZST", "+1200"),
];

impl Header<'_> {
    /// `None` if there is no date, or none that can be real.
    pub fn date(self) -> Option<Timestamp> {
        let value = with_numeric_zone(self.first("Date")?);
        if let Ok(iso) = value.parse() {
            return Some(iso);
        }
        let strict = jiff::fmt::rfc2822::DateTimeParser::new().relaxed_weekday(true);
        if let Ok(date) = strict.parse_timestamp(&value) {
            return Some(date);
        }
        if let Ok(date) = jiff::civil::DateTime::strptime("%a %b %e %H:%M:%S %Y", &value) {
            return jiff::tz::Offset::UTC.to_timestamp(date).ok();
        }
        let loose = [value.clone(), format!("{value} +0000")];
        let date = loose.iter().find_map(|text| DateTime::parse_rfc822(text))?;
        // The constructor is what refuses the 31st of February.
        let (year, month, day) = (date.year.cast_signed(), date.month as i8, date.day as i8);
        Date::new(year, month, day).ok().filter(|_| date.is_valid())?;
        Timestamp::from_second(date.to_timestamp()).ok()
    }

    /// The day as it is written, whatever the time and zone (RFC 3501 §6.4.4).
    pub fn day_sent(self) -> Option<Date> {
        let value = String::from_utf8(self.value("Date")?).ok()?;
        let words: Vec<_> =
            value.split([' ', '\t', ',', '-']).filter(|word| !word.is_empty()).collect();
        words.windows(3).take(2).find_map(|words| {
            let format = if words[2].len() == 2 { "%d %b %y" } else { "%d %b %Y" };
            Date::strptime(format, words.join(" ")).ok()
        })
    }
}

/// Only a name straight after the time counts, since one after an offset merely explains it.
fn with_numeric_zone(value: String) -> String {
    let replaced = value.rsplit_once(' ').and_then(|(start, name)| {
        let time = start.split_whitespace().next_back()?;
        let is_time = time.contains(':') && !time.contains(['+', '-']);
        let (_, offset) =
            ZONES.iter().find(|(names, _)| names.split(' ').any(|own| own == name))?;
        is_time.then(|| format!("{start} {offset}"))
    });
    replaced.unwrap_or(value)
}
