//! Turns bytes into text, whatever their label claims.

use std::str::Utf8Chunk;

use encoding_rs::{Encoding, ISO_2022_JP, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use mail_parser::decoders::charsets::map::charset_decoder;

/// A few bytes of a multi-byte charset can be valid UTF-8 by chance; this many hardly can.
const SURELY_UTF8_BYTES: usize = 9;

pub fn decode(bytes: &[u8], label: Option<&str>) -> String {
    if let Some((encoding, mark)) = Encoding::for_bom(bytes) {
        return decode_as(encoding, &bytes[mark..]);
    }
    let label = label.unwrap_or_default().trim_matches(['"', '\'', ' ']);
    let Some(encoding) = encoding_of(label) else {
        let rare = charset_decoder(label.as_bytes()).filter(|_| is_rare(label));
        return rare.map_or_else(|| guess(bytes), |decode| decode(bytes));
    };
    let high_bytes = bytes.iter().filter(|byte| !byte.is_ascii()).count();
    let enough = if encoding.is_single_byte() { 1 } else { SURELY_UTF8_BYTES };
    let may_be_mislabelled = high_bytes >= enough && ![UTF_16BE, UTF_16LE].contains(&encoding);
    match std::str::from_utf8(bytes) {
        Ok(text) if may_be_mislabelled => text.to_owned(),
        _ if encoding == UTF_8 || label.to_ascii_lowercase().contains("ascii") => guess(bytes),
        _ => decode_as(encoding, bytes),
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

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> String {
    encoding.decode_without_bom_handling(bytes).0.into_owned()
}

/// UTF-8, with any stray bytes as Windows-1252, unless it looks more like the commonest legacy charsets.
fn guess(bytes: &[u8]) -> String {
    if bytes.is_ascii() && bytes.contains(&0x1b) && bytes.windows(3).any(|three| three == b"\x1b$B")
    {
        return decode_as(ISO_2022_JP, bytes);
    }
    if let Ok(text) = std::str::from_utf8(bytes) {
        return text.to_owned();
    }
    let (mut good, mut bad) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        good += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        bad += usize::from(!chunk.invalid().is_empty());
    }
    if good < bad {
        return decode_as(WINDOWS_1252, bytes);
    }
    let mend =
        |chunk: Utf8Chunk| chunk.valid().to_owned() + &decode_as(WINDOWS_1252, chunk.invalid());
    bytes.utf8_chunks().map(mend).collect()
}

/// The charset that an HTML document names near its start.
pub fn named_in_html(html: &[u8]) -> Option<String> {
    let start = String::from_utf8_lossy(&html[..html.len().min(1024)]).to_ascii_lowercase();
    let label = start.split_once("charset=")?.1.trim_start_matches(['"', '\'']);
    let label = label.split(['"', '\'', ';', ' ', '>', '/']).next()?;
    // A label that could be read as ASCII is not in UTF-16, whatever it says.
    (!label.starts_with("utf-16")).then(|| label.to_owned())
}
