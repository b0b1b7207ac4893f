//! Turns bytes into text, whatever their label claims.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{CoderResult, Encoding, ISO_2022_JP, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use ringbox_proto::limits::reading::GUESSED_BYTES;

use crate::rare_charsets;

/// A few bytes of a multi-byte charset can be valid UTF-8 by chance; this many hardly can.
const SURELY_UTF8_BYTES: usize = 9;
/// With fewer bytes outside ASCII than this, and no word made of them, a guess is worse than none.
const TELLING_BYTES: usize = 12;
const LABEL_BYTES: usize = 40;
/// How many bytes are decoded at a time.
const PIECE_BYTES: usize = 256 << 10;

enum Reading {
    As(&'static Encoding),
    Rare(fn(&[u8]) -> String),
    /// UTF-8, with its stray bytes as Windows-1252.
    Mended,
}

pub fn decode(bytes: &[u8], label: Option<&str>) -> String {
    let mut text = String::with_capacity(bytes.len());
    decode_in_pieces(bytes, label, &mut |piece| text.push_str(piece));
    text
}

/// Gives `take` the text in pieces of a bounded size, since it may be thrice as long as its bytes.
pub fn decode_in_pieces(bytes: &[u8], label: Option<&str>, take: &mut dyn FnMut(&str)) {
    let (reading, mut bytes) = match Encoding::for_bom(bytes) {
        Some((encoding, mark)) => (Reading::As(encoding), &bytes[mark..]),
        None => (reading_of(bytes, label), bytes),
    };
    // A decoder needs room for one character, however short the text.
    let mut piece = String::with_capacity(bytes.len().min(PIECE_BYTES) + 16);
    match reading {
        Reading::As(encoding) => {
            let mut decoder = encoding.new_decoder_without_bom_handling();
            loop {
                let (result, read, _) = decoder.decode_to_string(bytes, &mut piece, true);
                take(&piece);
                piece.clear();
                bytes = &bytes[read..];
                if result == CoderResult::InputEmpty {
                    return;
                }
            }
        }
        Reading::Rare(decode) => {
            while bytes.len() > PIECE_BYTES {
                let end = bytes[..PIECE_BYTES].iter().rposition(|byte| *byte == b'\n');
                let lines;
                (lines, bytes) = bytes.split_at(end.map_or(PIECE_BYTES, |end| end + 1));
                take(&decode(lines));
            }
            take(&decode(bytes));
        }
        Reading::Mended => {
            for chunk in bytes.utf8_chunks() {
                let stray = WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
                for letter in chunk.valid().chars().chain(stray.chars()) {
                    piece.push(letter);
                    if piece.len() >= PIECE_BYTES {
                        take(&piece);
                        piece.clear();
                    }
                }
            }
            take(&piece);
        }
    }
}

fn reading_of(bytes: &[u8], label: Option<&str>) -> Reading {
    let label = label.unwrap_or_default().trim_matches(['"', '\'', ' ']).to_ascii_lowercase();
    let Some(encoding) = encoding_of(&label) else {
        let rare = rare_charsets::decoder(&label);
        return rare.map_or_else(|| guess(bytes), Reading::Rare);
    };
    let high_bytes = bytes.iter().filter(|byte| !byte.is_ascii()).count();
    let enough = if encoding.is_single_byte() { 1 } else { SURELY_UTF8_BYTES };
    let may_be_mislabelled = high_bytes >= enough && ![UTF_16BE, UTF_16LE].contains(&encoding);
    match std::str::from_utf8(bytes) {
        Ok(_) if may_be_mislabelled => Reading::As(UTF_8),
        _ if encoding == UTF_8 || label.contains("ascii") => guess(bytes),
        _ => Reading::As(encoding),
    }
}

/// Whether a label names a charset other than Unicode or ASCII, in which a header could be written.
pub fn is_legacy(label: &str) -> bool {
    let label = label.to_ascii_lowercase();
    let is_known = || encoding_of(&label).is_some() || rare_charsets::decoder(&label).is_some();
    let is_plain = ["utf", "ucs", "unicode", "ascii"].iter().any(|name| label.contains(name));
    label.len() <= LABEL_BYTES && !is_plain && is_known()
}

/// `label` is in lower case.
fn encoding_of(label: &str) -> Option<&'static Encoding> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    let label = label.trim_start_matches("3d");
    known(label).or_else(|| known(&label.replace('_', "-"))).or_else(|| {
        let bare = label.trim_start_matches("x-").replace(['-', '_', ' '], "");
        let page = ["cp", "windows", "win", "ansi", "ms", "ibm"]
            .iter()
            .find_map(|maker| bare.strip_prefix(maker)?.parse().ok());
        match page {
            Some(page) => known(&code_page(page)),
            None if bare.starts_with("iso2022jp") => Some(ISO_2022_JP),
            None => known(&bare).or_else(|| known(&bare.replace("euc", "euc-"))),
        }
    })
}

/// The usual name of a code page of Windows.
fn code_page(page: u32) -> String {
    let name = match page {
        866 => "ibm866",
        932 => "shift_jis",
        936 | 54936 => "gb18030",
        949 | 51949 => "euc-kr",
        950 => "big5",
        10000 => "macintosh",
        20866 => "koi8-r",
        21866 => "koi8-u",
        28591..=28606 => return format!("iso-8859-{}", page - 28590),
        50220..=50222 => "iso-2022-jp",
        51932 => "euc-jp",
        65001 => "utf-8",
        _ => return format!("windows-{page}"),
    };
    name.to_owned()
}

/// UTF-8, with any stray bytes as Windows-1252, unless it looks more like a legacy charset.
fn guess(bytes: &[u8]) -> Reading {
    if bytes.is_ascii() && bytes.contains(&0x1b) && bytes.windows(3).any(|three| three == b"\x1b$B")
    {
        return Reading::As(ISO_2022_JP);
    }
    if std::str::from_utf8(bytes).is_ok() {
        return Reading::As(UTF_8);
    }
    let (mut good, mut bad) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        good += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        bad += usize::from(!chunk.invalid().is_empty());
    }
    if good < bad { Reading::As(likeliest_legacy(bytes)) } else { Reading::Mended }
}

fn likeliest_legacy(bytes: &[u8]) -> &'static Encoding {
    let first = bytes.iter().position(|byte| !byte.is_ascii()).unwrap_or(0);
    let rest = &bytes[first.saturating_sub(GUESSED_BYTES / 16)..];
    let sample = &rest[..rest.len().min(GUESSED_BYTES)];
    let has_word = sample.windows(4).any(|four| four.iter().all(|byte| !byte.is_ascii()));
    if !has_word && sample.iter().filter(|byte| !byte.is_ascii()).count() < TELLING_BYTES {
        return WINDOWS_1252;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, sample.len() == rest.len());
    detector.guess(None, Utf8Detection::Deny)
}

/// The charset that an HTML document names near its start.
pub fn named_in_html(html: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(&html[..html.len().min(1024)]).to_ascii_lowercase();
    let label = start.split_once("charset=")?.1.trim_start_matches(['"', '\'']);
    let label = label.split(['"', '\'', ';', ' ', '>', '/']).next()?;
    // A label that could be read as ASCII is not in UTF-16, whatever it says.
    (!label.starts_with("utf-16")).then(|| label.to_owned())
}
