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

/// The longest unfinished line that a [`Map`] keeps.
const HELD_BYTES: usize = 1024;

/// What one pass over a part has found. Programs fetch a large part in pieces, and with this each
/// piece is decoded from near its start.
#[derive(Debug)]
pub struct Map {
    /// The part's numbers.
    pub path: Vec<u32>,
    /// Of the decoded part.
    pub length: usize,
    pub has_nul: bool,
    transfer: Transfer,
    /// Where the encoded part lies in its message.
    range: Range<usize>,
    /// Ascending, from the part's start.
    marks: Vec<Mark>,
}

/// A place from which decoding can go on.
#[derive(Debug)]
struct Mark {
    encoded: usize,
    decoded: usize,
    held: Vec<u8>,
}

impl Map {
    /// A mark is made about every `step` bytes.
    pub fn of(
        path: &[u32],
        transfer: Transfer,
        message: &[u8],
        range: Range<usize>,
        step: usize,
    ) -> Self {
        let part = message.get(range.clone()).unwrap_or_default();
        let mut decoder =
            Decoder { transfer, left: part.len(), window: 0..usize::MAX, held: Vec::new() };
        let mut marks = vec![Mark { encoded: range.start, decoded: 0, held: Vec::new() }];
        let (mut encoded, mut length, mut has_nul) = (range.start, 0, false);
        for piece in part.chunks(step) {
            let decoded = decoder.decode(piece);
            (encoded, length) = (encoded + piece.len(), length + decoded.len());
            has_nul |= decoded.contains(&0);
            if decoder.held.len() <= HELD_BYTES {
                marks.push(Mark { encoded, decoded: length, held: decoder.held.clone() });
            }
        }
        Self { path: path.to_vec(), length, has_nul, transfer, range, marks }
    }

    /// The bytes of the message to read for a window within the decoded part, and their decoder.
    pub fn decoder(&self, window: Range<usize>) -> (Range<usize>, Decoder) {
        let from = &self.marks[self.marks.partition_point(|mark| mark.decoded <= window.start) - 1];
        let to = self.marks.get(self.marks.partition_point(|mark| mark.decoded < window.end));
        let end = to.map_or(self.range.end, |mark| mark.encoded).max(from.encoded);
        let decoder = Decoder {
            transfer: self.transfer,
            left: self.range.end - from.encoded,
            window: window.start - from.decoded..window.end - from.decoded,
            held: from.held.clone(),
        };
        (from.encoded..end, decoder)
    }
}

/// Gives the same bytes however its input is cut.
#[derive(Debug)]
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
