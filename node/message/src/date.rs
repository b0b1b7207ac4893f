//! The `Date` field, in the many forms that programs write.

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::Offset;

use crate::Header;

/// Zones by their minutes east of UTC. Any other name counts as UTC (RFC 5322 §4.3), and so do those
/// with several meanings, such as IST.
const ZONES: [(&str, i32); 23] = [
    ("hst", -600),
    ("akst", -540),
    ("pst akdt", -480),
    ("mst pdt", -420),
    ("cst mdt", -360),
    ("est cdt", -300),
    ("edt", -240),
    ("nst", -210),
    ("adt brt art", -180),
    ("ndt", -150),
    ("bst cet met mez west wat", 60),
    ("cest cedt eet mest mesz metdst sast cat", 120),
    ("eest eedt msk eat idt trt", 180),
    ("msd", 240),
    ("pkt", 300),
    ("ict wib", 420),
    ("awst hkt sgt myt pht", 480),
    ("jst kst", 540),
    ("acst", 570),
    ("aest", 600),
    ("aedt", 660),
    ("nzst", 720),
    ("nzdt", 780),
];

/// In English, and as programs write them that follow their user's language. Three letters are enough.
const MONTHS: [&str; 12] = [
    "january januar janvier enero gennaio jänner",
    "february februar février febrero fevereiro",
    "march märz mrz mars marzo maart mrt",
    "april avril abril",
    "may mai mayo maggio mei maj",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto",
    "september septembre settembre",
    "october oktober octobre ottobre outubro",
    "november novembre",
    "december dezember décembre diciembre",
];

impl Header<'_> {
    /// `None` if there is no date, or none that can be real.
    pub fn date(self) -> Option<Timestamp> {
        let value = self.first("Date")?;
        value.parse().ok().or_else(|| Written::read(&value.to_lowercase()).timestamp())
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

/// The pieces of a date, in whatever order they came.
#[derive(Default)]
struct Written<'a> {
    month: Option<i8>,
    /// The day and the year, and the month if it has no name.
    numbers: Vec<&'a str>,
    /// With slashes, the month comes before the day.
    has_slashes: bool,
    time: Option<&'a str>,
    is_afternoon: Option<bool>,
    /// In minutes. A name after an offset merely explains it.
    offset: Option<i32>,
    named_zone: Option<i32>,
}

impl<'a> Written<'a> {
    fn read(value: &'a str) -> Self {
        let mut written = Self::default();
        for word in value.split([' ', ',', ';', '(', ')', '"']).filter(|word| !word.is_empty()) {
            match word
                .split_once('t')
                .filter(|(day, _)| day.ends_with(|c: char| c.is_ascii_digit()))
            {
                Some((day, time)) if time.contains(':') => {
                    written.word(day);
                    written.word(time);
                }
                _ => written.word(word),
            }
        }
        written
    }

    fn word(&mut self, mut word: &'a str) {
        let has_day = self.numbers.len() + usize::from(self.month.is_some()) >= 3;
        let end = word.find(|c: char| !c.is_ascii_digit() && !matches!(c, ':' | '.'));
        let (digits, rest) = word.split_at(end.unwrap_or(word.len()));
        if self.time.is_none() && (digits.contains(':') || (has_day && digits.contains('.'))) {
            (self.time, word) = (Some(digits), rest);
        }
        let signed =
            word.trim_start_matches("gmt").trim_start_matches("utc").trim_start_matches("ut");
        if signed.starts_with(['+', '-']) {
            self.offset = self.offset.or_else(|| offset(signed));
            return;
        }
        match word.trim_end_matches('.') {
            "am" | "a.m" => self.is_afternoon = Some(false),
            "pm" | "p.m" => self.is_afternoon = Some(true),
            "dst" => self.named_zone = self.named_zone.map(|minutes| minutes + 60),
            "gmt" | "utc" | "ut" | "z" => self.named_zone = self.named_zone.or(Some(0)),
            _ if has_day => self.zone(word),
            _ => {
                self.has_slashes |= word.contains('/');
                word.split(['-', '/', '.']).for_each(|piece| self.piece(piece));
            }
        }
    }

    fn piece(&mut self, piece: &'a str) {
        let number = ["st", "nd", "rd", "th"].iter().find_map(|end| piece.strip_suffix(end));
        let number = number.unwrap_or(piece);
        let starts = |names: &&str| names.split(' ').any(|name| name.starts_with(piece));
        if !number.is_empty() && number.bytes().all(|byte| byte.is_ascii_digit()) {
            self.numbers.push(number);
        } else if let Some(month) = MONTHS.iter().position(starts).filter(|_| piece.len() >= 3) {
            // The last one counts, since `mar` is also a Tuesday.
            self.month = Some(month as i8 + 1);
        } else {
            self.zone(piece);
        }
    }

    fn zone(&mut self, name: &str) {
        let zone = ZONES.iter().find(|(names, _)| names.split(' ').any(|own| own == name));
        self.named_zone = self.named_zone.or(zone.map(|(_, minutes)| *minutes));
    }

    fn timestamp(&self) -> Option<Timestamp> {
        let offset =
            Offset::from_seconds(60 * self.offset.or(self.named_zone).unwrap_or(0)).ok()?;
        offset.to_timestamp(self.day()?.to_datetime(self.time_of_day()?)).ok()
    }

    fn day(&self) -> Option<Date> {
        let small = |number: &str| number.parse::<i8>().ok();
        let (year, month, day) = match (self.month, &self.numbers[..]) {
            (Some(month), [year, day]) if year.len() == 4 => (year, month, day),
            (Some(month), [day, year]) => (year, month, day),
            (None, [year, month, day]) if year.len() == 4 => (year, small(month)?, day),
            (None, [month, day, year]) if self.has_slashes && small(month)? <= 12 => {
                (year, small(month)?, day)
            }
            (None, [day, month, year]) => (year, small(month)?, day),
            _ => return None,
        };
        // RFC 5322 §4.3. Some programs wrote the year 2001 as 101.
        let year = match year.parse::<i16>().ok()? {
            short @ ..50 => short + 2000,
            short @ ..1000 => short + 1900,
            year => year,
        };
        Date::new(year, month, small(day)?).ok()
    }

    fn time_of_day(&self) -> Option<Time> {
        let mut numbers = self.time.unwrap_or("0:0").split([':', '.']).map(str::parse::<i8>);
        let (hour, minute) = (numbers.next()?.ok()?, numbers.next()?.ok()?);
        let second = numbers.next().unwrap_or(Ok(0)).ok().filter(|second| *second <= 60)?;
        let hour = match self.is_afternoon {
            Some(is_afternoon) if hour <= 12 => hour % 12 + 12 * i8::from(is_afternoon),
            _ => hour,
        };
        Time::new(hour, minute, second.min(59), 0).ok()
    }
}

/// The minutes of `+0200`, `+02:00`, `+200` or `+2`.
fn offset(signed: &str) -> Option<i32> {
    let digits = signed.trim_start_matches(['+', '-']).replace(':', "");
    let number = i32::from(digits.parse::<u16>().ok()?);
    let minutes = if digits.len() <= 2 { number * 60 } else { number / 100 * 60 + number % 100 };
    (minutes < 24 * 60).then_some(if signed.starts_with('-') { -minutes } else { minutes })
}
