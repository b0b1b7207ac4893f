//! Writes a message so that only its true end is taken for one (RFC 5321 §4.5.2).

/// Doubles each dot that begins a line. Mail that is passed on may hold a bare CR, which some servers
/// take for a line end, so a dot after one is doubled too. A bare LF becomes CRLF (§2.3.8).
pub struct Stuffer {
    last: u8,
}

impl Default for Stuffer {
    fn default() -> Self {
        Self { last: b'\n' }
    }
}

impl Stuffer {
    pub fn write(&mut self, piece: &[u8], out: &mut Vec<u8>) {
        for line in piece.split_inclusive(|byte| matches!(byte, b'\r' | b'\n')) {
            let (text, is_ended) = line.strip_suffix(b"\n").map_or((line, false), |it| (it, true));
            if matches!(self.last, b'\r' | b'\n') && text.starts_with(b".") {
                out.push(b'.');
            }
            out.extend_from_slice(text);
            self.last = text.last().copied().unwrap_or(self.last);
            if is_ended {
                out.extend_from_slice(if self.last == b'\r' { b"\n" } else { b"\r\n" });
                self.last = b'\n';
            }
        }
    }

    pub fn end(mut self, out: &mut Vec<u8>) {
        if self.last != b'\n' {
            self.write(b"\n", out);
        }
        out.extend_from_slice(b".\r\n");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_line_end_of_any_kind_lets_a_dot_end_the_message() {
        let text = b".\r\na.\r\n.b\n.\nc\r.\rd";
        for piece_bytes in 1..=text.len() {
            let (mut stuffer, mut out) = (Stuffer::default(), Vec::new());
            text.chunks(piece_bytes).for_each(|piece| stuffer.write(piece, &mut out));
            stuffer.end(&mut out);
            assert_eq!(out, b"..\r\na.\r\n..b\r\n..\r\nc\r..\rd\r\n.\r\n");
        }
    }
}
