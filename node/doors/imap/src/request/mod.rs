//! Reads one command, with its literals, and parses it.
//!
//! `imap-codec` parses the plain commands, and `commands` the others. The message of an APPEND is
//! left on the connection, to be streamed. The keys of a search are left to `search`, since the crate
//! stops at eight levels and programs chain dozens of ORs.

mod arguments;
mod commands;

use imap_codec::CommandCodec;
use imap_codec::decode::Decoder;
use imap_types::IntoStatic;
use imap_types::command::CommandBody;
use imap_types::core::Tag;
use imap_types::mailbox::Mailbox;

use super::connection::{Connection, Literal};
use super::limits;
use super::numbers::Numbering;
use super::outcome::{Failure, Outcome};
pub use arguments::Arguments;
use arguments::split_quoted;
pub use commands::{
    Append, Criterion, Fetch, Form, Known, List, Returns, Search, Select, SortKey, StatusItem,
    StatusItems, Store, Threading, check_pattern_bytes,
};

/// The longest tag that is repeated in a reply.
const TAG_BYTES: usize = 128;

pub struct Request {
    /// `*` if the command has none that can be repeated.
    pub tag: String,
    pub command: Outcome<Command>,
}

#[derive(Debug)]
pub enum Command {
    Append(Append),
    /// With the names of extensions, in capitals.
    Enable(Vec<String>),
    Fetch(Fetch),
    /// What a program says of itself is not read, so nothing in it can be wrong.
    Id,
    List(List),
    Search(Search),
    Select(Select),
    Status(Mailbox<'static>, StatusItems),
    Store(Store),
    Other(CommandBody<'static>),
}

impl Command {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Append(_) => "APPEND",
            Self::Enable(_) => "ENABLE",
            Self::Fetch(_) => "FETCH",
            Self::Id => "ID",
            Self::List(_) => "LIST",
            Self::Search(Search { form: Form::Sorted(_), .. }) => "SORT",
            Self::Search(Search { form: Form::Threaded(_), .. }) => "THREAD",
            Self::Search(_) => "SEARCH",
            Self::Select(Select { read_only: true, .. }) => "EXAMINE",
            Self::Select(_) => "SELECT",
            Self::Status(..) => "STATUS",
            Self::Store(_) => "STORE",
            Self::Other(body) => body.name(),
        }
    }

    /// Whether it relies on sequence numbers staying as they are (RFC 3501, section 7.4.1).
    pub fn holds_numbers(&self) -> bool {
        match self {
            Self::Fetch(Fetch { numbering, .. })
            | Self::Search(Search { numbering, .. })
            | Self::Store(Store { numbering, .. }) => *numbering == Numbering::Sequence,
            _ => false,
        }
    }

    /// Whether using it turns CONDSTORE on (RFC 7162, section 3.1). A search finds that out itself.
    pub fn enables_condstore(&self) -> bool {
        match self {
            Self::Fetch(fetch) => fetch.modseq,
            Self::Select(select) => select.condstore,
            Self::Store(store) => store.unchanged_since.is_some(),
            Self::Status(_, items) | Self::List(List { status: Some(items), .. }) => {
                items.iter().any(|(_, item)| *item == StatusItem::HighestModSeq)
            }
            _ => false,
        }
    }
}

/// How large a client's commands may be.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub command_bytes: usize,
    /// A literal that is sent without waiting for the go-ahead.
    pub unasked_bytes: u64,
}

impl Bounds {
    pub const BEFORE_LOGIN: Self = Self {
        command_bytes: limits::COMMAND_BYTES_BEFORE_LOGIN,
        unasked_bytes: limits::UNASKED_LITERAL_BYTES,
    };
    pub const SIGNED_IN: Self =
        Self { command_bytes: limits::COMMAND_BYTES, unasked_bytes: u64::MAX };
}

impl Request {
    pub async fn read(link: &mut Connection, bounds: Bounds) -> Self {
        let mut text = Vec::new();
        let command = read_into(&mut text, link, bounds).await;
        Self { tag: tag_of(&text).unwrap_or("*").to_owned(), command }
    }
}

