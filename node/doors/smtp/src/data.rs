//! Turning what follows DATA into the message (RFC 5321 §4.5.2).
//!
//! Only CRLF, dot, CRLF ends it, so that no server before us can disagree about where it ends. A
//! bare LF becomes CRLF. Lines may be of any length.

use std::io::BufRead;

/// Where the decoder is. `crlf` says that the line before ended properly.
#[derive(Clone, Copy, Debug)]
pub enum Decoder {
    LineStart { crlf: bool },
    Dot { crlf: bool },
    DotCr { crlf: bool },
    Text { after_cr: bool },
    Ended,
}

impl Decoder {
    pub const START: Self = Self::LineStart { crlf: true };
    const TEXT: Self = Self::Text { after_cr: false };

    pub fn has_ended(self) -> bool {
        matches!(self, Self::Ended)
    }

    /// Adds to `message`, and says how much of `input` it used: all, unless the message ended.
    pub fn feed(&mut self, input: &[u8], message: &mut Vec<u8>) -> usize {
        let mut rest = input;
        while let Some(&byte) = rest.first() {
            let (next, used) = match (*self, byte) {
                (Self::Ended, _) => break,
                (Self::LineStart { crlf }, b'.') => (Self::Dot { crlf }, 1),
                (Self::LineStart { .. }, _) | (Self::Dot { .. }, b'.') => (Self::TEXT, 0),
                (Self::Dot { crlf }, b'\r') => (Self::DotCr { crlf }, 1),
                (Self::DotCr { crlf: true }, b'\n') => (Self::Ended, 1),
                (Self::Dot { crlf } | Self::DotCr { crlf }, _) => {
                    // A dot on its own, or a single one after a bare LF, was not added in transit.
                    if byte == b'\n' || !crlf {
                        message.push(b'.');
                    }
                    let after_cr = matches!(self, Self::DotCr { .. });
                    message.extend(after_cr.then_some(b'\r'));
                    (Self::Text { after_cr }, 0)
                }
                (Self::Text { after_cr }, _) => copy_line(rest, after_cr, message),
            };
            *self = next;
            rest = &rest[used..];
        }
        input.len() - rest.len()
    }
}

fn copy_line(input: &[u8], after_cr: bool, message: &mut Vec<u8>) -> (Decoder, usize) {
    let used = { input }.skip_until(b'\n').unwrap_or(input.len());
    let line = &input[..used];
    let text = line.strip_suffix(b"\n").unwrap_or(line);
    let after_cr = text.last().map_or(after_cr, |&last| last == b'\r');
    message.extend_from_slice(text);
    if text.len() == used {
        return (Decoder::Text { after_cr }, used);
    }
    message.extend_from_slice(if after_cr { b"\n" } else { b"\r\n" });
    (Decoder::LineStart { crlf: after_cr }, used)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_reads_the_same_however_it_is_cut() {
        for (sent, stored) in [
            ("", ""),
            ("a\r\n..\r\n..b\r\n.c\r\n", "a\r\n.\r\n.b\r\nc\r\n"),
            ("a\nb\n\r\n", "a\r\nb\r\n\r\n"),
            ("a\n.\nb\n.\r\nc\r\n.\nd\r\n", "a\r\n.\r\nb\r\n.\r\nc\r\n.\r\nd\r\n"),
            ("a\n..b\n.c\r\n", "a\r\n.b\r\n.c\r\n"),
            ("a\r.\rb\r\n.\r\r\nc\r\n", "a\r.\rb\r\n\r\r\nc\r\n"),
        ] {
            let input = format!("{sent}.\r\nQUIT\r\n");
            for step in 1..=input.len() {
                let (mut decoder, mut message) = (Decoder::START, Vec::new());
                let pieces = input.as_bytes().chunks(step);
                let used: usize = pieces.map(|piece| decoder.feed(piece, &mut message)).sum();
                assert_eq!(str::from_utf8(&message).unwrap(), stored, "{sent:?} by {step}");
                assert_eq!(&input[used..], "QUIT\r\n");
            }
        }
    }
}
