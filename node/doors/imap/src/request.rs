//! Reads one command, with its literals, and parses it.
//!
//! `imap-codec` does the parsing, with two exceptions. The message of an APPEND is left on the
//! connection, to be streamed. SEARCH is parsed by `search`, since the crate stops at eight levels
//! and programs chain dozens of ORs.

use imap_codec::CommandCodec;
use imap_codec::decode::Decoder;
use imap_types::IntoStatic;
use imap_types::command::CommandBody;
use imap_types::core::Tag;
use imap_types::datetime::DateTime;
use imap_types::extensions::binary::LiteralOrLiteral8;
use imap_types::flag::Flag;
use imap_types::mailbox::Mailbox;

use super::connection::{Connection, Literal};
use super::limits;
use super::numbers::Numbering;
use super::outcome::{Failure, Outcome};

/// The longest tag that is repeated in a reply.
const TAG_BYTES: usize = 128;

pub struct Request {
    /// `*` if the command has none that can be repeated.
    pub tag: String,
    pub command: Outcome<Command>,
}

pub enum Command {
    Append(Append),
    /// With what follows the word SEARCH.
    Search(Numbering, Vec<u8>),
    Other(CommandBody<'static>),
}

impl Command {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Append(_) => "APPEND",
            Self::Search(..) => "SEARCH",
            Self::Other(body) => body.name(),
        }
    }
}

/// An APPEND whose message, of so many `bytes`, is the next thing on the connection.
pub struct Append {
    pub mailbox: Mailbox<'static>,
    pub flags: Vec<Flag<'static>>,
    pub date: Option<DateTime>,
    pub bytes: u64,
}

impl Request {
    pub async fn read(link: &mut Connection, most_bytes: usize) -> Self {
        let mut text = Vec::new();
        let command = read_into(&mut text, link, most_bytes).await;
        Self { tag: tag_of(&text).unwrap_or("*").to_owned(), command }
    }
}

async fn read_into(
    text: &mut Vec<u8>,
    link: &mut Connection,
    most_bytes: usize,
) -> Outcome<Command> {
    let too_long = || Failure::bad(format!("[TOOBIG] a command has at most {most_bytes} bytes"));
    loop {
        let line = link.line(most_bytes.saturating_sub(text.len())).await?;
        let announced = Literal::announced_by(&line.text);
        push_line(text, announced.map_or(&line.text, |(before, _)| before));
        if line.too_long {
            return Err(too_long());
        }
        let Some((_, literal)) = announced else { return parse(text) };
        if literal.coming && literal.bytes > limits::UNASKED_LITERAL_BYTES {
            return Err(Failure::bad(format!(
                "[TOOBIG] a literal of more than {} bytes must wait for the go-ahead",
                limits::UNASKED_LITERAL_BYTES
            )));
        }
        if let Some(append) = append_before_message(text, literal.bytes)? {
            return Ok(Command::Append(append));
        }
        if literal.bytes.saturating_add(text.len() as u64) > most_bytes as u64 {
            return Err(too_long());
        }
        text.extend(format!("{{{}}}\r\n", literal.bytes).bytes());
        while let Some(piece) = link.literal_piece().await? {
            text.extend_from_slice(&piece);
        }
    }
}

/// Adds a line, with each quoted string that is not ASCII turned into a literal. IMAP4rev1 allows
/// no such string, but programs send passwords and search words that way.
fn push_line(text: &mut Vec<u8>, mut line: &[u8]) {
    while let Some(start) = line.iter().position(|&byte| byte == b'"')
        && let Some((value, rest)) = split_quoted(&line[start..])
    {
        if value.is_ascii() {
            text.extend_from_slice(&line[..line.len() - rest.len()]);
        } else {
            text.extend_from_slice(&line[..start]);
            text.extend(format!("{{{}}}\r\n", value.len()).bytes().chain(value));
        }
        line = rest;
    }
    text.extend_from_slice(line);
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

fn tag_of(text: &[u8]) -> Option<&str> {
    let tag = text.split(|&byte| byte == b' ').next().filter(|tag| tag.len() <= TAG_BYTES)?;
    Tag::validate(tag).ok().and(str::from_utf8(tag).ok())
}

/// What follows the tag and `words`, if the command starts with those.
fn after<'a>(text: &'a [u8], words: &str) -> Option<&'a [u8]> {
    let (start, rest) = text.get(tag_of(text)?.len() + 1..)?.split_at_checked(words.len())?;
    start.eq_ignore_ascii_case(words.as_bytes()).then_some(rest)
}

/// `Some` if `text` is an APPEND that lacks only its message.
fn append_before_message(text: &[u8], bytes: u64) -> Outcome<Option<Append>> {
    // With no argument yet, the literal is the mailbox's name.
    if after(text, "APPEND ").is_none_or(<[u8]>::is_empty) {
        return Ok(None);
    }
    match decode(&[text, b"{0}\r\n"].concat())? {
        CommandBody::Append { mailbox, flags, date, message: LiteralOrLiteral8::Literal(_) } => {
            Ok(Some(Append { mailbox, flags, date, bytes }))
        }
        _ => Err(Failure::bad("binary literals are not supported")),
    }
}

fn parse(text: &[u8]) -> Outcome<Command> {
    for (words, numbering) in [("SEARCH ", Numbering::Sequence), ("UID SEARCH ", Numbering::Uid)] {
        if let Some(keys) = after(text, words) {
            return Ok(Command::Search(numbering, keys.to_vec()));
        }
    }
    // A space before the line's end is a common slip, and harmless.
    let body = decode(text).or_else(|bad| text.strip_suffix(b" ").map_or(Err(bad), decode))?;
    Ok(Command::Other(body))
}

fn decode(text: &[u8]) -> Outcome<CommandBody<'static>> {
    if tag_of(text).is_none() {
        return Err(Failure::bad("a command starts with a tag, such as a1"));
    }
    match CommandCodec::default().decode(&[text, b"\r\n"].concat()) {
        Ok(([], command)) => Ok(command.body.into_static()),
        _ => Err(Failure::bad("the command is not known, or its arguments are malformed")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quoted_string_outside_ascii_becomes_a_literal() {
        let mut text = Vec::new();
        push_line(&mut text, r#"a LOGIN "a\"b" "é\\" "open"#.as_bytes());
        assert_eq!(text, "a LOGIN \"a\\\"b\" {3}\r\né\\ \"open".as_bytes());
    }
}
