//! Parses the arguments of SEARCH (RFC 3501, section 6.4.4).

use std::cmp::Ordering::{Equal, Greater, Less};

use encoding_rs::{Encoding, UTF_8};
use imap_types::sequence::SequenceSet;
use jiff::civil::Date;
use ringbox_proto::limits::imap as limits;
use ringbox_services::mail::{Flag, Key, Numbers, fold};
use ringbox_store::Field;

use crate::connection::Literal;
use crate::numbers::Numbering;
use crate::outcome::{Failure, Outcome};
use crate::request::split_quoted;

/// `numbers` says what a set stands for in the selected mailbox.
pub fn parse(text: &[u8], numbers: impl Fn(&SequenceSet, Numbering) -> Numbers) -> Outcome<Key> {
    let mut parser = Parser { rest: text, charset: UTF_8, keys: 0, numbers };
    if text.get(..8).is_some_and(|start| start.eq_ignore_ascii_case(b"CHARSET ")) {
        parser.word()?;
        let label = parser.bytes()?;
        // The web takes US-ASCII to mean Windows-1252; a mail program that slips sends UTF-8.
        if !label.eq_ignore_ascii_case(b"US-ASCII") {
            let unknown = || Failure::no("BADCHARSET (US-ASCII UTF-8)", "the charset is not known");
            parser.charset = Encoding::for_label_no_replacement(&label).ok_or_else(unknown)?;
        }
    }
    let key = parser.list(0)?;
    if parser.rest.is_empty() { Ok(key) } else { Err(Failure::bad("a ) has no ( before it")) }
}

struct Parser<'a, N> {
    rest: &'a [u8],
    charset: &'static Encoding,
    keys: usize,
    numbers: N,
}

impl<'a, N: Fn(&SequenceSet, Numbering) -> Numbers> Parser<'a, N> {
    /// One key or more, up to a closing parenthesis or the end.
    fn list(&mut self, depth: usize) -> Outcome<Key> {
        let mut keys = vec![self.key(depth)?];
        while !matches!(self.peek(), None | Some(b')')) {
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
        if self.take(b'(') {
            let inside = self.list(depth + 1)?;
            return if self.take(b')') {
                Ok(inside)
            } else {
                Err(Failure::bad("a ( is not closed"))
            };
        }
        match self.word()?.to_ascii_uppercase().as_str() {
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
            "LARGER" => Key::Size(Greater, self.number()?),
            "SMALLER" => Key::Size(Less, self.number()?),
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
            "UID" => {
                let set = self.word()?.parse().map_err(|_| Failure::bad("UID takes a set"))?;
                Key::Uid((self.numbers)(&set, Numbering::Uid))
            }
            _ => {
                let unknown = |_| Failure::bad(format!("{word:.40} is not a search key"));
                Key::Number((self.numbers)(&word.parse().map_err(unknown)?, Numbering::Sequence))
            }
        })
    }

    fn peek(&mut self) -> Option<u8> {
        self.rest = self.rest.trim_ascii_start();
        self.rest.first().copied()
    }

    fn take(&mut self, sign: u8) -> bool {
        let found = self.peek() == Some(sign);
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    fn word(&mut self) -> Outcome<&'a str> {
        self.peek();
        let length = self.rest.iter().take_while(|byte| !b" ()\"{".contains(byte)).count();
        let (word, rest) = self.rest.split_at(length);
        self.rest = rest;
        let word = str::from_utf8(word).ok().filter(|word| !word.is_empty());
        word.ok_or_else(|| Failure::bad("a search key or its argument is missing"))
    }

    /// A word, a quoted string or a literal.
    fn bytes(&mut self) -> Outcome<Vec<u8>> {
        let string = match self.peek() {
            Some(b'"') => split_quoted(self.rest),
            Some(b'{') => split_literal(self.rest),
            _ => return Ok(self.word()?.into()),
        };
        let (value, rest) = string.ok_or_else(|| Failure::bad("a string is not closed"))?;
        self.rest = rest;
        Ok(value)
    }

    fn worded(&mut self, field: Field, exact: impl FnOnce(String) -> Key) -> Outcome<Key> {
        let typed = self.typed()?;
        Ok(Key::Worded { field, exact: Box::new(exact(fold(&typed))), typed })
    }

    fn text(&mut self) -> Outcome<String> {
        Ok(fold(&self.typed()?))
    }

    fn typed(&mut self) -> Outcome<String> {
        let bytes = self.bytes()?;
        let text = self.charset.decode_without_bom_handling_and_without_replacement(&bytes);
        let invalid = || Failure::bad(format!("a string is not valid {}", self.charset.name()));
        Ok(text.ok_or_else(invalid)?.into_owned())
    }

    fn number(&mut self) -> Outcome<u64> {
        self.word()?.parse().map_err(|_| Failure::bad("a size is a number of bytes"))
    }

    fn date(&mut self) -> Outcome<Date> {
        Date::strptime("%d-%b-%Y", self.bytes()?)
            .map_err(|_| Failure::bad("a date is a real day, written like 1-Feb-2024"))
    }
}

fn split_literal(text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let (line, rest) = text.split_at(text.iter().position(|&byte| byte == b'\r')?);
    let (_, literal) = Literal::announced_by(line).filter(|(before, _)| before.is_empty())?;
    let (value, rest) =
        rest.strip_prefix(b"\r\n")?.split_at_checked(literal.bytes.try_into().ok()?)?;
    Some((value.to_vec(), rest))
}
