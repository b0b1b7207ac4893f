//! What the clients know of each message and each UID, and so what a mailbox may show.
//!
//! Only a message whose every delivery was decided is ever moved or expunged. So no late delivery
//! can rightly bring one back.

use std::collections::{BTreeMap, BTreeSet};

use base64::prelude::{BASE64_STANDARD, Engine};

use super::bytes_of;
use crate::faults::record::Outcome;

pub const MAILBOXES: [&str; 2] = ["INBOX", "Archive"];
/// One message in so many is never expunged.
const KEPT_ONE_IN: usize = 8;

#[derive(Clone, Copy, Debug, Default)]
struct Letter {
    is_acknowledged: bool,
    /// Its deliveries that are under way, or whose outcome is unknown.
    open_deliveries: u32,
    presence: Presence,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Presence {
    #[default]
    Held,
    /// A move or an expunge is under way, or its outcome is unknown.
    Leaving,
    Gone,
}

#[derive(Default)]
struct Mailbox {
    validity: Option<u32>,
    /// Each UID that was ever seen, with its message.
    places: BTreeMap<u32, (usize, Presence)>,
}

#[derive(Default)]
pub struct Letters {
    letters: Vec<Letter>,
    mailboxes: [Mailbox; 2],
}

/// What was known of a mailbox's UIDs when a command began.
pub struct Known(BTreeMap<u32, (usize, Presence)>);

/// Two in three live in their row, and the others in a chunk.
pub fn text_of(number: usize) -> String {
    let bytes = bytes_of(number as u64, if number.is_multiple_of(3) { 15_000 } else { 300 });
    let lines: String = bytes.chunks(57).map(|it| BASE64_STANDARD.encode(it) + "\r\n").collect();
    format!(
        "From: <far@away.test>\r\nSubject: letter {number}\r\nMessage-ID: <{number}@away.test>\r\n\r\n{lines}"
    )
}

/// The node puts its own fields on top of a message that came by SMTP.
pub fn number_in(source: &str) -> Result<usize, String> {
    let subject = source.split_once("Subject: letter ").and_then(|it| it.1.split_once('\r'));
    let number =
        subject.and_then(|it| it.0.parse().ok()).filter(|it| source.ends_with(&text_of(*it)));
    number.ok_or_else(|| format!("wrong bytes in a message: {source:.500}"))
}

impl Known {
    pub fn highest(&self) -> u32 {
        self.0.last_key_value().map_or(0, |(uid, _)| *uid)
    }

    pub fn has(&self, uid: u32) -> bool {
        self.0.contains_key(&uid)
    }
}

impl Letters {
    pub fn write(&mut self) -> usize {
        self.letters.push(Letter::default());
        self.letters.len() - 1
    }

    pub fn begin_delivery(&mut self, number: usize) {
        self.letters[number].open_deliveries += 1;
    }

    pub fn end_delivery(&mut self, number: usize, outcome: Outcome) {
        let letter = &mut self.letters[number];
        letter.open_deliveries -= u32::from(outcome != Outcome::Unknown);
        letter.is_acknowledged |= outcome == Outcome::Answered;
    }

    pub fn known(&self, mailbox: usize) -> Known {
        Known(self.mailboxes[mailbox].places.clone())
    }

    pub fn saw_validity(&mut self, mailbox: usize, validity: u32) -> Result<(), String> {
        match *self.mailboxes[mailbox].validity.get_or_insert(validity) {
            first if first == validity => Ok(()),
            first => Err(format!("UIDVALIDITY has changed from {first} to {validity}")),
        }
    }

    pub fn saw_message(&mut self, mailbox: usize, uid: u32, number: usize) -> Result<(), String> {
        let place = self.mailboxes[mailbox].places.entry(uid).or_insert((number, Presence::Held));
        match place.0 {
            first if first == number => Ok(()),
            first => Err(format!("UID {uid} was used for message {first} and again for {number}")),
        }
    }

