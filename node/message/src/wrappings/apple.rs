//! The wrappings of old Macs, which keep a file's data together with its resource fork. Only the data
//! is taken out.

use bytes::Bytes;

use super::{Cursor, File};
use crate::charset;
use crate::header::lines;

const APPLE_SINGLE: usize = 0x0005_1600;
const DATA_ENTRY: usize = 1;
const NAME_ENTRY: usize = 3;

const BINHEX_NOTICE: &[u8] = b"(This file must be converted";
const BINHEX_SIGNS: &[u8; 64] =
    b"!\"#$%&'()*+,-012345689@ABCDEFGHIJKLMNPQRSTUVXYZ[`abcdefhijklmpqr";
const REPEAT: u8 = 0x90;

/// AppleSingle (RFC 1740, appendix A).
pub fn single(bytes: &Bytes, outer_name: &str) -> Option<File> {
    let mut table = Cursor(bytes);
    table.big(4).filter(|magic| *magic == APPLE_SINGLE)?;
    table.take(20)?;
    let (mut name, mut data) = (outer_name.to_owned(), None);
    for _ in 0..table.big(2)? {
        let (id, start, length) = (table.big(4)?, table.big(4)?, table.big(4)?);
        let entry = bytes.get(start..)?.get(..length)?;
        match id {
            DATA_ENTRY => data = Some(bytes.slice_ref(entry)),
            NAME_ENTRY if length < 256 => name = charset::decode(entry, Some("macintosh")),
            _ => {}
        }
    }
    Some(File { name, content_id: None, bytes: data.filter(|data| !data.is_empty())? })
}

/// BinHex 4.0 (RFC 1741, appendix A).
pub fn binhex(text: &[u8], room: &mut usize) -> Option<File> {
    let body = lines(text).skip_while(|line| !line.starts_with(BINHEX_NOTICE)).skip(1).flatten();
    let signs = body.skip_while(|sign| **sign != b':').skip(1).take_while(|sign| **sign != b':');
    let (mut bytes, mut bits, mut count, mut repeats) = (Vec::new(), 0_usize, 0, false);
    for sign in signs.filter(|sign| !sign.is_ascii_whitespace()) {
        bits = (bits << 6 | BINHEX_SIGNS.iter().position(|own| own == sign)?) & 0xffff;
        count += 6;
        if count < 8 {
            continue;
        }
        count -= 8;
        match (std::mem::take(&mut repeats), (bits >> count) as u8) {
            (true, 0) => bytes.push(REPEAT),
            (true, times) => {
                let more = usize::from(times - 1);
                *room = room.checked_sub(more)?;
                bytes.resize(bytes.len() + more, *bytes.last()?);
            }
            (false, REPEAT) => repeats = true,
            (false, byte) => bytes.push(byte),
        }
    }
    let bytes = Bytes::from(bytes);
    let mut file = Cursor(&bytes);
    let name_length = file.big(1)?;
    let name = charset::decode(file.take(name_length)?, Some("macintosh"));
    // A version, the file's type, its creator and its flags.
    file.take(11)?;
    let length = file.big(4).filter(|length| *length > 0)?;
    // The length of the resource fork, and a checksum.
    file.take(6)?;
    Some(File { name, content_id: None, bytes: bytes.slice_ref(file.take(length)?) })
}
