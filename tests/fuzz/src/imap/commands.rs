//! Commands as they come off a connection, mailbox names, and LIST's patterns.

use imap_types::command::CommandBody;

use super::connection::Connection;
use super::outcome::Failure;
use super::request::{Bounds, Command, Request};
use super::{pattern, utf7};
use crate::Property;
use crate::input::{piece_bytes, text, values};
use crate::listen::MailStream;

/// Small, so that short inputs pass it.
const BOUNDS: Bounds = Bounds { command_bytes: 400, ..Bounds::BEFORE_LOGIN };

/// Each command's tag and what it was read as, up to the end of the connection.
fn requests(script: &[u8], piece_bytes: usize) -> Vec<Request> {
    MailStream::play(script, piece_bytes, async |stream| {
        let (mut link, mut requests) = (Connection::new(stream), Vec::new());
        while link.skip_rest_of_command(super::limits::SKIPPED_LITERAL_BYTES).await.is_ok() {
            let request = Request::read(&mut link, BOUNDS).await;
            if matches!(request.command, Err(Failure::Broken(_))) {
                break;
            }
            requests.push(request);
        }
        requests
    })
}

pub const FRAMING: Property = Property {
    name: "commands are the same however they are cut",
    seeds: &[
        "a LOGIN {3}\r\nann \"pä\\\\ss\"\r\nb SELECT INBOX\n",
        "a APPEND Sent (\\Seen $A) \" 1-Feb-2024 10:00:00 +0100\" {4+}\r\nA: 1\r\nb NOOP\r\n",
        "a UID FETCH 1:*,3 (FLAGS BODY.PEEK[1.2.HEADER.FIELDS (To Cc)]<0.10>)\r\n",
        "a STORE 1 +FLAGS.SILENT (\\Deleted)\r\nb LIST \"\" %\r\nc ID (\"name\" NIL)\r\n",
        "a SORT (DATE) UTF-8 OR (NOT ALL) SINCE 1-Feb-2024\r\nb STATUS x (UNSEEN)\r\n",
        "a SELECT x (QRESYNC (7 9 1:4 (1,2 3,4)))\r\nb UID FETCH 1:* FAST (CHANGEDSINCE 0 VANISHED)\r\n",
        "a LIST (SUBSCRIBED) \"\" (% a/*) RETURN (STATUS (UNSEEN))\r\nb SEARCH RETURN (MIN) 1\r\n",
        "a STORE 1 (UNCHANGEDSINCE 5) FLAGS ( \\Seen )\r\nb APPEND x \"3-Feb-2025 1:02:03\" ~{1+}\r\nx\r\n",
    ],
    words: "\r\n|\n|{1}\r\n|{2+}\r\n|{0}\r\n|{9999+}\r\n|~|{|}|+|0|9|4294967296|\"|\\|(|)| |é|*|NOT \
            |SEARCH |AUTHENTICATE PLAIN |MOVE |RENAME |ENABLE |BINARY[|THREAD |SETQUOTA |IDLE",
    check: |input| {
        let [whole, cut] = [usize::MAX, piece_bytes(input)].map(|bytes| requests(input, bytes));
        let describe = |it: &Request| format!("{} {:?}", it.tag, it.command);
        assert_eq!(
            Vec::from_iter(whole.iter().map(describe)),
            Vec::from_iter(cut.iter().map(describe))
        );
        assert!(whole.iter().all(|request| request.tag.bytes().all(|it| it.is_ascii_graphic())));
        whole.iter().any(|request| request.command.is_ok())
    },
};

pub const LITERAL: Property = Property {
    name: "a literal's bytes are a value or are skipped, and are never a command",
    seeds: &["SELECT \x1fx\r\nc LOGOUT\r\n", "APPEND INBOX \x1fc LOGOUT\r\n", "LOGIN ann \x1f{1}"],
    words: "\r\n|c LOGOUT\r\n|{1}|{1+}\r\n|\"|\\|é| |(|xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx",
    check: |input| {
        let [before, value] = values(input);
        if before.contains(&b'\n') || value.len() as u64 > super::limits::SKIPPED_LITERAL_BYTES {
            return false;
        }
        let size = format!("{{{}+}}\r\n", value.len());
        let script = [b"a ", before, size.as_bytes(), value, b"\r\nb NOOP\r\n"].concat();
        let requests = requests(&script, piece_bytes(input));
        assert_eq!(Vec::from_iter(requests.iter().map(|request| &request.tag)), ["a", "b"]);
        assert!(matches!(requests[1].command, Ok(Command::Other(CommandBody::Noop))));
        if let Ok(Command::Other(CommandBody::Login { password, .. })) = &requests[0].command {
            assert_eq!(password.declassify().as_ref(), value);
        }
        true
    },
};

pub const UTF7: Property = Property {
    name: "a name has one spelling in UTF-7, and comes back from it",
    seeds: &["Entw&APw-rfe/R&-D", "&2D3eAA-"],
    words: "&|-|&-|&AOk-|AOk|2D0|,|/|=|é|😀|\t",
    check: |input| {
        let encoded = utf7::encode(&text(input));
        assert!(encoded.bytes().all(|byte| matches!(byte, b' '..=b'~')));
        assert_eq!(utf7::decode(encoded.as_bytes()), Some(text(input)));
        let Some(name) = utf7::decode(input) else { return false };
        assert_eq!(utf7::encode(&name).as_bytes(), input);
        true
    },
};

pub const LIST: Property = Property {
    name: "a LIST pattern agrees with a matcher that tries every way",
    seeds: &["a%/*\x1fab/b/a", "inb%/%\x1fINBOX/a"],
    words: "*|%|/|a|b|x|X",
    check: |input| {
        let [wanted, name] = values(input);
        if wanted.len() > 10 || name.len() > 12 {
            return false;
        }
        let is_inbox = name.split(|byte| *byte == b'/').next() == Some(b"INBOX");
        let expected = fits(wanted, name, if is_inbox { "INBOX".len() } else { 0 });
        assert_eq!(pattern::matches(wanted, name), expected);
        true
    },
};

/// The first `caseless` bytes of the name match in either case.
fn fits(wanted: &[u8], name: &[u8], caseless: usize) -> bool {
    let on = |wanted| fits(wanted, &name[1..], caseless.saturating_sub(1));
    match (wanted, name.first()) {
        ([], next) => next.is_none(),
        ([wild @ (b'*' | b'%'), rest @ ..], next) => {
            fits(rest, name, caseless)
                || (next.is_some_and(|next| *wild == b'*' || *next != b'/') && on(wanted))
        }
        ([first, rest @ ..], Some(next)) => {
            (first == next || (caseless > 0 && first.eq_ignore_ascii_case(next))) && on(rest)
        }
        (_, None) => false,
    }
}
