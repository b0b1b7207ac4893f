//! A connection's bytes: bounded lines and literals in, and buffered responses out.
//!
//! Whatever happens to a command, the bytes of its literals are never read as commands.

use std::io;

use bytes::{Buf, Bytes, BytesMut};
use ringbox_node_base::listen::MailStream;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::deflate::{Inflater, deflate};
use super::limits;
use super::outcome::{Failure, Outcome};
use super::wire::Text;

/// What is kept of each end of a line that is too long: enough for a tag, and for a literal's size.
const LINE_END_BYTES: usize = 256;

pub struct Connection {
    stream: MailStream,
    input: BytesMut,
    /// How much of `input` is known to hold no line end.
    searched: usize,
    /// How much has been dropped from the middle of the line in `input`.
    cut: usize,
    /// The literal that the last line announced, as far as it has not been read.
    literal: Option<Literal>,
    /// There once both directions are compressed.
    inflater: Option<Inflater>,
    pub out: Text,
}

/// A line without its end, which may be a bare LF.
pub struct Line {
    pub text: Bytes,
    /// If so, `text` is only its two ends.
    pub too_long: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Literal {
    pub bytes: u64,
    /// The client sends it without waiting: it wrote `{n+}`, or has had the go-ahead.
    pub coming: bool,
}

impl Literal {
    /// The literal that `line` ends by announcing, and what stands before that.
    pub fn announced_by(line: &[u8]) -> Option<(&[u8], Self)> {
        let rest = line.strip_suffix(b"}")?;
        let (rest, coming) = rest.strip_suffix(b"+").map_or((rest, false), |rest| (rest, true));
        let (before, digits) = rest.split_at(rest.iter().rposition(|b| !b.is_ascii_digit())? + 1);
        let before = before.strip_suffix(b"{").filter(|_| !digits.is_empty())?;
        let bytes = str::from_utf8(digits).ok()?.parse().unwrap_or(u64::MAX);
        Some((before, Self { bytes, coming }))
    }
}

impl Connection {
    pub fn new(stream: MailStream) -> Self {
        let (input, out) = (BytesMut::new(), Text::default());
        Self { stream, input, searched: 0, cut: 0, literal: None, inflater: None, out }
    }

    pub fn stream(&self) -> &MailStream {
        &self.stream
    }

    /// Drops what was sent in the clear after STARTTLS, which anyone on the way may have written.
    pub async fn start_tls(self, acceptor: &TlsAcceptor) -> io::Result<Self> {
        Ok(Self::new(self.stream.accept_tls(acceptor).await?))
    }

    /// All that follows in either direction is compressed, including what has arrived already.
    pub fn start_compressing(&mut self) {
        self.inflater = Some(Inflater::new(std::mem::take(&mut self.input)));
    }

    pub fn is_compressed(&self) -> bool {
        self.inflater.is_some()
    }

    /// Cancel-safe.
    pub async fn line(&mut self, most_bytes: usize) -> io::Result<Line> {
        loop {
            if let Some(at) = self.input[self.searched..].iter().position(|&byte| byte == b'\n') {
                let mut text = self.input.split_to(self.searched + at).freeze();
                self.input.advance(1);
                text.truncate(text.len() - usize::from(text.ends_with(b"\r")));
                self.searched = 0;
                self.literal = Literal::announced_by(&text).map(|(_, literal)| literal);
                let too_long = std::mem::take(&mut self.cut) > 0 || text.len() > most_bytes;
                return Ok(Line { text, too_long });
            }
            let length = self.input.len();
            if length > most_bytes + 2 * LINE_END_BYTES {
                self.input.copy_within(length - LINE_END_BYTES.., LINE_END_BYTES);
                self.input.truncate(2 * LINE_END_BYTES);
                self.cut += length - self.input.len();
            }
            if self.is_compressed() && self.cut > limits::INFLATED_LINE_BYTES {
                return Err(io::Error::other("a compressed line is too long to skip"));
            }
            self.searched = self.input.len();
            self.fill().await?;
        }
    }

