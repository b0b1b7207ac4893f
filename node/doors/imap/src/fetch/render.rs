//! Makes up the items of one message's FETCH response. It reads nothing itself.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use ringbox_message::{Header, Inside, Part, Reading, Transfer};
use ringbox_services::mail::{Head, MailError, Received};

use super::binary::{Decoder, Map, encoding_of};
use super::describe::{Extensions, body_structure, envelope};
use super::items::{Item, Wanted};
use super::section::Section;
use crate::limits;
use crate::outcome::Outcome;
use crate::wire::Text;

/// What is at hand of a message, which is as much as [`Wanted::reach`] asks for.
pub struct Source {
    /// The message's first bytes: none, at least its header, or all.
    pub start: Bytes,
    pub size: usize,
    pub received: Received,
    /// Where its parts lie, if that is known.
    pub parts: Option<Arc<Part>>,
    /// Of the part that was last decoded.
    pub map: Option<Arc<Map>>,
}

/// The items, with spaces between them.
#[derive(Default)]
pub struct Rendered {
    pub pieces: Vec<Piece>,
    pub tail: Text,
    pub map: Option<Arc<Map>>,
    pub parts: Option<Arc<Part>>,
}

/// A text that ends by announcing a literal, and the message's own bytes that this is made from.
pub struct Piece {
    pub text: Text,
    pub range: Range<usize>,
    /// Only for BINARY.
    pub decoder: Option<Decoder>,
    /// The literal's length.
    pub length: usize,
}

/// A header of the fields that a head keeps, for items that the head covers.
pub fn header_of(head: &Head) -> Bytes {
    [&head.fields()[..], b"\r\n"].concat().into()
}

pub fn render(wanted: &Wanted, source: Source) -> Outcome<Rendered> {
    let Source { start, size, received, mut parts, mut map } = source;
    let header = Header::exact(&start);
    let outline = Part::outline(header, size);
    let parse = || Arc::new(Part::parse(&start, Reading::Exact));
    let mut rendered = Rendered::default();
    let mut made_bytes = 0;
    for (index, item) in wanted.items.iter().enumerate() {
        let out = rendered.tail.put(if index > 0 { " " } else { "" });
        if made_bytes + out.as_bytes().len() > limits::DESCRIPTION_BYTES {
            return Err(MailError::Limit("the reply is too large: fetch fewer items".into()).into());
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
                    let (text, length) = (std::mem::take(out), range.len());
                    rendered.pieces.push(Piece { text, range, decoder: None, length });
                }
            }
            Item::Binary { label, section, window } => {
                let part = match map.take().filter(|map| map.path == section.path()) {
                    Some(known) => known,
                    None => Arc::new(map_of(&start, parts.get_or_insert_with(parse), section)?),
                };
                map = Some(part.clone());
                out.append(label).put(" ");
                let Some(window) = window else {
                    out.put(part.length);
                    continue;
                };
                let window = within(0..part.length, window);
                let length = window.len();
                let (range, decoder) = part.decoder(window);
                out.put(if part.has_nul { "~" } else { "" })
                    .put(format_args!("{{{length}}}"))
                    .end();
                made_bytes += out.as_bytes().len();
                let text = std::mem::take(out);
                rendered.pieces.push(Piece { text, range, decoder: Some(decoder), length });
            }
        }
    }
    Ok(Rendered { parts, map, ..rendered })
}

fn map_of(message: &[u8], root: &Part, section: &Section) -> Outcome<Map> {
    let transfer = match section.find(root).filter(|_| section.is_in_a_part()) {
        // What has parts or a message inside may not be encoded itself.
        Some((part, _)) if part.inside == Inside::Bytes => encoding_of(part.header(message))?,
        _ => Transfer::Plain,
    };
    Ok(Map::of(section.path(), transfer, message, section.locate(root), limits::WRITE_BUFFER_BYTES))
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