async fn read_into(
    text: &mut Vec<u8>,
    link: &mut Connection,
    Bounds { command_bytes: most_bytes, unasked_bytes }: Bounds,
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
        if literal.coming && literal.bytes > unasked_bytes {
            return Err(Failure::bad(format!(
                "[TOOBIG] a literal of more than {unasked_bytes} bytes must wait for the go-ahead"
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

/// Adds a line, put right in two ways. Spaces that are doubled, or just inside parentheses, are
/// dropped. A quoted string that is not ASCII becomes a literal: IMAP4rev1 allows no such string, but
/// programs send passwords and search words that way.
fn push_line(text: &mut Vec<u8>, mut line: &[u8]) {
    loop {
        let (words, quoted) = line.split_at(line.iter().take_while(|byte| **byte != b'"').count());
        for (at, &byte) in words.iter().enumerate() {
            let is_spare = byte == b' '
                && (matches!(words.get(at + 1), Some(b' ' | b')'))
                    || (at > 0 && text.last() == Some(&b'(')));
            text.extend((!is_spare).then_some(byte));
        }
        let Some((value, rest)) = split_quoted(quoted) else {
            return text.extend_from_slice(quoted);
        };
        if value.is_ascii() {
            text.extend_from_slice(&quoted[..quoted.len() - rest.len()]);
        } else {
            text.extend(format!("{{{}}}\r\n", value.len()).bytes().chain(value));
        }
        line = rest;
    }
}

fn tag_of(text: &[u8]) -> Option<&str> {
    let tag = text.split(|&byte| byte == b' ').next().filter(|tag| tag.len() <= TAG_BYTES)?;
    Tag::validate(tag).ok().and(str::from_utf8(tag).ok())
}

/// The tag, and what follows it.
fn split_tag(text: &[u8]) -> Option<(&str, Arguments<'_>)> {
    tag_of(text).map(|tag| (tag, Arguments(&text[tag.len()..])))
}

/// `Some` if `text` is an APPEND that lacks only its message.
fn append_before_message(text: &[u8], bytes: u64) -> Outcome<Option<Append>> {
    let Some((_, mut arguments)) = split_tag(text) else { return Ok(None) };
    // With no argument yet, the literal is the mailbox's name.
    let is_message = arguments.take_word("APPEND") && arguments.peek().is_some();
    is_message.then(|| Append::read(arguments, bytes)).transpose()
}

fn parse(text: &[u8]) -> Outcome<Command> {
    let (tag, mut arguments) =
        split_tag(text).ok_or_else(|| Failure::bad("a command starts with a tag, such as a1"))?;
    let rest = &mut arguments;
    let numbering = Numbering::of(rest.take_word("UID"));
    let command = match (rest.keyword().unwrap_or_default().as_str(), numbering) {
        ("FETCH", _) => Command::Fetch(Fetch::read(rest, numbering)?),
        ("STORE", _) => Command::Store(Store::read(rest, numbering)?),
        ("SEARCH", _) => Command::Search(Search::read(rest, numbering, tag)?),
        ("SORT", _) => Command::Search(Search::read_sort(rest, numbering)?),
        ("THREAD", _) => Command::Search(Search::read_thread(rest, numbering)?),
        ("SELECT", Numbering::Sequence) => Command::Select(Select::read(rest, false)?),
        ("EXAMINE", Numbering::Sequence) => Command::Select(Select::read(rest, true)?),
        ("LIST", Numbering::Sequence) => Command::List(List::read(rest, false)?),
        ("XLIST", Numbering::Sequence) => Command::List(List::read(rest, true)?),
        ("ENABLE", Numbering::Sequence) => Command::Enable(rest.all(|it| it.keyword())?),
        ("STATUS", Numbering::Sequence) => {
            Command::Status(rest.mailbox()?, StatusItem::read_list(rest)?)
        }
        ("ID", Numbering::Sequence) => return Ok(Command::Id),
        _ => {
            // A space before the line's end is a common slip, and harmless.
            let trimmed = |bad| text.strip_suffix(b" ").map_or(Err(bad), decode);
            return decode(text).or_else(trimmed).map(Command::Other);
        }
    };
    rest.end().map(|()| command)
}

fn decode(text: &[u8]) -> Outcome<CommandBody<'static>> {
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

    #[test]
    fn spare_spaces_are_dropped_but_not_from_strings() {
        let mut text = Vec::new();
        push_line(&mut text, br#"a  FETCH 1 (  BODY[HEADER.FIELDS ( "(  x )" To )]  )"#);
        assert_eq!(text, br#"a FETCH 1 (BODY[HEADER.FIELDS ("(  x )" To)])"#);
    }
}
