//! A message's parts and addresses, as FETCH describes them.

use bytes::Bytes;
use imap_codec::ResponseCodec;
use imap_codec::decode::Decoder;
use imap_types::fetch;
use ringbox_message::{Header, Inside, Part, Reading};

use super::describe::{self, Extensions};
use super::limits;
use super::section::{FieldFilter, Section};
use super::wire::Text;
use crate::Property;
use crate::input::texts;
use crate::mail::letters::{MESSAGE_WORDS, MESSAGES};

/// imap-codec reads no structure that is deeper.
const CHECKED_DEPTH: usize = 6;

pub const STRUCTURE: Property = Property {
    name: "parts nest, each is found by its number, and imap-codec reads their description",
    seeds: MESSAGES,
    words: MESSAGE_WORDS,
    check: |input| {
        let root = Part::parse(input, Reading::Exact);
        assert_eq!((root.header.start, root.body.end), (0, input.len()));
        let depth = check_part(&root, &root, &mut Vec::new(), true);
        assert!(depth <= limits::MIME_DEPTH);
        for (name, extensions) in
            [("BODY", Extensions::Without), ("BODYSTRUCTURE", Extensions::With)]
        {
            let mut out = Text::default();
            describe::envelope(out.put("* 1 FETCH (ENVELOPE "), root.header(input));
            describe::body_structure(out.put(format_args!(" {name} ")), input, &root, extensions);
            let response = out.put(")").end().as_bytes();
            let is_read = || matches!(ResponseCodec::default().decode(response), Ok(([], _)));
            assert!(depth > CHECKED_DEPTH || is_read(), "{}", response.escape_ascii());
        }
        let header = root.header(input);
        let [named, others] =
            [true, false].map(|keep| FieldFilter { names: vec![b"to".into()], keep }.apply(header));
        let blank_line = FieldFilter { names: Vec::new(), keep: true }.apply(header);
        assert_eq!(named.len() + others.len(), header.raw().len() + blank_line.len());
        assert!(header.day_sent().is_none() || header.value("Date").is_some());
        let mut searched = 0;
        root.each_text(&Bytes::copy_from_slice(input), &mut |text| searched += text.len());
        assert!(searched <= 4 * input.len());
        depth > 0
    },
};

/// Gives the depth of what is inside `part`, whose number is `path` (RFC 3501, section 6.4.5).
fn check_part(root: &Part, part: &Part, path: &mut Vec<u32>, is_message: bool) -> usize {
    assert!(part.header.start <= part.header.end && part.header.end == part.body.start);
    assert!(part.body.start <= part.body.end);
    let is_own_first_part = is_message && !matches!(part.inside, Inside::Parts(_));
    path.extend(is_own_first_part.then_some(1));
    if !is_message || is_own_first_part {
        let numbers = Vec::from_iter(path.iter().map(|number| (*number).try_into().unwrap()));
        let section = fetch::Section::Part(fetch::Part(numbers.try_into().unwrap()));
        assert_eq!(Section::from(&section).locate(root), part.body, "{path:?}");
    }
    let mut depth = 0;
    match &part.inside {
        Inside::Bytes | Inside::Unopened => {}
        Inside::Decoded(..) => panic!("a section must be the message's own bytes"),
        Inside::Message(inner) => {
            assert_eq!(inner.header.start..inner.body.end, part.body);
            depth = 1 + check_part(root, inner, path, true);
        }
        Inside::Parts(parts) => {
            let mut end = part.body.start;
            for (number, inner) in (1..).zip(parts) {
                assert!(end <= inner.header.start && inner.body.end <= part.body.end);
                end = inner.body.end;
                path.push(number);
                depth = depth.max(1 + check_part(root, inner, path, false));
                path.pop();
            }
        }
    }
    path.truncate(path.len() - usize::from(is_own_first_part));
    depth
}

pub const ENVELOPE: Property = Property {
    name: "a quoted name or local part reaches the envelope as it is, whatever follows",
    seeds: &["Lee, Ann\x1fann\x1fTeam: b@b.test (Bob), <@r.test:c@[IPv6:::1]>;"],
    words: "\"|\\|(|)|<|>|@|,|;|:|[|]| |é|a",
    check: |input| {
        let [name, local, rest] = texts(input);
        if name.is_empty() || input.contains(&b'\r') || input.contains(&b'\n') {
            return false;
        }
        let quoted = |text: &str| format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""));
        let header = format!("To: {} <{}@a.test>, {rest}\r\n\r\n", quoted(&name), quoted(&local));
        let (mut out, mut expected) = (Text::default(), Text::default());
        describe::envelope(&mut out, Header::new(header.as_bytes()));
        expected.put("(NIL NIL NIL NIL NIL ((").string(name.as_bytes()).put(" NIL ");
        expected.string(local.as_bytes()).put(" \"a.test\")");
        assert!(
            out.as_bytes().starts_with(expected.as_bytes()),
            "{}",
            out.as_bytes().escape_ascii()
        );
        true
    },
};
