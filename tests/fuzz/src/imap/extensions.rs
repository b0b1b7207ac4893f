//! What COMPRESS, BINARY and THREAD make of a client's or a sender's bytes.

use bytes::BytesMut;
use ringbox_message::Transfer;

use super::binary::Map;
use super::deflate::{Inflater, deflate};
use super::limits;
use super::request::Threading;
use super::subject::Subject;
use super::thread::{Threaded, threads};
use crate::Property;
use crate::input::{piece_bytes, text};

/// As far as it can be inflated.
fn inflated(packed: &[u8], piece_bytes: usize) -> BytesMut {
    let (mut inflater, mut plain) = (Inflater::new(BytesMut::new()), BytesMut::new());
    for piece in packed.chunks(piece_bytes) {
        inflater.packed.extend_from_slice(piece);
        let mut before = plain.len();
        while inflater.inflate(&mut plain).unwrap_or(false) {
            assert!(plain.len() - before <= limits::READ_BUFFER_BYTES);
            before = plain.len();
        }
    }
    plain
}

pub const DEFLATE: Property = Property {
    name: "pieces that are compressed apart are one stream, and any bytes inflate a buffer at a time",
    seeds: &["* 1 FETCH (UID 1)\r\n* 2 FETCH (UID 2)\r\n"],
    words: "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa|\r\n|\0|é",
    check: |input| {
        let (first, second) = input.split_at(input.len() / 2);
        let packed = [deflate(first).unwrap(), deflate(second).unwrap()].concat();
        assert_eq!(inflated(&packed, piece_bytes(input).max(packed.len() / 8)), input);
        inflated(input, usize::MAX);
        true
    },
};

pub const BINARY: Property = Property {
    name: "a part decodes to the same bytes however it is cut",
    seeds: &["aGVs\r\nbG8=IHRo ZXJl\r\nYQ", "caf=C3=A9 =\r\nau lait  \r\n=00="],
    words: "=|==|=\r\n|\r\n|\n| |=4|=41|A|AAAA|/|\0",
    check: |input| {
        for transfer in [Transfer::Plain, Transfer::Base64, Transfer::QuotedPrintable] {
            let (whole, step) = (transfer.decoded(input), piece_bytes(input));
            let map = Map::of(&[], transfer, input, 0..input.len(), step);
            assert_eq!((map.length, map.has_nul), (whole.len(), whole.contains(&0)));
            let length = whole.len();
            for window in [0..length, length / 3..length / 2, length / 2..length, length..length] {
                let (range, mut decoder) = map.decoder(window.clone());
                let pieces = input[range].chunks(1 + step / 2);
                assert_eq!(
                    Vec::from_iter(pieces.flat_map(|it| decoder.decode(it))),
                    &whole[window]
                );
            }
        }
        true
    },
};

/// Each line is a message: letters for its id and its references, a space, and its subject.
pub const THREADS: Property = Property {
    name: "threads hold each message once, whatever refers to whatever",
    seeds: &["a TEA\nba RE: TEA\ncxb [L] FWD: TEA (FWD)\ndxy CAKE\nex [FWD: CAKE]\nad RE: CAKE"],
    words: "\n| |a|b|c|x|y|RE:|[|]|(FWD)|[FWD:|TEA|É",
    check: |input| {
        let message = |(number, line): (u32, &str)| {
            let (ids, subject) = line.split_once(' ').unwrap_or((line, ""));
            let mut ids = ids.chars().map(u64::from);
            let (id, subject, sent) = (ids.next(), Subject::of(subject), line.len() as i64 % 3);
            assert!(subject.base.len() <= limits::SORTED_TEXT_BYTES);
            Threaded { number, sent, subject, id, references: ids.collect() }
        };
        let messages = Vec::from_iter((1..).zip(text(input).lines()).map(message));
        for threading in [Threading::References, Threading::OrderedSubject] {
            let written = text(threads(&messages, threading).as_bytes());
            assert_eq!(written.matches('(').count(), written.matches(')').count());
            assert!(!written.contains("()") && !written.contains(" )"), "{written}");
            let numbers = written.split(['(', ')', ' ']).filter_map(|it| it.parse().ok());
            let mut numbers: Vec<usize> = numbers.collect();
            numbers.sort_unstable();
            assert_eq!(numbers, Vec::from_iter(1..=messages.len()), "{written}");
        }
        true
    },
};
