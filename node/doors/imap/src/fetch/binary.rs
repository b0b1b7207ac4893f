//! Undoes a part's transfer encoding for BINARY (RFC 3516), a piece at a time, so that a large
//! attachment is streamed like any other section.

use std::ops::Range;

use ringbox_message::{Header, Transfer};

use crate::outcome::{Failure, Outcome};

/// The encoding that a part's header names.
pub fn encoding_of(header: Header) -> Outcome<Transfer> {
    match &header.transfer_encoding().to_ascii_lowercase()[..] {
        b"base64" => Ok(Transfer::Base64),
        b"quoted-printable" => Ok(Transfer::QuotedPrintable),
        b"7bit" | b"8bit" | b"binary" => Ok(Transfer::Plain),
        _ => Err(Failure::no("UNKNOWN-CTE", "the part's encoding is not known; fetch it as BODY")),
    }
}

/// Gives the same bytes however its input is cut.
#[derive(Clone, Debug)]
pub struct Decoder {
    transfer: Transfer,
    /// How many encoded bytes are still to come.
    left: usize,
    /// The decoded bytes that are wanted, counted from the next.
    window: Range<usize>,
    /// An unfinished line, or an unfinished group of base64.
    held: Vec<u8>,
}

impl Decoder {
    pub fn new(transfer: Transfer, encoded_bytes: usize, window: Range<usize>) -> Self {
        Self { transfer, left: encoded_bytes, window, held: Vec::new() }
    }

    /// How many bytes it would give for all of `encoded`, and whether a NUL is among them.
    pub fn measure(&self, encoded: &[u8]) -> (usize, bool) {
        let (mut decoder, mut length, mut has_nul) = (self.clone(), 0, false);
        for piece in encoded.chunks(1 << 16) {
            let decoded = decoder.decode(piece);
            (length, has_nul) = (length + decoded.len(), has_nul || decoded.contains(&0));
        }
        (length, has_nul)
    }

    /// Whether no further input can give anything.
    pub fn is_done(&self) -> bool {
        self.window.is_empty()
    }

    pub fn decode(&mut self, encoded: &[u8]) -> Vec<u8> {
        if self.is_done() {
            return Vec::new();
        }
        self.left = self.left.saturating_sub(encoded.len());
        let whole = self.hold(encoded);
        let whole = if self.left == 0 { self.held.len() } else { whole };
        let mut decoded = self.transfer.decoded(&self.held[..whole]);
        self.held.drain(..whole);
        let (Range { start, end }, length) = (self.window.clone(), decoded.len());
        self.window = start.saturating_sub(length)..end.saturating_sub(length);
        decoded.truncate(end);
        decoded.drain(..start.min(decoded.len()));
        decoded
    }

    /// Adds to what is held, and tells how much of that can be decoded without what follows.
    fn hold(&mut self, encoded: &[u8]) -> usize {
        let after_last =
            |bytes: &[u8], mark| bytes.iter().rposition(|b| *b == mark).map(|at| at + 1);
        if self.transfer == Transfer::Base64 {
            let counts = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+/=".contains(byte);
            self.held.extend(encoded.iter().filter(counts));
            let run = self.held.len() - after_last(&self.held, b'=').unwrap_or(0);
            return self.held.len() - run % 4;
        }
        let before = self.held.len();
        self.held.extend_from_slice(encoded);
        match self.transfer == Transfer::QuotedPrintable {
            true => after_last(encoded, b'\n').map_or(0, |end| before + end),
            false => self.held.len(),
        }
    }
}
