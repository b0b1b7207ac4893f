//! Reads the words, strings and lists of a command (RFC 3501, section 4). Spaces between them are
//! passed over, however many there are.

use std::str::FromStr;

use imap_types::core::AString;
use imap_types::mailbox::Mailbox;
use imap_types::sequence::SequenceSet;

use crate::connection::Literal;
use crate::outcome::{Failure, Outcome};

/// What is still to be read of a command, with its literals in place.
#[derive(Clone, Copy)]
pub struct Arguments<'a>(pub &'a [u8]);

impl<'a> Arguments<'a> {
    pub fn peek(&mut self) -> Option<u8> {
        self.0 = self.0.trim_ascii_start();
        self.0.first().copied()
    }

    pub fn take(&mut self, sign: u8) -> bool {
        let found = self.peek() == Some(sign);
        self.0 = &self.0[usize::from(found)..];
        found
    }

    /// Takes the next word if it is this one, in any letter case.
    pub fn take_word(&mut self, wanted: &str) -> bool {
        let mut after = *self;
        let found = after.word().is_ok_and(|word| word.eq_ignore_ascii_case(wanted));
        if found {
            *self = after;
        }
        found
    }

    pub fn word(&mut self) -> Outcome<&'a str> {
        self.peek();
        let length = self.0.iter().take_while(|byte| !b" ()\"{".contains(byte)).count();
        let (word, rest) = self.0.split_at(length);
        self.0 = rest;
        let word = str::from_utf8(word).ok().filter(|word| !word.is_empty());
        word.ok_or_else(|| Failure::bad("an argument is missing"))
    }

    /// A word of the protocol, in capitals.
    pub fn keyword(&mut self) -> Outcome<String> {
        Ok(self.word()?.to_ascii_uppercase())
    }

    /// A word, a quoted string or a literal.
    pub fn string(&mut self) -> Outcome<Vec<u8>> {
        let string = match self.peek() {
            Some(b'"') => split_quoted(self.0),
            Some(b'{') => split_literal(self.0),
            _ => return Ok(self.word()?.into()),
        };
        let (value, rest) = string.ok_or_else(|| Failure::bad("a string is not closed"))?;
        self.0 = rest;
        Ok(value)
    }

    pub fn number<N: FromStr>(&mut self) -> Outcome<N> {
        self.word()?.parse().map_err(|_| Failure::bad("a number is malformed or too large"))
    }

    pub fn set(&mut self) -> Outcome<SequenceSet> {
        self.word()?.parse().map_err(|_| Failure::bad("a set of messages is written like 1,4:*"))
    }

    pub fn mailbox(&mut self) -> Outcome<Mailbox<'static>> {
        let name = AString::try_from(self.string()?);
        name.map(Mailbox::from).map_err(|_| Failure::bad("a name cannot hold NUL"))
    }

    /// One item of FETCH as it is written, with the section in its brackets.
    pub fn fetch_item(&mut self) -> Outcome<&'a [u8]> {
        self.peek();
        let (start, mut in_brackets) = (self.0, false);
        while let Some((&byte, rest)) = self.0.split_first() {
            match byte {
                b' ' | b'(' | b')' if !in_brackets => break,
                b'"' | b'{' if in_brackets => _ = self.string()?,
                _ => {
                    in_brackets = byte == b'[' || (in_brackets && byte != b']');
                    self.0 = rest;
                }
            }
        }
        let item = &start[..start.len() - self.0.len()];
        if item.is_empty() { Err(Failure::bad("an item to fetch is missing")) } else { Ok(item) }
    }

    /// A list in parentheses. `item` must take something or fail.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        if !self.take(b'(') {
            return Err(Failure::bad("a list in parentheses is missing"));
        }
        let mut items = Vec::new();
        while !self.take(b')') {
            if self.peek().is_none() {
                return Err(Failure::bad("a ( is not closed"));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Like [`list`](Self::list), and empty if none comes next.
    pub fn optional_list<T>(
        &mut self,
        item: impl FnMut(&mut Self) -> Outcome<T>,
    ) -> Outcome<Vec<T>> {
        if self.peek() == Some(b'(') { self.list(item) } else { Ok(Vec::new()) }
    }

    pub fn one_or_list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Outcome<T>,
    ) -> Outcome<Vec<T>> {
        if self.peek() == Some(b'(') { self.list(item) } else { Ok(vec![item(self)?]) }
    }

    /// One item or more, up to the command's end.
    pub fn all<T>(&mut self, mut item: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.peek().is_some() {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn end(&mut self) -> Outcome<()> {
        match self.peek() {
            None => Ok(()),
            Some(_) => Err(Failure::bad("the command goes on after its last argument")),
        }
    }
}

/// The value of the quoted string that `text` starts with, and what follows it.
pub fn split_quoted(text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let mut bytes = text.strip_prefix(b"\"")?.iter();
    let mut value = Vec::new();
    loop {
        match *bytes.next()? {
            b'"' => return Some((value, bytes.as_slice())),
            b'\\' => value.push(*bytes.next()?),
            byte => value.push(byte),
        }
    }
}

fn split_literal(text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let (line, rest) = text.split_at(text.iter().position(|&byte| byte == b'\r')?);
    let (_, literal) = Literal::announced_by(line).filter(|(before, _)| before.is_empty())?;
    let (value, rest) =
        rest.strip_prefix(b"\r\n")?.split_at_checked(literal.bytes.try_into().ok()?)?;
    Some((value.to_vec(), rest))
}
