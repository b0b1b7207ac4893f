//! Printing. Text may come from strangers, so no control character in it reaches the terminal.

use std::io::{self, Write};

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

/// Prints lines of text. Empty text prints nothing.
pub fn say(text: &str) -> Result<()> {
    match text.trim_end() {
        "" => Ok(()),
        text => write(format!("{}\n", printable(text)).as_bytes()),
    }
}

pub fn json(reply: &Value) -> Result<()> {
    write(format!("{reply:#}\n").as_bytes())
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

/// Lines up `rows` under `headings`, or gives nothing if there are no rows. A heading that starts
/// with `>` has its column set to the right.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut lines = vec![headings.map(|heading| heading.trim_start_matches('>').to_owned())];
    lines.extend(rows.into_iter().map(|row| row.map(|cell| cell.replace(['\n', '\t'], " "))));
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
