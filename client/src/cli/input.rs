//! What users give beside plain words: text files, and sizes.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use super::output;
use crate::{Error, Result};

pub const STDIN: &str = "-";
/// Far above what the ring takes of any such text. It stops a wrong file from filling the memory.
const TEXT_BYTES: u64 = 4 << 20;

/// What a message calls the file.
pub fn label(path: &Path) -> String {
    if path == STDIN { "the standard input".to_owned() } else { path.display().to_string() }
}

/// Reads a file, or for `-` the standard input. It is UTF-8, or UTF-16 after a byte order mark.
pub fn text(path: &Path) -> Result<String> {
    let label = label(path);
    let unreadable = |cause| Error::local("read", label.as_ref(), &cause);
    let source: Box<dyn Read> = if path == STDIN {
        if io::stdin().is_terminal() {
            output::complain("type the text, and then Ctrl-D on a line of its own");
        }
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path).map_err(unreadable)?)
    };
    let mut bytes = Vec::new();
    if source.take(TEXT_BYTES + 1).read_to_end(&mut bytes).map_err(unreadable)? as u64 > TEXT_BYTES
    {
        return Err(Error::Invalid(format!("{label} is larger than {}", output::size(TEXT_BYTES))));
    }
    decode(&bytes).map_err(|line| {
        Error::Invalid(format!("{label}, line {line}: this is not UTF-8 text; save it as UTF-8"))
    })
}

/// Fails with the number of the first line that is not text.
fn decode(bytes: &[u8]) -> Result<String, usize> {
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    // With CR alone at its line ends, a script that opens with a comment would be all comment.
    let text = if text.contains('\n') { text.into_owned() } else { text.replace('\r', "\n") };
    let is_amiss = |c| c == '\0' || (is_malformed && c == char::REPLACEMENT_CHARACTER);
    match text.lines().position(|line| line.contains(is_amiss)) {
        Some(index) => Err(index + 1),
        None => Ok(text),
    }
}

/// A number of bytes, in the units of the ring's settings.
pub fn size(text: &str) -> Result<u64, String> {
    let lower = text.trim().to_ascii_lowercase();
    let number = lower.trim_end_matches(|c: char| c.is_ascii_alphabetic());
    let unit = &lower[number.len()..];
    let among = |units: [&str; 5], base: f64| {
        units.iter().zip(0..).find(|(own, _)| **own == unit).map(|(_, power)| base.powi(power))
    };
    let unit_bytes = among(["b", "kib", "mib", "gib", "tib"], 1024.0)
        .or_else(|| among(["", "kb", "mb", "gb", "tb"], 1000.0));
    (number.trim_end().parse::<f64>().ok().zip(unit_bytes))
        .filter(|(number, unit_bytes)| *unit_bytes > 1.0 || number.fract() == 0.0)
        .map(|(number, unit_bytes)| number * unit_bytes)
        .filter(|bytes| (0.0..i64::MAX as f64).contains(bytes))
        .map(|bytes| bytes.round() as u64)
        .ok_or_else(|| format!("{text:?} is not a size; write it like 500kB, 10MiB or 1.5GiB"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_read_as_editors_save_it_and_never_guessed_at() {
        for saved in [&b"\xC3\xA9\r\n"[..], b"\xEF\xBB\xBF\xC3\xA9\r\n", b"\xFF\xFE\xE9\0\r\0\n\0"]
        {
            assert_eq!(decode(saved).as_deref(), Ok("é\r\n"));
        }
        assert_eq!(decode(b"# a\rkeep;\r").as_deref(), Ok("# a\nkeep;\n"));
        assert_eq!(decode(b"keep;\r\n# caf\xE9\r\n"), Err(2));
        assert_eq!(decode(b"k\0e\0"), Err(1));
    }

    #[test]
    fn a_size_needs_a_unit_that_has_one_meaning() {
        for (text, bytes) in [("12", 12), ("500kB", 500_000), ("1.5 GiB", 3 << 29)] {
            assert_eq!(size(text), Ok(bytes));
        }
        for text in ["", "5G", "1.5", "1,5GB", "-1MB", "inf", "99999999TiB"] {
            assert!(size(text).is_err(), "{text}");
        }
    }
}
