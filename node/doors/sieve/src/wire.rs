//! ManageSieve's syntax (RFC 5804 §4): a request as a list of words, and strings in replies.
//!
//! Whatever is wrong with a request, the bytes of its literals are never read as a command.

use std::io;

use ringbox_proto::limits::imap::{COMMAND_BYTES_BEFORE_LOGIN, SKIPPED_LITERAL_BYTES};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};

/// All of a request but its literals.
const LINE_BYTES: usize = COMMAND_BYTES_BEFORE_LOGIN;
const QUOTED_BYTES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Word {
    /// A command's name or a number, in upper case.
    Atom(String),
    String(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Words(Vec<Word>),
    Malformed(&'static str),
    /// Its literals were too large to keep, and have been skipped.
    TooLarge,
    /// It is too large to skip, so the next request cannot be found.
    Endless,
}

/// Keeps literals of at most `most_bytes` in all.
pub async fn read(
    input: &mut (impl AsyncBufRead + Unpin),
    most_bytes: usize,
) -> io::Result<Request> {
    let (mut words, mut fault) = (Vec::new(), None);
    let (mut line_room, mut literal_bytes) = (LINE_BYTES, 0u64);
    loop {
        let mut line = Vec::new();
        line_room -= input.take(line_room as u64).read_until(b'\n', &mut line).await?;
        let Some(line) = line.strip_suffix(b"\n") else {
            return if line_room == 0 { Ok(Request::Endless) } else { Err(hung_up()) };
        };
        let (text, literal) = split_literal(line.trim_ascii_end());
        if let Err(why) = add_words(text, &mut words) {
            fault.get_or_insert(Request::Malformed(why));
        }
        let Some(bytes) = literal else { return Ok(fault.unwrap_or(Request::Words(words))) };
        literal_bytes = literal_bytes.saturating_add(bytes);
        if literal_bytes > SKIPPED_LITERAL_BYTES {
            return Ok(Request::Endless);
        }
        let mut literal = input.take(bytes);
        if literal_bytes > most_bytes as u64 {
            fault.get_or_insert(Request::TooLarge);
            tokio::io::copy_buf(&mut literal, &mut tokio::io::sink()).await?;
        } else {
            let mut string = Vec::new();
            literal.read_to_end(&mut string).await?;
            words.push(Word::String(string));
        }
    }
}

fn hung_up() -> io::Error {
    io::ErrorKind::UnexpectedEof.into()
}

/// Takes `{n+}` off a line's end. Older clients write `{n}`, and wait for no go-ahead either.
fn split_literal(line: &[u8]) -> (&[u8], Option<u64>) {
    let announced = line.strip_suffix(b"}").and_then(|rest| {
        let rest = rest.strip_suffix(b"+").unwrap_or(rest);
        let (before, digits) = rest.split_at(rest.iter().rposition(|b| !b.is_ascii_digit())? + 1);
        let before = before.strip_suffix(b"{").filter(|_| !digits.is_empty())?;
        Some((before, Some(str::from_utf8(digits).ok()?.parse().unwrap_or(u64::MAX))))
    });
    announced.unwrap_or((line, None))
}

fn add_words(text: &[u8], words: &mut Vec<Word>) -> Result<(), &'static str> {
    let mut bytes = text.iter().copied().peekable();
    while let Some(first) = bytes.next() {
        if first == b'"' {
            words.push(Word::String(quoted(&mut bytes)?));
        } else if first.is_ascii_alphanumeric() {
            let rest = std::iter::from_fn(|| bytes.next_if(u8::is_ascii_alphanumeric));
            let atom = [first].into_iter().chain(rest).map(|byte| byte.to_ascii_uppercase());
            words.push(Word::Atom(atom.map(char::from).collect()));
        } else if first != b' ' {
            return Err("a string must stand in quotes, or be a literal");
        }
    }
    Ok(())
}

fn quoted(bytes: &mut impl Iterator<Item = u8>) -> Result<Vec<u8>, &'static str> {
    let mut string = Vec::new();
    loop {
        match bytes.next().ok_or("a string has no closing quote")? {
            b'"' => return Ok(string),
            b'\\' => {
                let escaped = bytes.next().filter(|byte| b"\"\\".contains(byte));
                string.push(escaped.ok_or("only a quote or a backslash may follow a backslash")?);
            }
            byte => string.push(byte),
        }
    }
}

/// In a form that cannot end the reply early.
pub fn string(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
    match escaped.len() > QUOTED_BYTES || text.contains(char::is_control) {
        true => literal(text),
        false => format!("\"{escaped}\""),
    }
}

pub fn literal(text: &str) -> String {
    format!("{{{}}}\r\n{text}", text.len())
}
