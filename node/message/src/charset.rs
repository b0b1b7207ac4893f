//! Turns bytes into text, whatever their label claims.

use encoding_rs::{CoderResult, Encoding, ISO_2022_JP, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use mail_parser::decoders::charsets::map::charset_decoder;

/// A few bytes of a multi-byte charset can be valid UTF-8 by chance; this many hardly can.
const SURELY_UTF8_BYTES: usize = 9;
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
        // No character of these, and no shift, goes on past the end of a line.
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
    let label = label.unwrap_or_default().trim_matches(['"', '\'', ' ']);
    let Some(encoding) = encoding_of(label) else {
        let rare = charset_decoder(label.as_bytes()).filter(|_| is_rare(label));
        return rare.map_or_else(|| guess(bytes), Reading::Rare);
    };
    let high_bytes = bytes.iter().filter(|byte| !byte.is_ascii()).count();
    let enough = if encoding.is_single_byte() { 1 } else { SURELY_UTF8_BYTES };
    let may_be_mislabelled = high_bytes >= enough && ![UTF_16BE, UTF_16LE].contains(&encoding);
    match std::str::from_utf8(bytes) {
        Ok(_) if may_be_mislabelled => Reading::As(UTF_8),
        _ if encoding == UTF_8 || label.to_ascii_lowercase().contains("ascii") => guess(bytes),
        _ => Reading::As(encoding),
    }
}

fn encoding_of(label: &str) -> Option<&'static Encoding> {
    let label = label.to_ascii_lowercase();
    let label = match label.as_str() {
        "cp932" | "windows-932" => "shift_jis",
        "cp936" | "windows-936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "cp874" => "windows-874",
        other => other,
    };
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    known(label).or_else(|| known(&label.replace('_', "-")))
}

/// Charsets that mail has and the web has not.
fn is_rare(label: &str) -> bool {
    let label = label.to_ascii_lowercase();
    label.ends_with("850") || label.ends_with("utf-7")
}

/// UTF-8, with any stray bytes as Windows-1252, unless it looks more like the commonest legacy charsets.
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
    if good < bad { Reading::As(WINDOWS_1252) } else { Reading::Mended }
}

/// The charset that an HTML document names near its start.
pub fn named_in_html(html: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(&html[..html.len().min(1024)]).to_ascii_lowercase();
    let label = start.split_once("charset=")?.1.trim_start_matches(['"', '\'']);
    let label = label.split(['"', '\'', ';', ' ', '>', '/']).next()?;
    // A label that could be read as ASCII is not in UTF-16, whatever it says.
    (!label.starts_with("utf-16")).then(|| label.to_owned())
}
