//! The Sender Rewriting Scheme. Forwarded mail leaves under an envelope sender at our own domain, so
//! that it passes SPF. That address spells the old one, so that a bounce can be sent on, and carries a
//! day and a keyed hash, so that nobody else can make one.
//!
//! `ann@a.test` becomes `SRS0=HASH=DAY=a.test=ann@ours`. An address that another forwarder has made
//! becomes `SRS1=HASH=forwarder==REST@ours`, so it does not grow with each hop. Some servers change the
//! letter case of an address, so the hash ignores it.

use ringbox_proto::limits::forwarding::RETURN_DAYS;

use crate::outbox::Address;

const DIGITS: &[u8; 32] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
const HASH_DIGITS: usize = 8;
/// The day is written modulo this, in two digits.
const DAYS: u32 = 1024;

pub struct Srs {
    pub key: [u8; 32],
    /// Days since 1970.
    pub today: u32,
}

/// The digit and the rest of a local part that starts as a rewritten one does.
fn split(local_part: &str) -> Option<(u8, &str)> {
    match *local_part.as_bytes() {
        [s, r, t, digit @ (b'0' | b'1'), b'=' | b'+' | b'-', ..]
            if [s, r, t].eq_ignore_ascii_case(b"SRS") =>
        {
            Some((digit, &local_part[4..]))
        }
        _ => None,
    }
}

pub fn looks_rewritten(address: &Address) -> bool {
    split(&address.local_part).is_some()
}

impl Srs {
    /// `None` if the result would be no address: too long, or with quotes inside.
    pub fn rewrite(&self, sender: &Address, domain: &str) -> Option<Address> {
        let first_hop = match split(&sender.local_part) {
            Some((b'0', rest)) => Some(format!("{}={rest}", sender.domain)),
            Some((_, rest)) => rest[1..].split_once('=').map(|(_, hop)| hop.to_owned()),
            None => None,
        };
        let (digit, text) = match first_hop {
            Some(hop) => (b'1', hop),
            None => {
                (b'0', format!("{}={}={}", stamp(self.today), sender.domain, sender.local_part))
            }
        };
        let (hash, digit) = (self.hash(digit, &text), char::from(digit));
        Address::parse(&format!("SRS{digit}={hash}={text}@{domain}")).ok()
    }

    /// Where mail to a rewritten address goes. `None` if it is not ours, or too old.
    pub fn reverse(&self, address: &Address) -> Option<Address> {
        let (digit, rest) = split(&address.local_part)?;
        let (hash, text) = rest[1..].split_once('=')?;
        // Comparing hashes of the two takes the same time wherever they differ.
        let blind = |hash: &str| blake3::keyed_hash(&self.key, hash.to_uppercase().as_bytes());
        if blind(hash) != blind(&self.hash(digit, text)) {
            return None;
        }
        let (first, rest) = text.split_once('=')?;
        if digit == b'1' {
            return Address::parse(&format!("SRS0{rest}@{first}")).ok();
        }
        // Another node's tomorrow may have begun.
        let mut days = self.today.saturating_sub(RETURN_DAYS)..=self.today + 1;
        days.find(|day| stamp(*day).eq_ignore_ascii_case(first))?;
        let (domain, local_part) = rest.split_once('=')?;
        Address::parse(&format!("{local_part}@{domain}")).ok()
    }

    fn hash(&self, digit: u8, text: &str) -> String {
        let text = [&[digit], text.to_ascii_lowercase().as_bytes()].concat();
        let hash = blake3::keyed_hash(&self.key, &text);
        hash.as_bytes()[..HASH_DIGITS].iter().map(|byte| digit_of((*byte).into())).collect()
    }
}

fn stamp(day: u32) -> String {
    [day % DAYS / 32, day].map(digit_of).into_iter().collect()
}

fn digit_of(number: u32) -> char {
    DIGITS[number as usize % DIGITS.len()].into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on(today: u32) -> Srs {
        Srs { key: [7; 32], today }
    }

    fn address(text: &str) -> Address {
        Address::parse(text).unwrap()
    }

    #[test]
    fn a_bounce_finds_its_way_back_for_three_weeks_in_any_letter_case() {
        let sender = address("a=b+c@far.test");
        let rewritten = on(1020).rewrite(&sender, "ours.test").unwrap();
        assert!(rewritten.to_string().ends_with("=74=far.test=a=b+c@ours.test"), "{rewritten}");
        let lower = address(&rewritten.to_string().to_lowercase());
        for (day, is_good) in [(1018, false), (1019, true), (1041, true), (1042, false)] {
            assert_eq!(on(day).reverse(&lower), is_good.then(|| sender.clone()), "on day {day}");
        }
    }

    #[test]
    fn an_address_that_another_has_made_or_changed_leads_nowhere() {
        let rewritten = on(9).rewrite(&address("ann@far.test"), "ours.test").unwrap();
        assert_eq!(Srs { key: [8; 32], today: 9 }.reverse(&rewritten), None);
        for (from, to) in [("ann", "bob"), ("far", "near"), ("SRS0", "SRS1")] {
            assert_eq!(on(9).reverse(&address(&rewritten.to_string().replace(from, to))), None);
        }
    }

    #[test]
    fn later_hops_lead_back_to_the_first_and_do_not_grow() {
        let first = address("SRS0+hh=tt=far.test=ann@one.test");
        let second = Srs { key: [1; 32], today: 9 }.rewrite(&first, "two.test").unwrap();
        let third = on(9).rewrite(&second, "six.test").unwrap();
        assert_eq!(third.to_string().len(), second.to_string().len());
        assert_eq!(on(9).reverse(&third), Some(first));
    }
}
