//! What other mail servers and their domains tell a node that sends, and the message as it goes out.

#[path = "../../../node/doors/smtp/src/send/dots.rs"]
mod dots;
#[path = "../../../node/doors/smtp/src/send/reply.rs"]
pub mod reply;
#[path = "../../../node/doors/smtp/src/send/sts_policy.rs"]
mod sts_policy;

use crate::Property;
use crate::input::{piece_bytes, text};
use crate::limits::delivery as limits;
use dots::Stuffer;
use reply::{Extensions, Lines};
use sts_policy::{Mode, Policy, announced_id};

pub const REPLY: Property = Property {
    name: "a reply ends at a line with its code, and is written as one line that reads the same",
    seeds: &["250-mx.test\r\n250-SIZE 100\r\n250 AUTH=LOGIN\r\n", "550-5.1.1 no\n550 5.1.1 one\n"],
    words: "\r\n|\n|-| |\t|=|250|452|5.5.3|.|SIZE|STARTTLS|SMTPUTF8|99999999999999999999|é|\u{a0}",
    check: |input| {
        let mut lines = Lines::default();
        let mut all = input.split_inclusive(|byte| *byte == b'\n');
        let Some((last, reply)) = all.find_map(|line| Some((line, lines.add(line)?))) else {
            return false;
        };
        assert!(
            last.starts_with(format!("{:03}", reply.code).as_bytes()) && last.get(3) != Some(&b'-')
        );
        assert!(lines.room() < limits::REPLY_BYTES && reply.class() < 10);
        let written = reply.to_string();
        let again = Lines::default().add(written.as_bytes()).unwrap();
        assert!(!written.contains('\n') && again.code == reply.code);
        assert!(reply.status().is_none_or(|status| again.status() == Some(status)));
        assert!(!reply.may_mean_too_many() || reply.class() >= 4);
        assert!(reply.may_want_tls() || reply.code != 530);
        let offers = Extensions::offered_in(&reply);
        assert!(offers.eight_bit || !offers.utf8);
        assert!(reply.lines.len() > 1 || offers == Extensions::default());
        true
    },
};

pub const DOTS: Property = Property {
    name: "a message goes out the same however it is cut, and no server can see an end inside it",
    seeds: &["Subject: a\r\n\r\n.\r\n..b\r\n"],
    words: "\r\n|\n|\r|.|\r\n.\r\n|\r.\r|a",
    check: |input| {
        let [whole, cut] = [usize::MAX, piece_bytes(input)].map(|piece_bytes| {
            let (mut stuffer, mut out) = (Stuffer::default(), Vec::new());
            input.chunks(piece_bytes).for_each(|piece| stuffer.write(piece, &mut out));
            stuffer.end(&mut out);
            out
        });
        assert_eq!(whole, cut);
        let body = whole.strip_suffix(b".\r\n").unwrap();
        assert!(body.split(|byte| b"\r\n".contains(byte)).all(|line| line != b"."));
        let lines = |bytes| <[u8]>::split_inclusive(bytes, |byte| *byte == b'\n');
        assert!(lines(body).all(|line| line.ends_with(b"\r\n")));
        let is_sound =
            |line: &[u8]| line.strip_suffix(b"\r\n").is_some_and(|it| !it.contains(&b'\r'));
        if lines(input).all(is_sound) {
            assert!(
                lines(body).map(|line| line.strip_prefix(b".").unwrap_or(line)).eq(lines(input))
            );
        }
        true
    },
};

pub const POLICY: Property = Property {
    name: "an MTA-STS policy lists only hosts that it names, and is kept for a bounded time",
    seeds: &[
        "version: STSv1\r\nmode: enforce\r\nmx: mx.a.test\r\nmx: *.b.test\r\nmax_age: 600\r\n",
    ],
    words: "\r\n|\n|:| |mx: |*|.|mode: none\n|max_age: 99999999999\n|\u{feff}|É|mx.c.test",
    check: |input| {
        let text = text(input);
        let Ok(policy) = Policy::parse(&text) else { return false };
        assert!(policy.max_age <= limits::POLICY_AGE);
        assert!(policy.mode == Mode::None || !policy.patterns.is_empty());
        assert!(!policy.lists("mx.c.test") || text.to_ascii_lowercase().contains(".c.test"));
        assert!(policy.patterns.iter().all(|pattern| policy.lists(pattern)));
        true
    },
};

pub const POLICY_ID: Property = Property {
    name: "only one TXT record announces a policy, by an id of letters and digits",
    seeds: &["v=STSv1; id=20270102T1200;"],
    words: ";| |=|id=|v=STSv1|é|1",
    check: |input| {
        let record = [text(input)];
        let Some(id) = announced_id(&record) else { return false };
        assert!(
            !id.is_empty() && id.len() <= 32 && id.chars().all(|it| it.is_ascii_alphanumeric())
        );
        assert_eq!(announced_id(&[text(input), text(input)]), None);
        true
    },
};
