//! Parses the arguments of SEARCH (RFC 3501, section 6.4.4).

use std::cmp::Ordering::{Equal, Greater, Less};

use encoding_rs::{Encoding, UTF_8};
use imap_types::sequence::SequenceSet;
use jiff::civil::Date;
use ringbox_proto::limits::imap as limits;
use ringbox_services::mail::{Flag, Key, Numbers, fold};
use ringbox_store::Field;

use crate::numbers::Numbering;
use crate::outcome::{Failure, Outcome};
use crate::request::Arguments;

/// `numbers` says what a set stands for in the selected mailbox. `changed_after` gives the number in
/// the change log that a mod-sequence stands for.
pub fn parse(
    text: &[u8],
    numbers: impl Fn(&SequenceSet, Numbering) -> Numbers,
    changed_after: impl Fn(u64) -> u64,
) -> Outcome<Key> {
    let (rest, changed_after) = (Arguments(text), &changed_after);
    let mut parser = Parser { rest, charset: UTF_8, keys: 0, numbers, changed_after };
    if parser.rest.take_word("CHARSET") {
        let label = parser.rest.string()?;
        // The web takes US-ASCII to mean Windows-1252; a mail program that slips sends UTF-8.
        if !label.eq_ignore_ascii_case(b"US-ASCII") {
            let unknown = || Failure::no("BADCHARSET (US-ASCII UTF-8)", "the charset is not known");
            parser.charset = Encoding::for_label_no_replacement(&label).ok_or_else(unknown)?;
        }
    }
    let key = parser.list(0)?;
    if parser.rest.0.is_empty() { Ok(key) } else { Err(Failure::bad("a ) has no ( before it")) }
}

struct Parser<'a, N> {
    rest: Arguments<'a>,
    charset: &'static Encoding,
    keys: usize,
    numbers: N,
    changed_after: &'a dyn Fn(u64) -> u64,
}

impl<N: Fn(&SequenceSet, Numbering) -> Numbers> Parser<'_, N> {
    /// One key or more, up to a closing parenthesis or the end.
    fn list(&mut self, depth: usize) -> Outcome<Key> {
        let mut keys = vec![self.key(depth)?];
        while !matches!(self.rest.peek(), None | Some(b')')) {
            keys.push(self.key(depth)?);
        }
        Ok(Key::And(keys))
    }

    fn key(&mut self, depth: usize) -> Outcome<Key> {
        self.keys += 1;
        if depth > limits::SEARCH_DEPTH || self.keys > limits::SEARCH_KEYS {
            let (keys, depth) = (limits::SEARCH_KEYS, limits::SEARCH_DEPTH);
            let why = format!("[LIMIT] a search has at most {keys} keys, nested {depth} deep");
            return Err(Failure::bad(why));
        }
        if self.rest.take(b'(') {
            let inside = self.list(depth + 1)?;
            return if self.rest.take(b')') {
                Ok(inside)
            } else {
                Err(Failure::bad("a ( is not closed"))
            };
        }
        match self.rest.keyword()?.as_str() {
            "NOT" => Ok(self.key(depth + 1)?.negated()),
            "OR" => Ok(Key::Or(vec![self.key(depth + 1)?, self.key(depth + 1)?])),
            word => self.leaf(word),
        }
    }

    fn leaf(&mut self, word: &str) -> Outcome<Key> {
        let flag = |word| Flag::ALL.into_iter().find(|f| f.name()[1..].eq_ignore_ascii_case(word));
        if let Some(flag) = flag(word) {
            return Ok(Key::Flag(flag));
        } else if let Some(flag) = word.strip_prefix("UN").and_then(flag) {
            return Ok(Key::Flag(flag).negated());
        }
        let header = |text| Key::Field(word.to_owned(), text);
        Ok(match word {
            "ALL" => Key::And(Vec::new()),
            "RECENT" => Key::Recent,
            "OLD" => Key::Recent.negated(),
            "NEW" => Key::And(vec![Key::Recent, Key::Flag(Flag::Seen).negated()]),
            "KEYWORD" => Key::Keyword(self.text()?),
            "UNKEYWORD" => Key::Keyword(self.text()?).negated(),
            "LARGER" => Key::Size(Greater, self.rest.number()?),
            "SMALLER" => Key::Size(Less, self.rest.number()?),
            "BEFORE" => Key::Received(Less, self.date()?),
            "ON" => Key::Received(Equal, self.date()?),
            "SINCE" => Key::Received(Less, self.date()?).negated(),
            "SENTBEFORE" => Key::Sent(Less, self.date()?),
            "SENTON" => Key::Sent(Equal, self.date()?),
            "SENTSINCE" => Key::Sent(Less, self.date()?).negated(),
            "BCC" | "CC" | "TO" => self.worded(Field::To, header)?,
            "FROM" => self.worded(Field::From, header)?,
            "SUBJECT" => self.worded(Field::Title, header)?,
            "HEADER" => Key::Field(self.text()?, self.text()?),
            "BODY" => self.worded(Field::Body, Key::Body)?,
            "TEXT" => self.worded(Field::Any, Key::Text)?,
            "MODSEQ" => self.modseq()?,
            "UID" => Key::Uid((self.numbers)(&self.rest.set()?, Numbering::Uid)),
            _ => {
                let unknown = |_| Failure::bad(format!("{word:.40} is not a search key"));
                Key::Number((self.numbers)(&word.parse().map_err(unknown)?, Numbering::Sequence))
            }
        })
    }

    /// MODSEQ may name one flag's own mod-sequence. The message's stands for them all (RFC 7162,
    /// section 3.1.5).
    fn modseq(&mut self) -> Outcome<Key> {
        if matches!(self.rest.peek(), Some(b'"' | b'{')) {
            self.rest.string()?;
            self.rest.word()?;
        }
        let least: u64 = self.rest.number()?;
        Ok(Key::ChangedAfter((self.changed_after)(least.saturating_sub(1))))
    }

    fn worded(&mut self, field: Field, exact: impl FnOnce(String) -> Key) -> Outcome<Key> {
        let typed = self.typed()?;
        Ok(Key::Worded { field, exact: Box::new(exact(fold(&typed))), typed })
    }

    fn text(&mut self) -> Outcome<String> {
        Ok(fold(&self.typed()?))
    }

    fn typed(&mut self) -> Outcome<String> {
        let bytes = self.rest.string()?;
        let text = self.charset.decode_without_bom_handling_and_without_replacement(&bytes);
        let invalid = || Failure::bad(format!("a string is not valid {}", self.charset.name()));
        Ok(text.ok_or_else(invalid)?.into_owned())
    }

    fn date(&mut self) -> Outcome<Date> {
        Date::strptime("%d-%b-%Y", self.rest.string()?)
            .map_err(|_| Failure::bad("a date is a real day, written like 1-Feb-2024"))
    }
}
