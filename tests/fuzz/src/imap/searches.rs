//! The keys of SEARCH, and sets of message numbers.

use std::cmp::Ordering;

use imap_codec::CommandCodec;
use imap_codec::decode::Decoder;
use imap_types::sequence::SequenceSet;

use super::numbers::{numbers_of, uid_set};
use super::outcome::{Failure, Outcome};
use super::parse;
use crate::Property;
use crate::input::text;
use crate::mail::{Key, Numbers, Uid};

/// What `*` stands for.
const LAST: u32 = 20;

fn keys(text: &[u8]) -> Outcome<Key> {
    parse::parse(text, |set, _| numbers_of(set, LAST), |modseq| modseq)
}

pub const KEYS: Property = Property {
    name: "a search reads back as it is written, and none that imap-codec takes is malformed",
    seeds: &[
        "OR (UNSEEN FROM \"a \\\" b\") NOT UID 1:*,4 SINCE 1-Feb-2024",
        "CHARSET UTF-8 HEADER X-A {2}\r\né LARGER 10 2:4 KEYWORD $a MODSEQ \"/flags/x\" all 7",
    ],
    words: "(|)| |NOT |OR |ALL|NEW|OLD|DRAFT|BODY |TEXT |TO |SMALLER |SENTON |BEFORE |\"29-Feb-2023\"\
            |{1}\r\n|\"|\\|é|*|:|,|0|9|CHARSET KOI8-R |CHARSET UTF-16 ",
    check: |input| match keys(input) {
        Ok(key) => {
            let first = written(&key);
            match keys(first.as_bytes()) {
                Ok(again) => assert_eq!(written(&again), format!("({first})")),
                // Written out, it has more keys and levels.
                Err(failure) => assert!(format!("{failure:?}").contains("[LIMIT]"), "{failure:?}"),
            }
            true
        }
        Err(Failure::Bad(why)) if !why.contains("[LIMIT]") && !why.contains("is not valid") => {
            // The crate takes a number of a message that starts with 0, which RFC 3501 does not.
            if text(input).split(|c: char| !c.is_ascii_digit()).any(|it| it.starts_with('0')) {
                return false;
            }
            let command = [b"a SEARCH ", input, b"\r\n"].concat();
            let decoded = CommandCodec::default().decode(&command);
            assert!(!matches!(decoded, Ok(([], _))), "{why}");
            false
        }
        Err(_) => false,
    },
};

fn written(key: &Key) -> String {
    let string = |text: &str| format!("{{{}}}\r\n{text}", text.len());
    let each = |keys: &[Key]| Vec::from_iter(keys.iter().map(written)).join(" ");
    let set = |numbers: &Numbers| {
        let ranges =
            numbers.ranges().iter().map(|range| format!("{}:{}", range.start(), range.end()));
        Vec::from_iter(ranges).join(",")
    };
    let day = |order: &Ordering, day: &jiff::civil::Date| {
        format!("{} {}", if order.is_lt() { "BEFORE" } else { "ON" }, day.strftime("%d-%b-%Y"))
    };
    match key {
        Key::And(keys) if keys.is_empty() => "ALL".to_owned(),
        Key::And(keys) => format!("({})", each(keys)),
        Key::Or(keys) => format!("OR {}", each(keys)),
        Key::Not(key) => format!("NOT {}", written(key)),
        Key::Worded { exact, .. } => written(exact),
        Key::Number(numbers) => set(numbers),
        Key::Uid(numbers) => format!("UID {}", set(numbers)),
        Key::Flag(flag) => flag.name()[1..].to_owned(),
        Key::Keyword(word) => format!("KEYWORD {}", string(word)),
        Key::Recent => "RECENT".to_owned(),
        Key::ChangedAfter(number) => format!("MODSEQ {}", number + 1),
        Key::Size(Ordering::Less, size) => format!("SMALLER {size}"),
        Key::Size(_, size) => format!("LARGER {size}"),
        Key::Received(order, date) => day(order, date),
        Key::Sent(order, date) => format!("SENT{}", day(order, date)),
        Key::Field(name, text) => format!("HEADER {} {}", string(name), string(text)),
        Key::Body(text) => format!("BODY {}", string(text)),
        Key::Text(text) => format!("TEXT {}", string(text)),
    }
}

pub const NUMBERS: Property = Property {
    name: "a set holds just the numbers that it names, in ranges that ascend and do not touch",
    seeds: &["9,3:1,2,25:*"],
    words: ",1|,7:5|,*|:|,|1|2|0|,4294967295",
    check: |input| {
        let text = text(input);
        let Ok(set) = text.parse::<SequenceSet>() else { return false };
        let numbers = numbers_of(&set, LAST);
        let value = |end: &str| if end == "*" { LAST } else { end.parse().unwrap() };
        let named = Vec::from_iter(text.split(',').map(|range| {
            let (one, other) = range.split_once(':').unwrap_or((range, range));
            value(one).min(value(other))..=value(one).max(value(other))
        }));
        let mut held = Vec::new();
        for number in (1..40).chain(u32::MAX - 1..=u32::MAX) {
            assert_eq!(numbers.contains(number), named.iter().any(|it| it.contains(&number)));
            held.extend(numbers.contains(number).then_some(number));
        }
        assert!(numbers.ranges().windows(2).all(|pair| *pair[0].end() < pair[1].start() - 1));
        assert_eq!(Some(numbers.highest()), named.iter().map(|range| *range.end()).max());
        if let Ok(again) = uid_set(held.iter().copied().map(Uid)).parse() {
            let again = numbers_of(&again, LAST);
            assert_eq!(Vec::from_iter(again.ranges().iter().cloned().flatten()), held);
        }
        true
    },
};
