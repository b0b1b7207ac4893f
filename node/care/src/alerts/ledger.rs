//! Which alerts have been raised, and who is still to be told.
//!
//! It cannot be in a row, since alerts must go out without a quorum. Every node keeps a ledger, and any
//! two can be merged in any order: an alert that either has is there, and whom either has told is told.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// How many turns of one problem are kept, so that a channel that was cut off is told of a few.
const TURNS_KEPT: u64 = 6;

/// A problem's code, and its node.
pub(super) type Key = (String, Option<String>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Channel {
    Inboxes,
    Mail(String),
    Webhook,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Alert {
    pub key: Key,
    /// Counts the problem's openings and closings: odd for an opening.
    pub turn: u64,
    pub message: String,
    /// In ring time.
    pub at_ms: i64,
    pub owed: BTreeSet<Channel>,
}

impl Alert {
    pub fn is_opening(&self) -> bool {
        self.turn % 2 == 1
    }
}

/// Oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Ledger(pub Vec<Alert>);

impl Ledger {
    fn latest(&self, key: &Key) -> Option<&Alert> {
        self.0.iter().filter(|it| it.key == *key).max_by_key(|it| it.turn)
    }

    /// The problems whose last alert is an opening.
    pub fn open(&self) -> Vec<Alert> {
        self.0
            .iter()
            .filter(|it| it.is_opening() && self.latest(&it.key) == Some(it))
            .cloned()
            .collect()
    }

    /// Opens the problem, or closes it if it is open.
    pub fn turn(&mut self, key: Key, message: String, at_ms: i64, owed: BTreeSet<Channel>) {
        let turn = self.latest(&key).map_or(0, |it| it.turn) + 1;
        self.merge(Self(vec![Alert { key, turn, message, at_ms, owed }]));
    }

    pub fn merge(&mut self, other: Self) {
        for alert in other.0 {
            match self.0.iter_mut().find(|it| it.key == alert.key && it.turn == alert.turn) {
                Some(own) => own.owed.retain(|channel| alert.owed.contains(channel)),
                None => self.0.push(alert),
            }
        }
        let all = self.clone();
        self.0.retain(|it| {
            all.latest(&it.key).is_some_and(|latest| it.turn + TURNS_KEPT > latest.turn)
        });
        self.0.sort_by(|one, other| {
            (one.at_ms, one.turn, &one.key).cmp(&(other.at_ms, other.turn, &other.key))
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merged_ledgers_owe_only_what_neither_has_told() {
        let (key, both) =
            (("node_down".to_owned(), None), BTreeSet::from([Channel::Inboxes, Channel::Webhook]));
        let mut one = Ledger::default();
        one.turn(key.clone(), String::new(), 1, both.clone());
        let mut other = one.clone();
        one.0[0].owed.remove(&Channel::Webhook);
        other.turn(key, String::new(), 2, both.clone());
        assert_eq!((one.open().len(), other.open().len()), (1, 0));
        one.merge(other.clone());
        other.merge(one.clone());
        assert_eq!(one, other);
        assert_eq!(Vec::from_iter(one.0.iter().map(|it| it.owed.len())), [1, 2]);
        assert!(one.open().is_empty());
    }
}
