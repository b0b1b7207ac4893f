//! Printing. Text may come from strangers, so no control character in it reaches the terminal.

use std::io::{self, IsTerminal, Write};

use indicatif::HumanBytes;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::Value;

use crate::{Error, Result};

/// Writes bytes to the standard output as they are.
pub fn write(bytes: &[u8]) -> Result<()> {
    let mut stdout = io::stdout().lock();
    (stdout.write_all(bytes).and_then(|()| stdout.flush()))
        .map_err(|cause| Error::local("write to", "the standard output".as_ref(), &cause))
}

/// Gives a file or a pipe the exact bytes, and a terminal what it can safely show of them.
pub fn content(bytes: &[u8]) -> Result<()> {
    if io::stdout().is_terminal() { say(&String::from_utf8_lossy(bytes)) } else { write(bytes) }
}

/// Prints lines of text. Empty text prints nothing.
pub fn say(text: &str) -> Result<()> {
    match text.trim_end() {
        "" => Ok(()),
        text => write(format!("{}\n", printable(text)).as_bytes()),
    }
}

pub fn json(reply: &Value) -> Result<()> {
    write(json_text(reply).as_bytes())
}

/// JSON allows DEL and the C1 controls unescaped in a string, and terminals obey some of them.
fn json_text(reply: &Value) -> String {
    let mut text = String::new();
    for c in format!("{reply:#}\n").chars() {
        match c {
            '\u{7F}'..='\u{9F}' => text += &format!("\\u{:04x}", u32::from(c)),
            _ => text.push(c),
        }
    }
    text
}

pub fn warn(text: &str) {
    complain(&format!("warning: {text}"));
}

pub fn complain(text: &str) {
    let _ = writeln!(io::stderr(), "ringbox: {}", printable(text));
}

pub fn printable(text: &str) -> String {
    let is_unsafe = |c: char| c.is_control() && !matches!(c, '\n' | '\t');
    text.replace("\r\n", "\n").replace(is_unsafe, "\u{FFFD}")
}

/// For text that must not pass for a line of the client's own.
pub fn one_line(text: &str) -> String {
    text.replace(['\n', '\t'], " ")
}

/// Lines up `rows` under `headings`, or gives nothing if there are no rows. A heading that starts
/// with `>` has its column set to the right.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut lines = vec![headings.map(|heading| heading.trim_start_matches('>').to_owned())];
    lines.extend(rows.into_iter().map(|row| row.map(|cell| one_line(&cell))));
    if lines.len() == 1 {
        return String::new();
    }
    let widths: [usize; N] = std::array::from_fn(|column| {
        lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0)
    });
    let line_up = |line: &[String; N]| {
        let cells = line.iter().enumerate().map(|(column, cell)| match widths[column] {
            width if headings[column].starts_with('>') => format!("{cell:>width$}"),
            _ if column + 1 == N => cell.clone(),
            width => format!("{cell:width$}"),
        });
        Vec::from_iter(cells).join("  ").trim_end().to_owned()
    };
    Vec::from_iter(lines.iter().map(line_up)).join("\n")
}

pub fn size(bytes: u64) -> String {
    HumanBytes(bytes).to_string()
}

/// `1.00 MiB of 5.00 GiB`, or with no quota only the first.
pub fn share_of_quota(used: u64, quota: Option<u64>) -> String {
    quota.map_or_else(|| size(used), |quota| format!("{} of {}", size(used), size(quota)))
}

/// In this machine's time zone, to the minute.
pub fn time(instant: Timestamp) -> String {
    instant.to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%d %H:%M").to_string()
}

/// `1 file`, `2 files`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_has_no_bare_control_character_and_reads_the_same() {
        let reply = Value::from("é\u{1B}\u{7F}\u{9B}2J");
        assert_eq!(json_text(&reply), "\"é\\u001b\\u007f\\u009b2J\"\n");
        assert_eq!(serde_json::from_str::<Value>(&json_text(&reply)).unwrap(), reply);
    }

    #[test]
    fn escape_sequences_do_not_reach_the_terminal() {
        assert_eq!(printable("a\x1b[2J\u{9b}b\r\n\tc\r"), "a\u{FFFD}[2J\u{FFFD}b\n\tc\u{FFFD}");
    }

    #[test]
    fn columns_line_up() {
        let rows = [["é", "1", "x"], ["long\nname", "1000", ""]].map(|row| row.map(String::from));
        let lines = ["NAME          N  NOTE", "é             1  x", "long name  1000"];
        assert_eq!(table(["NAME", ">N", "NOTE"], rows), lines.join("\n"));
    }
}
