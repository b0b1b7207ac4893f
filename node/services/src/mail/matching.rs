//! Whether a message has what a search looks for.
//!
//! A key answers from as little as is known of the message, or says that it cannot tell yet. So
//! `UNSEEN BODY x` reads the bodies of unseen messages only.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use jiff::civil::Date;
use ringbox_message::{Address, Header, Part, Reading};

use super::{Depth, Flags, Head, Key, Message, Uid, fold};

/// A message as the searcher sees it, before anything is read.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub uid: Uid,
    /// What [`Key::Number`] is compared with.
    pub number: usize,
    pub flags: Arc<Flags>,
    pub recent: bool,
}

/// What is known of one message so far.
pub(super) struct Known {
    pub candidate: Candidate,
    pub message: Option<Message>,
    pub head: Option<Head>,
    pub raw: Option<Bytes>,
    /// Those of the search's texts that its body holds, once that has been read.
    in_body: Option<HashSet<String>>,
}

impl Key {
    /// Whether reading to this depth can settle any of its parts.
    pub(super) fn is_served_by(&self, depth: Depth) -> bool {
        match self {
            Self::And(keys) | Self::Or(keys) => keys.iter().any(|key| key.is_served_by(depth)),
            Self::Not(key) | Self::Worded { exact: key, .. } => key.is_served_by(depth),
            Self::ChangedAfter(_) | Self::Size(..) | Self::Received(..) => depth == Depth::State,
            Self::Sent(..) | Self::Field(..) => depth >= Depth::Head,
            Self::Body(_) | Self::Text(_) => depth == Depth::Body,
            _ => false,
        }
    }

    /// A measure of what it costs to try on one message, in bytes of mail.
    pub(super) fn cost(&self) -> usize {
        const OWN: usize = 8;
        OWN + match self {
            Self::And(keys) | Self::Or(keys) => keys.iter().map(Self::cost).sum(),
            Self::Not(key) | Self::Worded { exact: key, .. } => key.cost(),
            Self::Keyword(text) | Self::Field(_, text) | Self::Body(text) | Self::Text(text) => {
                text.len()
            }
            _ => 0,
        }
    }

    /// The texts that it looks for in a body.
    fn body_texts(&self) -> Vec<&str> {
        match self {
            Self::And(keys) | Self::Or(keys) => keys.iter().flat_map(Self::body_texts).collect(),
            Self::Not(key) | Self::Worded { exact: key, .. } => key.body_texts(),
            Self::Body(text) | Self::Text(text) => vec![text],
            _ => Vec::new(),
        }
    }

    /// `None` if more must be known.
    pub(super) fn matches(&self, known: &Known) -> Option<bool> {
        let candidate = &known.candidate;
        Some(match self {
            Self::And(keys) => !any_is(keys, known, false)?,
            Self::Or(keys) => any_is(keys, known, true)?,
            Self::Not(key) => !key.matches(known)?,
            Self::Worded { exact, .. } => exact.matches(known)?,
            Self::Number(set) => u32::try_from(candidate.number).is_ok_and(|n| set.contains(n)),
            Self::Uid(set) => set.contains(candidate.uid.0),
            Self::Flag(flag) => candidate.flags.has(*flag),
            Self::Keyword(keyword) => candidate.flags.has_keyword(keyword),
            Self::Recent => candidate.recent,
            Self::ChangedAfter(number) => known.message.as_ref()?.modseq.0 > *number,
            Self::Size(order, size) => known.message.as_ref()?.size.cmp(size) == *order,
            Self::Received(order, day) => known.received_on()?.cmp(day) == *order,
            Self::Sent(order, day) => {
                let sent = known.header_with("Date")?.day_sent();
                sent.or(known.received_on())?.cmp(day) == *order
            }
            Self::Field(name, text) => {
                let header = known.header_with(name)?;
                header.texts(Some(name)).any(|(_, value)| fold(&value).contains(text))
                    || has_address(header, name, text)
            }
            Self::Body(text) => known.in_body.as_ref()?.contains(text),
            Self::Text(text) => {
                let fields = known.whole_header()?.texts(None);
                let mut lines = fields.map(|(name, value)| format!("{name}: {value}"));
                lines.any(|line| fold(&line).contains(text))
                    || known.in_body.as_ref()?.contains(text)
            }
        })
    }
}

