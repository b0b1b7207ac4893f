//! What one account has taught, and the changes that add to it.
//!
//! A model is the sum of its changes, in order. Applying them is deterministic, so nodes that have
//! the same changes have the same model.

use crate::counts::{Count, Counts};
use crate::features::{Features, sender_key};
use crate::limits::{LESSONS_REMEMBERED, MODEL_FEATURES, MODEL_SENDERS};
use crate::scoring::{MARGIN, Weighing};

/// How often at most one message is counted, if it takes that to judge it rightly.
const REPEATS: i16 = 3;
/// Every message of a class is counted, needed or not, until the class has this many.
const ALL_COUNTED_UNTIL: i16 = 30;
/// Once a class has been counted this often, its counts are halved, so that old mail fades.
const HALVED_AT: i16 = 8000;
/// What a sender gets for one deliberate act, and needs in order to be trusted. Reading gives 1.
const TRUST: i16 = 3;

/// What a user did with a message. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lesson {
    Read = 1,
    Answered = 2,
    /// Said to be good.
    Rescued = 3,
    /// Said to be spam.
    Junked = 4,
}

impl Lesson {
    pub(crate) const ALL: [Self; 4] = [Self::Read, Self::Answered, Self::Rescued, Self::Junked];

    /// What a user says outweighs what is only inferred, and their last word stands.
    fn replaces(self, earlier: Self) -> bool {
        self as u8 > earlier as u8 || (self, earlier) == (Self::Rescued, Self::Junked)
    }

    fn once(self) -> Count {
        let is_spam = self == Self::Junked;
        Count { good: (!is_spam).into(), spam: is_spam.into() }
    }
}

/// The key under which a feature is counted a second time, if its message was rescued. It reverses
/// the order of keys.
pub(crate) fn rescued(key: u32) -> u32 {
    !key
}

/// A lesson as it was learnt, so that it can be taken back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Learnt {
    pub fingerprint: u64,
    pub lesson: Lesson,
    /// How often its features were counted. 0 if the model had no need of it.
    pub repeats: u8,
}

/// What an account's dealings with an authenticated sender say of their mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Trusted,
    Distrusted,
    /// Also for one who has sent both good mail and spam.
    Unknown,
}

/// What some lessons add to a model, or take from it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Change {
    /// The messages that were taught, and how often in all their features were counted.
    pub(crate) lessons: Count,
    pub(crate) counted: Count,
    pub(crate) features: Counts<u32>,
    pub(crate) senders: Counts<u64>,
    /// Oldest first, one for each message.
    pub(crate) learnt: Vec<Learnt>,
}

impl Change {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Adds a later change to this one.
    pub fn merge(&mut self, later: &Self) {
        self.lessons = self.lessons.plus(later.lessons);
        self.counted = self.counted.plus(later.counted);
        self.features.add(&later.features);
        self.senders.add(&later.senders);
        let mut again: Vec<u64> = later.learnt.iter().map(|it| it.fingerprint).collect();
        again.sort_unstable();
        self.learnt.retain(|it| again.binary_search(&it.fingerprint).is_err());
        self.learnt.extend(&later.learnt);
    }

    /// Learning a message, or with a `sign` of -1 unlearning it.
    fn of(features: &Features, learnt: Learnt, sign: i16) -> Self {
        let once = learnt.lesson.once().times(sign);
        let counted = once.times(learnt.repeats.into());
        let keys = features.list.iter().filter(|_| learnt.repeats > 0).map(|(key, _)| *key);
        let mut counts = Counts(keys.clone().map(|key| (key, counted)).collect());
        if learnt.lesson == Lesson::Rescued {
            counts.add(&Counts(keys.rev().map(|key| (rescued(key), once)).collect()));
        }
        let standing = once.times(if learnt.lesson == Lesson::Read { 1 } else { TRUST });
        Self {
            lessons: once,
            counted,
            features: counts,
            senders: Counts(features.author.iter().map(|author| (*author, standing)).collect()),
            learnt: vec![learnt],
        }
    }
}

