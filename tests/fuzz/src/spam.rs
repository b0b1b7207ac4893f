//! The spam filter: the features of a message, and a stored model.

use ringbox_spam::{Change, Features, Lesson, Model, limits};

use crate::Property;

/// Any message can be judged and learnt, and a lesson that is overruled leaves no trace.
pub const MESSAGE: Property = Property {
    name: "spam_message",
    check: |input| {
        let features = Features::of(input, Some("ann@a.test"));
        assert!(features.count() <= limits::MESSAGE_FEATURES);
        let (mut wavering, mut direct) = (trained(), trained());
        wavering.learn(&features, Lesson::Read);
        wavering.learn(&features, Lesson::Junked);
        direct.learn(&features, Lesson::Junked);
        assert_eq!(wavering, direct);
        for verdict in [direct.judge(&features, &[]), Model::default().judge(&features, &[&direct])]
        {
            assert!((0.0..=1.0).contains(&verdict.score), "{verdict:?}");
            assert!(!verdict.reasons.concat().contains(char::is_control), "{verdict:?}");
        }
        true
    },
    seeds: &[
        "From: Ann <ann@a.test>\r\nReceived: from a.test ([192.0.2.7]) for <b@b.test>; now\r\n\
         Subject: CHEAP pills!\r\n\r\nCheap pills for $9.95 at http://pills.example.test/buy",
        "Content-Type: text/html; charset=utf-8\r\nTo: b@b.test\r\n\r\n<a href='https://1.2.3.4'>安い薬</a>",
    ],
    words: "\r\n|\r\n\r\n|Received: |From: |Subject: |Date: |Message-ID: <|://|.|..|@|for <|;|'|-|\
            cheap |pills |İ|ß|薬|ไทย|=?utf-8?Q?=FF?=|127.0.0.1|<a href=\"|boundary",
};

/// Whatever decodes is encoded the same again, and can be applied and judged by.
pub const MODEL: Property = Property {
    name: "spam_model",
    check: |input| {
        let framed = framed(input);
        assert!(Change::decode(&framed).is_ok());
        for bytes in [input, &framed] {
            let Ok(change) = Change::decode(bytes) else { continue };
            assert_eq!(change.encode(), bytes);
            let (mut model, features) = (trained(), Features::of(b"\r\ncheap pills", None));
            model.apply(&change);
            model.learn(&features, Lesson::Junked);
            assert!((0.0..=1.0).contains(&model.judge(&features, &[&model]).score));
        }
        true
    },
    seeds: &[
        "\x01\0\x05\0\x05\0\x05\0\x05\0\0\0\x02keyA\0\x01\0\x02keyB\0\0\0\x03\
         \0\0\0\x01a-sender\0\x03\0\0\0\0\0\x01a-letter\x04\x01",
        "\x01\x7f\x7f\0\0\x7f\x7f\0\0\0\0\0\0\0\0\0\0\0\0\0\0",
    ],
    words: "\0|\x01|\x7f|ÿ|\0\0|\0\0\0\x01|keyC\0\x01\0\x01",
};

/// A sound change with the input's bytes as its totals and features, since few inputs are one.
fn framed(input: &[u8]) -> Vec<u8> {
    let mut features = input.as_chunks::<8>().0.to_vec();
    let totals = features.pop().unwrap_or_default();
    features.sort_unstable();
    features.dedup_by(|one, other| one[..4] == other[..4]);
    let count = (features.len() as u32).to_be_bytes();
    [&[1][..], &totals, &count, features.as_flattened(), &[0; 8]].concat()
}

fn trained() -> Model {
    let mut model = Model::default();
    for number in 0..4 {
        for (text, lesson) in [("cheap pills", Lesson::Junked), ("our meeting", Lesson::Read)] {
            let raw = format!("X-Number: {number}\r\n\r\n{text}");
            model.learn(&Features::of(raw.as_bytes(), None), lesson);
        }
    }
    model
}

pub use crate::stand_ins::SpamSettings;
