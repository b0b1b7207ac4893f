//! Files in the middle of a text, as programs sent them before MIME and as scripts still do.

use bytes::Bytes;

use super::File;
use crate::header::lines;
use crate::{Header, charset};

/// Whether a part gives it as its transfer encoding.
pub fn is_named_in(header: Header) -> bool {
    let name = header.first("Content-Transfer-Encoding").unwrap_or_default().to_ascii_lowercase();
    name.trim_start_matches("x-").starts_with("uue")
}

/// The text without its first `most` encoded files, and those. A block that is damaged stays text.
pub fn take_files(text: &Bytes, most: usize) -> (Bytes, Vec<File>) {
    let (mut rest, mut files) = (Vec::new(), Vec::new());
    let (mut kept, mut at) = (0, 0);
    let mut open: Option<(usize, &[u8], Vec<u8>)> = None;
    for line in lines(text) {
        let start = at;
        at += line.len();
        let line = line.trim_ascii_end();
        if let Some(name) = name_after_begin(line) {
            open = Some((start, name, Vec::new()));
        } else if let Some((begin, name, bytes)) = open.take_if(|_| line == b"end") {
            rest.extend_from_slice(&text[kept..begin]);
            kept = at;
            let name = charset::decode(name, None);
            files.push(File { name, content_id: None, bytes: bytes.into() });
            if files.len() >= most {
                break;
            }
        } else {
            // Lines that have lost their spaces must not grow to many times their size.
            open.take_if(|(begin, _, bytes)| {
                decode_line(line, bytes).is_none() || bytes.len() > 2 * (at - *begin)
            });
        }
    }
    if files.is_empty() {
        return (text.clone(), files);
    }
    rest.extend_from_slice(&text[kept..]);
    (rest.into(), files)
}

/// Reads `begin 644 NAME`.
fn name_after_begin(line: &[u8]) -> Option<&[u8]> {
    let rest = line.strip_prefix(b"begin ")?;
    let digits = rest.iter().take_while(|byte| matches!(byte, b'0'..=b'7')).count();
    rest[digits..].strip_prefix(b" ").filter(|_| (3..=6).contains(&digits))
}

/// The first sign gives the number of bytes. Zeros are written as spaces, which may have been trimmed.
fn decode_line(line: &[u8], bytes: &mut Vec<u8>) -> Option<()> {
    let sextet = |sign: &u8| (sign - b' ') & 0x3f;
    if !line.iter().all(|sign| matches!(sign, b' '..=b'`')) {
        return None;
    }
    let Some((length, signs)) = line.split_first() else { return Some(()) };
    let length = usize::from(sextet(length));
    // Some programs add a check sign.
    if signs.len() > length.div_ceil(3) * 4 + 2 {
        return None;
    }
    let sextet_at = |at: usize| u16::from(signs.get(at).map_or(0, sextet));
    bytes.extend((0..length).map(|number| {
        let (at, offset) = (number * 8 / 6, number * 8 % 6);
        ((sextet_at(at) << 6 | sextet_at(at + 1)) >> (4 - offset)) as u8
    }));
    Some(())
}
