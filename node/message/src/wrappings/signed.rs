//! S/MIME's opaque signatures (RFC 8551 §3.5.2), which hold the message inside the signature.
//! The signature is not checked.

use super::{Contents, Cursor, File};
use crate::Header;

const SEQUENCE: u8 = 0x30;
const SET: u8 = 0x31;
const INTEGER: u8 = 0x02;
const OBJECT_ID: u8 = 0x06;
const EXPLICIT: u8 = 0xa0;
const OCTETS: u8 = 0x04;
const OCTETS_IN_PIECES: u8 = 0x24;
/// 1.2.840.113549.1.7.2
const SIGNED_DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";

pub fn open(bytes: &[u8], name: &str) -> Option<Contents> {
    let (content, is_whole) = content(bytes)?;
    if Header::mended(&content).has("Content-Type") {
        let part = Some(content.into());
        return Some(Contents { part, replaces_wrapper: is_whole, ..Contents::default() });
    }
    // A signed document, such as `deed.pdf.p7m`. Its signature matters, so it stays on offer.
    let name = name.rsplit_once('.').map_or(name, |(stem, _)| stem).to_owned();
    let files = vec![File { name, content_id: None, bytes: content.into() }];
    is_whole.then(|| Contents { files, ..Contents::default() })
}

/// The content of a SignedData (RFC 5652 §5.1), and whether all of it is there.
fn content(bytes: &[u8]) -> Option<(Vec<u8>, bool)> {
    let mut ber = Cursor(bytes);
    enter(&mut ber, SEQUENCE)?;
    let length = enter(&mut ber, OBJECT_ID)??;
    ber.take(length).filter(|id| *id == SIGNED_DATA)?;
    enter(&mut ber, EXPLICIT)?;
    enter(&mut ber, SEQUENCE)?;
    skip(&mut ber, INTEGER)?;
    skip(&mut ber, SET)?;
    enter(&mut ber, SEQUENCE)?;
    skip(&mut ber, OBJECT_ID)?;
    let length = enter(&mut ber, EXPLICIT)?;
    let within = length.and_then(|length| ber.take(length));
    let mut ber = within.map_or(ber, Cursor);
    let mut content = Vec::new();
    loop {
        match head(&mut ber) {
            Some((OCTETS_IN_PIECES, _)) => {}
            Some((OCTETS, Some(length))) => {
                content.extend_from_slice(ber.take(length.min(ber.0.len()))?);
            }
            Some((0, Some(0))) => return Some((content, true)),
            Some(_) => return None,
            None => return Some((content, within.is_some())),
        }
    }
}

/// An element's tag and its length, which is `None` if two zeros end it instead.
fn head(ber: &mut Cursor) -> Option<(u8, Option<usize>)> {
    let tag = ber.byte()?;
    let length = match usize::from(ber.byte()?) {
        short @ ..0x80 => Some(short),
        0x80 => None,
        long @ 0x81..=0x84 => Some(ber.big(long - 0x80)?),
        _ => return None,
    };
    Some((tag, length))
}

fn enter(ber: &mut Cursor, tag: u8) -> Option<Option<usize>> {
    head(ber).filter(|(own, _)| *own == tag).map(|(_, length)| length)
}

fn skip(ber: &mut Cursor, tag: u8) -> Option<()> {
    let (mut length, mut open) = (enter(ber, tag)?, 0_usize);
    loop {
        match length {
            Some(length) => ber.0 = ber.0.get(length..)?,
            None => open += 1,
        }
        if open == 0 {
            return Some(());
        }
        let tag;
        (tag, length) = head(ber)?;
        open -= usize::from(tag == 0);
    }
}
