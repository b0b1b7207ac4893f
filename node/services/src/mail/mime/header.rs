//! The header of a message or of a part: its fields, and their values as text.

use std::sync::OnceLock;

use bytes::Bytes;
use jiff::Timestamp;
use mail_parser::parsers::MessageStream;
use mail_parser::{DateTime, HeaderValue};
use ringbox_proto::api::mail::Person;

use super::{charset, parameters::Parameters, transfer};

/// The longest encoded word that is looked for. RFC 2047 allows 75 bytes; senders go far past it.
const WORD_BYTES: usize = 4096;
/// How much of one field is decoded, and how many fields of one name are read as addresses.
const VALUE_BYTES: usize = 64 << 10;
const ADDRESS_FIELDS: usize = 200;
/// More encoded words than this that open, with none closing, are no sender's slip.
const UNCLOSED_WORDS: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct Header {
    raw: Bytes,
    /// The charset that `Content-Type` names, once it has been needed.
    label: OnceLock<Option<String>>,
}

pub struct HeaderField<'a> {
    pub name: &'a str,
    /// Still folded and encoded.
    pub value: &'a [u8],
    /// The whole field, with its line ends.
    pub raw: &'a [u8],
}

impl Header {
    /// Splits a message or a part into its header and its body.
    ///
    /// The header ends at the first blank line. If that is missing, or lines before it are plainly
    /// text, the header ends after its last field, so that no text is hidden.
    pub fn split(raw: &Bytes) -> (Self, Bytes) {
        let (mut end, mut at, mut strays) = (0, 0, 0);
        for line in raw.split_inclusive(|byte| *byte == b'\n') {
            let goes_on = end == at && at > 0 && matches!(line[0], b' ' | b'\t');
            at += line.len();
            if matches!(line, b"\n" | b"\r\n") {
                end = if strays == 0 { at } else { end };
                break;
            } else if goes_on || name_of(line).is_some() {
                (end, strays) = (at, 0);
            } else {
                strays += 1;
                if strays > 3 || line.starts_with(b"--") {
                    break;
                }
            }
        }
        (Self::new(raw.slice(..end)), raw.slice(end..))
    }

    /// From header fields alone, such as a [`Head`](crate::mail::Head)'s.
    pub fn new(raw: Bytes) -> Self {
        Self { raw, label: OnceLock::new() }
    }

    /// With its blank line, if it has one.
    pub fn raw(&self) -> &Bytes {
        &self.raw
    }

    /// Whether a blank line ends it.
    pub fn is_closed(&self) -> bool {
        self.blank_line_bytes() > 0
    }

    /// Whether it is fields and a blank line and nothing else, so that all readers agree on it.
    pub fn is_regular(&self) -> bool {
        let fields: usize = self.fields().map(|field| field.raw.len()).sum();
        self.is_closed() && fields + self.blank_line_bytes() == self.raw.len()
    }

    pub fn fields(&self) -> impl Iterator<Item = HeaderField<'_>> {
        let mut rest = &self.raw[..];
        let folded_lines = std::iter::from_fn(move || {
            let ends = |pair: &[u8]| pair[0] == b'\n' && !matches!(pair[1], b' ' | b'\t');
            let line;
            (line, rest) =
                rest.split_at(rest.windows(2).position(ends).map_or(rest.len(), |at| at + 1));
            (!line.is_empty()).then_some(line)
        });
        folded_lines.filter_map(|raw| {
            let (name, colon) = name_of(raw)?;
            Some(HeaderField { name, value: &raw[colon + 1..], raw })
        })
    }

    /// Empty if there is none.
    pub fn subject(&self) -> String {
        decode_words(&self.first("Subject").unwrap_or_default())
    }

    /// The name and the decoded value of each field of this name, or of every field.
    pub fn texts(&self, name: Option<&str>) -> impl Iterator<Item = (&str, String)> {
        self.fields()
            .filter(move |field| name.is_none_or(|name| field.name.eq_ignore_ascii_case(name)))
            .map(|field| (field.name, decode_words(&self.unfold(field.value))))
    }

    /// Everyone in the fields of this name, with groups opened.
    pub fn people(&self, name: &str) -> Vec<Person> {
        self.values(name)
            .take(ADDRESS_FIELDS)
            .flat_map(|value| people_in(&self.unfold(value)))
            .collect()
    }

    /// The message ids in a field, without their angle brackets.
    pub fn ids(&self, name: &str) -> Vec<String> {
        let value = self.first(name).unwrap_or_default();
        let bracketed = value.split('<').skip(1).filter_map(|rest| Some(rest.split_once('>')?.0));
        let ids: Vec<&str> = match value.contains('<') {
            true => bracketed.collect(),
            false => value.split_whitespace().filter(|word| word.contains('@')).collect(),
        };
        let whole =
            ids.into_iter().map(|id| id.replace(|c: char| c.is_whitespace() || c.is_control(), ""));
        whole.filter(|id| !id.is_empty()).collect()
    }

    /// `None` if there is no date, or none that can be real.
    pub fn date(&self) -> Option<Timestamp> {
        let value = self.first("Date")?;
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
        jiff::civil::Date::new(year, month, day).ok().filter(|_| date.is_valid())?;
        Timestamp::from_second(date.to_timestamp()).ok()
    }

    pub(super) fn parameters(&self, name: &str) -> Parameters {
        Parameters::parse(&self.first(name).unwrap_or_default())
    }

    /// The first field of this name, unfolded, with its encoded words as they are.
    pub(super) fn first(&self, name: &str) -> Option<String> {
        self.values(name).next().map(|value| self.unfold(value))
    }

    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        self.fields()
            .filter(move |field| field.name.eq_ignore_ascii_case(name))
            .map(|field| field.value)
    }

    /// Raw 8-bit text that is not UTF-8 is most likely in the charset of the body.
    fn unfold(&self, value: &[u8]) -> String {
        let find_label = || {
            let content_type = String::from_utf8_lossy(cut(self.values("Content-Type").next()?));
            Parameters::parse(&content_type).get("charset")
        };
        let label = std::str::from_utf8(value)
            .err()
            .and_then(|_| self.label.get_or_init(find_label).as_deref());
        let text = charset::decode(cut(value).trim_ascii(), label);
        text.replace(['\r', '\n'], "").replace('\t', " ")
    }

    fn blank_line_bytes(&self) -> usize {
        let last = self.raw.split_inclusive(|byte| *byte == b'\n').next_back();
        last.filter(|line| matches!(*line, b"\n" | b"\r\n")).map_or(0, <[u8]>::len)
    }
}