    /// The next bytes of the announced literal, or `None` at its end. The first call gives the
    /// client the go-ahead, if it waits for one.
    pub async fn literal_piece(&mut self) -> io::Result<Option<Bytes>> {
        let Some(Literal { bytes, coming }) = self.literal else { return Ok(None) };
        if !coming {
            self.ask_for_more("go ahead").await?;
        }
        if bytes > 0 && self.input.is_empty() {
            self.fill().await?;
        }
        let length = self.input.len().min(usize::try_from(bytes).unwrap_or(usize::MAX));
        self.literal = Some(Literal { bytes: bytes - length as u64, coming: true });
        Ok((length > 0).then(|| self.input.split_to(length).freeze()))
    }

    /// Skips what is still on its way of a command that was answered early.
    pub async fn skip_rest_of_command(&mut self, most_bytes: u64) -> Outcome<()> {
        while let Some(literal) = self.literal.filter(|literal| literal.coming) {
            if literal.bytes > most_bytes {
                return Err(Failure::Bye("[TOOBIG] the literal is too large to skip".into()));
            }
            while self.literal_piece().await?.is_some() {}
            self.line(0).await?;
        }
        Ok(())
    }

    pub async fn ask_for_more(&mut self, words: &str) -> io::Result<()> {
        self.out.put("+ ").sentence(words);
        self.flush().await
    }

    /// Keeps a long reply from gathering in memory.
    pub async fn flush_if_full(&mut self) -> io::Result<()> {
        if self.out.as_bytes().len() >= limits::WRITE_BUFFER_BYTES {
            self.flush().await?;
        }
        Ok(())
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        // Not `TimedOut`, since after half a response there is no saying goodbye.
        let stalled = |_| io::Error::other("the client has stopped reading");
        for piece in std::mem::take(&mut self.out).as_bytes().chunks(limits::WRITE_BUFFER_BYTES) {
            let packed = self.is_compressed().then(|| deflate(piece)).transpose()?;
            let piece = packed.as_deref().unwrap_or(piece);
            timeout(limits::WRITE_WAIT, self.stream.write_all(piece)).await.map_err(stalled)??;
        }
        timeout(limits::WRITE_WAIT, self.stream.flush()).await.map_err(stalled)?
    }

    pub async fn close(mut self) -> io::Result<()> {
        self.flush().await?;
        timeout(limits::WRITE_WAIT, self.stream.shutdown()).await?
    }

    /// Adds something to `input`. Cancel-safe.
    async fn fill(&mut self) -> io::Result<()> {
        // Python's imaplib writes the end of a command on its own, and its system holds that back
        // until what came before is acknowledged.
        if self.literal.is_some() || !self.input.is_empty() {
            self.stream.acknowledge();
        }
        let Self { stream, input, inflater, .. } = self;
        let filled = async {
            let Some(inflater) = inflater else { return read_some(stream, input).await };
            // One packet can keep the inflater busy for many buffers.
            tokio::task::coop::consume_budget().await;
            while !inflater.inflate(input)? {
                read_some(stream, &mut inflater.packed).await?;
            }
            Ok(())
        };
        timeout(limits::SILENCE, filled).await?
    }
}

async fn read_some(stream: &mut MailStream, buffer: &mut BytesMut) -> io::Result<()> {
    buffer.reserve(limits::READ_BUFFER_BYTES);
    match stream.read_buf(buffer).await? {
        0 => Err(io::ErrorKind::UnexpectedEof.into()),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_size_in_braces_announces_a_literal() {
        let announced = |line: &str| {
            Literal::announced_by(line.as_bytes()).map(|(_, found)| (found.bytes, found.coming))
        };
        assert_eq!(announced("a LOGIN {12}"), Some((12, false)));
        assert_eq!(announced("{0+}"), Some((0, true)));
        assert_eq!(announced("a {99999999999999999999999+}"), Some((u64::MAX, true)));
        for line in ["", "}", "{}", "{+}", "12}", "{-1}", "{1} ", "\"{1}\""] {
            assert_eq!(announced(line), None, "{line}");
        }
    }
}