    pub fn saw_uids(
        &self,
        mailbox: usize,
        before: &Known,
        uids: &BTreeSet<u32>,
    ) -> Result<(), String> {
        let (name, now) = (MAILBOXES[mailbox], &self.mailboxes[mailbox].places);
        for (uid, (number, presence)) in &before.0 {
            if *presence == Presence::Gone && uids.contains(uid) {
                return Err(format!("message {number} is back in {name} as UID {uid}"));
            }
            if now[uid].1 == Presence::Held && !uids.contains(uid) {
                return Err(format!(
                    "message {number} is missing from {name}, where it had UID {uid}"
                ));
            }
        }
        Ok(())
    }

    /// Chooses UIDs for a move or an expunge, which nobody else will then touch.
    pub fn begin_removal(
        &mut self,
        mailbox: usize,
        uids: &BTreeSet<u32>,
        most: usize,
        is_expunge: bool,
    ) -> Vec<u32> {
        let mut chosen = Vec::new();
        for (uid, (number, presence)) in &mut self.mailboxes[mailbox].places {
            let letter = &mut self.letters[*number];
            let is_free = *presence == Presence::Held && uids.contains(uid) && chosen.len() < most;
            let is_decided = letter.is_acknowledged && letter.open_deliveries == 0;
            if is_free && is_decided && !(is_expunge && number.is_multiple_of(KEPT_ONE_IN)) {
                *presence = Presence::Leaving;
                if is_expunge {
                    letter.presence = Presence::Leaving;
                }
                chosen.push(*uid);
            }
        }
        chosen
    }

    /// For a removal that was acknowledged.
    pub fn end_removal(&mut self, mailbox: usize, uids: &[u32], is_expunge: bool) {
        for uid in uids {
            let (number, presence) = self.mailboxes[mailbox].places.get_mut(uid).unwrap();
            *presence = Presence::Gone;
            if is_expunge {
                self.letters[*number].presence = Presence::Gone;
            }
        }
    }

    /// `held` are the messages in all the mailboxes, once the clients have stopped.
    pub fn check(&self, held: &[usize]) -> Result<usize, String> {
        let mut counts = vec![0; self.letters.len()];
        held.iter().for_each(|number| counts[*number] += 1);
        for (number, (letter, count)) in self.letters.iter().zip(counts).enumerate() {
            let allowed = match (letter.is_acknowledged, letter.presence) {
                (true, Presence::Held) => 1..=1,
                (true, Presence::Leaving) => 0..=1,
                (true, Presence::Gone) => 0..=0,
                (false, _) => 0..=letter.open_deliveries.min(1),
            };
            if !allowed.contains(&count) {
                return Err(format!("message {number} is there {count} times: {letter:?}"));
            }
        }
        Ok(self.letters.len())
    }
}

#[test]
fn a_message_that_is_lost_doubled_or_back_and_a_uid_that_is_used_again_are_noticed() {
    let mut letters = Letters::default();
    for outcome in [Outcome::Answered, Outcome::Answered, Outcome::Unknown, Outcome::Refused] {
        let number = letters.write();
        letters.begin_delivery(number);
        letters.end_delivery(number, outcome);
    }
    letters.saw_message(0, 1, 0).and(letters.saw_message(0, 2, 1)).unwrap();
    let expunged = letters.begin_removal(0, &[1, 2].into(), 2, true);
    letters.end_removal(0, &expunged, true);

    assert!(letters.check(&[0]).is_ok() && letters.check(&[0, 2]).is_ok());
    for wrong in [&[][..], &[0, 0], &[0, 1], &[0, 2, 2], &[0, 3]] {
        assert!(letters.check(wrong).is_err(), "{wrong:?}");
    }
    let shows =
        |uids: &[u32]| letters.saw_uids(0, &letters.known(0), &uids.iter().copied().collect());
    assert!(shows(&[1]).is_ok() && shows(&[]).is_err() && shows(&[1, 2]).is_err());
    assert!(letters.saw_message(0, 2, 2).is_err());
}
