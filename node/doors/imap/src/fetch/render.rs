//! Makes up the items of one message's FETCH response. It reads nothing itself.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use ringbox_message::{Header, Part, Reading};
use ringbox_services::mail::{Head, MailError, Received, Result};

use super::describe::{Extensions, body_structure, envelope};
use super::items::{Item, Wanted};
use crate::limits;
use crate::wire::Text;

/// What is at hand of a message, which is as much as [`Wanted::reach`] asks for.
pub struct Source {
    /// The message's first bytes: none, at least its header, or all.
    pub start: Bytes,
    pub size: usize,
    pub received: Received,
    /// Where its parts lie, if that is known.
    pub parts: Option<Arc<Part>>,
}

/// The items, with spaces between them.
#[derive(Default)]
pub struct Rendered {
    /// Texts, each followed by a range of the message's own bytes.
    pub pieces: Vec<(Text, Range<usize>)>,
    pub tail: Text,
    pub parts: Option<Arc<Part>>,
}

/// A header of the fields that a head keeps, for items that the head covers.
pub fn header_of(head: &Head) -> Bytes {
    [&head.fields()[..], b"\r\n"].concat().into()
}

pub fn render(wanted: &Wanted, source: Source) -> Result<Rendered> {
    let Source { start, size, received, mut parts } = source;
    let header = Header::exact(&start);
    let outline = Part::outline(header, size);
    let parse = || Arc::new(Part::parse(&start, Reading::Exact));
    let mut rendered = Rendered::default();
    let mut made_bytes = 0;
    for (index, item) in wanted.items.iter().enumerate() {
        let out = rendered.tail.put(if index > 0 { " " } else { "" });
        if made_bytes + out.as_bytes().len() > limits::DESCRIPTION_BYTES {
            return Err(MailError::Limit("the reply is too large: fetch fewer items".into()));
        }
        match item {
            Item::InternalDate => internal_date(out.put("INTERNALDATE "), received),
            Item::Size => _ = out.put("RFC822.SIZE ").put(size),
            Item::Envelope => envelope(out.put("ENVELOPE "), header),
            Item::Structure(extensions) => {
                let root = parts.get_or_insert_with(parse);
                let name = if *extensions == Extensions::With { "BODYSTRUCTURE" } else { "BODY" };
                body_structure(out.put(format_args!("{name} ")), &start, root, *extensions);
            }
            Item::Bytes { label, section, window } => {
                if section.is_in_a_part() && parts.is_none() {
                    parts = Some(parse());
                }
                let range = section.locate(parts.as_deref().unwrap_or(&outline));
                out.append(label).put(" ");
                if let Some(filter) = section.filter() {
                    let fields = filter.apply(Header::new(start.get(range).unwrap_or_default()));
                    out.literal(&fields[within(0..fields.len(), window)]);
                } else {
                    let range = within(range, window);
                    out.put(format_args!("{{{}}}", range.len())).end();
                    made_bytes += out.as_bytes().len();
                    rendered.pieces.push((std::mem::take(out), range));
                }
            }
        }
    }
    Ok(Rendered { parts, ..rendered })
}

/// The part of `range` that lies in `window`, which is counted from the range's start.
fn within(range: Range<usize>, window: &Range<usize>) -> Range<usize> {
    let at = |offset: usize| range.start + offset.min(range.len());
    at(window.start)..at(window.end)
}

fn internal_date(out: &mut Text, received: Received) {
    let date = received.at.to_zoned_datetime(received.zone.to_time_zone());
    out.put(date.strftime("\"%d-%b-%Y %H:%M:%S %z\""));
}
