//! Charsets that mail has and the web has not. No character of these, and no shift, goes on past the
//! end of a line.

use encoding_rs::{EUC_KR, GBK};
use mail_parser::decoders::charsets::map::charset_decoder;

/// The characters of the bytes from 128 up.
const DOS_US: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
    └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}";
const DOS_CENTRAL: &str = "ÇüéâäůćçłëŐőîŹÄĆÉĹĺôöĽľŚśÖÜŤťŁ×čáíóúĄąŽžĘę¬źČş«»░▒▓│┤ÁÂĚŞ╣║╗╝Żż┐\
    └┴┬├─┼Ăă╚╔╩╦╠═╬¤đĐĎËďŇÍÎě┘┌█▄ŢŮ▀ÓßÔŃńňŠšŔÚŕŰýÝţ´\u{ad}˝˛ˇ˘§÷¸°¨˙űŘř■\u{a0}";
const MAC_CENTRAL: &str = "ÄĀāÉĄÖÜáąČäčĆćéŹźĎíďĒēĖóėôöõúĚěü†°Ę£§•¶ß®©™ę¨≠ģĮįĪ≤≥īĶ∂∑łĻļĽľĹĺŅ\
    ņŃ¬√ńŇ∆«»…\u{a0}ňŐÕőŌ–—“”‘’÷◊ōŔŕŘ‹›řŖŗŠ‚„šŚśÁŤťÍŽžŪÓÔūŮÚůŰűŲųÝýķŻŁżĢˇ";

const SHIFT_OUT: u8 = 0x0e;
const SHIFT_IN: u8 = 0x0f;
const KOREAN_NOTICE: &[u8] = b"\x1b$)C";

/// `label` is in lower case.
pub fn decoder(label: &str) -> Option<fn(&[u8]) -> String> {
    match label {
        "iso-2022-kr" | "csiso2022kr" | "cp50225" => Some(iso_2022_kr),
        "hz-gb-2312" | "hz" | "cp52936" => Some(hz),
        "x-mac-ce" | "x-mac-centraleurroman" | "cp10029" => Some(|it| by_table(it, MAC_CENTRAL)),
        _ if label.ends_with("437") => Some(|bytes| by_table(bytes, DOS_US)),
        _ if label.ends_with("852") => Some(|bytes| by_table(bytes, DOS_CENTRAL)),
        _ if label.ends_with("850") => charset_decoder(b"ibm850"),
        _ if label.ends_with("utf-7") || label == "cp65000" => charset_decoder(b"utf-7"),
        _ => None,
    }
}

fn by_table(bytes: &[u8], upper_half: &str) -> String {
    let table: Vec<char> = ('\0'..='\x7f').chain(upper_half.chars()).collect();
    bytes.iter().filter_map(|byte| table.get(usize::from(*byte))).collect()
}

/// RFC 1557: EUC-KR with its top bits taken off between two shifts.
fn iso_2022_kr(mut rest: &[u8]) -> String {
    let (mut bytes, mut is_shifted) = (Vec::new(), false);
    loop {
        rest = rest.strip_prefix(KOREAN_NOTICE).unwrap_or(rest);
        let Some(&byte) = rest.split_off_first() else { break };
        match byte {
            SHIFT_OUT | SHIFT_IN => is_shifted = byte == SHIFT_OUT,
            b'!'..=b'~' if is_shifted => bytes.push(byte | 0x80),
            _ => bytes.push(byte),
        }
        is_shifted &= byte != b'\n';
    }
    EUC_KR.decode_without_bom_handling(&bytes).0.into_owned()
}

/// RFC 1843: GB 2312 with its top bits taken off between `~{` and `~}`.
fn hz(mut rest: &[u8]) -> String {
    let (mut bytes, mut is_shifted) = (Vec::new(), false);
    loop {
        let length = match rest {
            [] => return GBK.decode_without_bom_handling(&bytes).0.into_owned(),
            [b'~', shift @ (b'{' | b'}'), ..] => {
                is_shifted = *shift == b'{';
                2
            }
            [first @ b'!'..=b'~', second, ..] if is_shifted => {
                bytes.extend([first | 0x80, second | 0x80]);
                2
            }
            [b'~', b'\r', b'\n', ..] => 3,
            [b'~', b'\n', ..] => 2,
            [byte, ..] => {
                is_shifted &= *byte != b'\n';
                bytes.push(*byte);
                if rest.starts_with(b"~~") { 2 } else { 1 }
            }
        };
        rest = &rest[length..];
    }
}