/// Reads a list such as `Ann <ann@a.test>, bob@b.test`, which is on one line.
fn people_in(text: &str) -> Vec<Person> {
    let mut line = format!("{text}\n");
    if has_many_unclosed_words(line.as_bytes()) {
        line = line.replace("=?", "= ?");
    }
    let HeaderValue::Address(list) = MessageStream::new(line.as_bytes()).parse_address() else {
        return Vec::new();
    };
    let people = list.iter().map(|person| Person {
        name: decode_words(person.name().unwrap_or_default()),
        address: one_line(person.address().unwrap_or_default()),
    });
    people.filter(|person| *person != Person::default()).collect()
}

/// Text for which this holds must not be given to `mail-parser` as addresses. It reads on to the end
/// from each such word, which takes minutes for a megabyte of them.
pub fn has_many_unclosed_words(text: &[u8]) -> bool {
    let mut unclosed = 0;
    text.windows(2).any(|pair| {
        unclosed = if pair == b"?=" { 0 } else { unclosed + usize::from(pair == b"=?") };
        unclosed > UNCLOSED_WORDS
    })
}

fn cut(value: &[u8]) -> &[u8] {
    &value[..value.len().min(VALUE_BYTES)]
}

/// The name of the field that this line starts, and where its colon is.
fn name_of(line: &[u8]) -> Option<(&str, usize)> {
    let colon = line.iter().position(|byte| *byte == b':')?;
    let name = line[..colon].trim_ascii_end();
    let is_name = !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
    Some((std::str::from_utf8(name).ok().filter(|_| is_name)?, colon))
}

pub fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ").trim().to_owned()
}

/// Decodes RFC 2047 words. Neighbours in one charset are joined before they are decoded, since
/// senders split characters between them.
pub(super) fn decode_words(mut rest: &str) -> String {
    let mut text = String::new();
    while let Some(start) = rest.find("=?") {
        let Some((label, mut bytes, after)) = encoded_word(&rest[start..]) else {
            text.push_str(&rest[..start + 2]);
            rest = &rest[start + 2..];
            continue;
        };
        text.push_str(&rest[..start]);
        rest = after;
        // Each word of ISO-2022 ends with an escape, and two escapes in a row are an error.
        while let Some((next_label, more, after)) = encoded_word(rest.trim_start()) {
            rest = rest.trim_start();
            if !next_label.eq_ignore_ascii_case(label) || bytes.ends_with(b"\x1b(B") {
                break;
            }
            bytes.extend(more);
            rest = after;
        }
        text.push_str(&charset::decode(&bytes, Some(label)));
    }
    text.push_str(rest);
    one_line(&text)
}

/// The charset and bytes of the encoded word that `text` starts with, and what follows it.
fn encoded_word(text: &str) -> Option<(&str, Vec<u8>, &str)> {
    let near = &text[..text.floor_char_boundary(WORD_BYTES)];
    let (label, rest) = near.strip_prefix("=?")?.split_once('?')?;
    let (encoding, rest) = rest.split_once('?').filter(|(encoding, _)| encoding.len() == 1)?;
    // Giving up where another word opens keeps a run of unclosed ones from being read many times.
    let mut marks = rest.match_indices('?').map(|(at, _)| rest.split_at(at));
    let (data, rest) = marks.find(|(data, rest)| rest.starts_with("?=") || data.ends_with('='))?;
    let rest = rest.strip_prefix("?=")?;
    let mut bytes = Vec::new();
    match encoding {
        "B" | "b" => bytes = transfer::base64(data.as_bytes()),
        "Q" | "q" => transfer::unescape(data.replace('_', " ").as_bytes(), b'=', &mut bytes),
        _ => return None,
    }
    Some((label.split('*').next()?, bytes, &text[near.len() - rest.len()..]))
}