/// All that one account has taught. It has no negative count, and stays within the limits.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Model(pub(crate) Change);

impl Model {
    pub fn apply(&mut self, change: &Change) {
        let all = &mut self.0;
        all.merge(change);
        (all.lessons, all.counted) = (all.lessons.at_least_zero(), all.counted.at_least_zero());
        if change.features.0.iter().any(|(_, count)| *count != count.at_least_zero()) {
            all.features.map(Count::at_least_zero);
        }
        all.senders.map(Count::at_least_zero);
        let Count { good, spam } = all.counted;
        if good.max(spam) > HALVED_AT {
            let halve = |it: Count| Count {
                good: it.good >> u8::from(good > HALVED_AT),
                spam: it.spam >> u8::from(spam > HALVED_AT),
            };
            all.features.map(halve);
            all.counted = halve(all.counted);
        }
        let salt = all.learnt.last().map_or(0, |last| last.fingerprint);
        all.features.keep_within(MODEL_FEATURES, salt);
        all.senders.keep_within(MODEL_SENDERS, salt);
        all.learnt.drain(..all.learnt.len().saturating_sub(LESSONS_REMEMBERED));
    }

    /// The change that makes this model out of an empty one.
    pub fn as_change(&self) -> &Change {
        &self.0
    }

    /// Learns a message, and gives the change that was applied. The same lesson twice counts once,
    /// and one that overrules an earlier lesson takes that back first.
    ///
    /// Only a message that was not judged rightly by a wide margin has its features counted. That
    /// keeps the model small, and spends it on the mail that is hard to tell.
    pub fn learn(&mut self, features: &Features, lesson: Lesson) -> Change {
        let fingerprint = features.fingerprint;
        let mut change = match self.0.learnt.iter().find(|it| it.fingerprint == fingerprint) {
            Some(earlier) if !lesson.replaces(earlier.lesson) => return Change::default(),
            Some(earlier) => Change::of(features, *earlier, -1),
            None => Change::default(),
        };
        self.apply(&change);
        let repeats = self.repeats_needed(features, lesson);
        let new = Change::of(features, Learnt { fingerprint, lesson, repeats }, 1);
        self.apply(&new);
        change.merge(&new);
        change
    }

    fn repeats_needed(&self, features: &Features, lesson: Lesson) -> u8 {
        if !self.can_judge() {
            return 1;
        }
        let (is_spam, counted) = (lesson == Lesson::Junked, self.0.counted);
        let is_settled = |repeats: &i16| {
            let lean = Weighing::with_lesson(self, lesson.once().times(*repeats)).lean(features);
            (if is_spam { lean } else { -lean }) >= MARGIN
        };
        let least = (if is_spam { counted.spam } else { counted.good }) < ALL_COUNTED_UNTIL;
        (least.into()..REPEATS).find(is_settled).unwrap_or(REPEATS) as u8
    }

    /// Learns that the user wrote to an address, and gives the change that was applied.
    pub fn learn_correspondent(&mut self, address: &str) -> Change {
        let mut change = Change::default();
        if !self.knows_correspondent(address) {
            change.senders.0.push((sender_key(address), Count { good: TRUST, spam: 0 }));
            self.apply(&change);
        }
        change
    }

    /// Whether writing to this address has nothing more to teach.
    pub fn knows_correspondent(&self, address: &str) -> bool {
        self.0.senders.get(sender_key(address)).good >= TRUST
    }

    pub(crate) fn standing(&self, author: &str) -> Standing {
        match self.0.senders.get(sender_key(author)) {
            Count { good: TRUST.., spam: 0 } => Standing::Trusted,
            Count { good: 0, spam: 1.. } => Standing::Distrusted,
            _ => Standing::Unknown,
        }
    }

    /// About how much memory it takes.
    pub fn bytes(&self) -> usize {
        let Change { features, senders, learnt, .. } = &self.0;
        size_of::<Self>()
            + size_of_val(&features.0[..])
            + size_of_val(&senders.0[..])
            + size_of_val(&learnt[..])
    }
}