/// Whether an address in the field holds `text` once the comments and spaces inside it are left out.
fn has_address(header: Header, name: &str, text: &str) -> bool {
    let lists_people = ["From", "Sender", "Reply-To", "To", "Cc", "Bcc"];
    let holds = |address: &Address| match address {
        Address::Mailbox { local, domain, .. } if !domain.is_empty() => {
            let whole = [&local[..], b"@", &domain[..]].concat();
            fold(&String::from_utf8_lossy(&whole)).replace(' ', "").contains(text)
        }
        _ => false,
    };
    text.contains(['@', '.'])
        && lists_people.iter().any(|field| field.eq_ignore_ascii_case(name))
        && header.addresses(name).iter().any(holds)
}

/// Whether any of `keys` gives `answer`; `None` if none does yet but one might.
fn any_is(keys: &[Key], known: &Known, answer: bool) -> Option<bool> {
    let mut found = Some(false);
    for key in keys {
        match key.matches(known) {
            Some(given) if given == answer => return Some(true),
            Some(_) => {}
            None => found = None,
        }
    }
    found
}

impl Known {
    pub fn new(candidate: Candidate) -> Self {
        Self { candidate, message: None, head: None, raw: None, in_body: None }
    }

    fn received_on(&self) -> Option<Date> {
        let received = self.message.as_ref()?.received;
        Some(received.zone.to_datetime(received.at).date())
    }

    /// Header fields, among which are all those of this name.
    fn header_with(&self, name: &str) -> Option<Header<'_>> {
        let head = self.head.as_ref().filter(|head| head.covers(name));
        head.map(Head::header).or_else(|| self.whole_header())
    }

    fn whole_header(&self) -> Option<Header<'_>> {
        self.raw.as_deref().map(Header::exact)
    }

    /// Looks through `raw` for all of the key's texts at once. It holds only a piece of the body at
    /// a time, with the end of the one before, since folding can make a text many times as long.
    pub fn read_body(&mut self, key: &Key) {
        let Some(raw) = &self.raw else { return };
        let (mut sought, mut found) = (key.body_texts(), HashSet::new());
        let overlap = sought.iter().map(|text| text.len()).max().unwrap_or(0);
        let mut window = String::new();
        let mut look = |piece: &str| {
            if !sought.is_empty() {
                window.drain(..window.floor_char_boundary(window.len().saturating_sub(overlap)));
                window.push_str(&fold(piece));
                found
                    .extend(sought.extract_if(.., |text| window.contains(*text)).map(String::from));
            }
        };
        // Every body holds the empty text, even one that has no text part.
        look("");
        if overlap > 0 {
            Part::parse(raw, Reading::Exact).each_text(raw, &mut look);
        }
        self.in_body = Some(found);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mail::Flag;

    fn unseen() -> Known {
        Known::new(Candidate { uid: Uid(7), number: 1, flags: Arc::default(), recent: false })
    }

    #[test]
    fn a_body_is_asked_for_only_while_it_could_change_the_answer() {
        let keys = || vec![Key::Body(fold("tea")), Key::Flag(Flag::Seen)];
        assert_eq!(Key::And(keys()).matches(&unseen()), Some(false));
        assert_eq!(Key::Or(keys()).matches(&unseen()), None);
    }

    #[test]
    fn a_text_is_found_across_the_pieces_of_a_body_but_not_across_parts() {
        // The word lies on each of the places round the end of the first piece.
        for padding in (256 << 10) - 4..(256 << 10) + 16 {
            let raw = format!(
                "Content-Type: multipart/mixed; boundary=b\n\n--b\n\n{}Gruesse\n--b\n\naus\n--b--",
                ".".repeat(padding)
            );
            let key = Key::And(vec![Key::Body(fold("GRUESSE")), Key::Body(fold("eaus")).negated()]);
            let mut known = Known { raw: Some(raw.into()), ..unseen() };
            known.read_body(&key);
            assert_eq!(key.matches(&known), Some(true), "{padding}");
        }
    }
}
