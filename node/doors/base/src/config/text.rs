//! Small text files, however an editor or a shell saved them.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The largest settings, secret or certificate file.
const FILE_BYTES: u64 = 1 << 20;

/// A password or a key, given as it is or by the file that holds it.
#[derive(Clone)]
pub enum Hidden {
    Text(String),
    File(PathBuf),
}

impl Hidden {
    /// A file is read at each use, so that it can be made or changed at any time. Blocks.
    pub fn read(&self) -> io::Result<String> {
        match self {
            Self::Text(text) => Ok(text.clone()),
            Self::File(path) => read_secret(path).map_err(|cause| {
                io::Error::new(cause.kind(), format!("cannot read {}: {cause}", path.display()))
            }),
        }
    }
}

impl fmt::Debug for Hidden {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Hidden(..)")
    }
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line end becomes LF.
pub fn read_text(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > FILE_BYTES {
        return Err(invalid("it is larger than 1 MiB, so it cannot be the right file"));
    }
    decode(&bytes)
}

/// Reads a file that holds one secret, password or token, without the white space round it.
pub fn read_secret(path: &Path) -> io::Result<String> {
    let text = read_text(path)?;
    match text.trim() {
        "" => Err(invalid("it is empty")),
        secret if secret.contains('\n') => {
            Err(invalid("it has several lines; leave only the one that holds the secret"))
        }
        secret => Ok(secret.to_owned()),
    }
}

fn decode(bytes: &[u8]) -> io::Result<String> {
    let (encoding, mark_bytes) = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            return Err(invalid("it is UTF-32, or not text; save it as UTF-8"));
        }
        // These files begin with an ASCII character, which gives away UTF-16 that has no mark.
        [_, 0, ..] => (UTF_16LE, 0),
        [0, _, ..] => (UTF_16BE, 0),
        _ => Encoding::for_bom(bytes).unwrap_or((UTF_8, 0)),
    };
    let mut text = String::with_capacity(2 * bytes.len() + 16);
    let (result, _) = encoding
        .new_decoder_without_bom_handling()
        .decode_to_string_without_replacement(&bytes[mark_bytes..], &mut text, true);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if result != DecoderResult::InputEmpty {
        let line = text.matches('\n').count() + 1;
        return Err(invalid(&format!("line {line} is not {}; save it as UTF-8", encoding.name())));
    }
    // A file can gain a second mark from being converted, and a DOS end-of-file byte from `copy`.
    Ok(text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}').to_owned())
}

fn invalid(problem: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_are_read_as_windows_saves_them() {
        let plain = "{\"ring\": \"home\",\n\"domains\": [\"bücher.example\"]\n}";
        for mark in ["", "\u{FEFF}"] {
            let saved = format!("{mark}{}", plain.replace('\n', "\r\n"));
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), plain);
            }
        }
        let error = decode(b"{\r\n\"ring\": \"caf\xE9\"}").unwrap_err();
        assert_eq!(error.to_string(), "line 2 is not UTF-8; save it as UTF-8");
    }
}
