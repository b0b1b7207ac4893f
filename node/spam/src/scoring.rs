//! How far a message's features lean towards spam: naive Bayes, made cautious.
//!
//! Each feature has the log of the odds that a message with it is spam. Two things pull that
//! towards zero: a feature that was seen seldom, and a class that was taught seldom. So a model
//! that knows only one class finds every feature neutral.

use crate::counts::Count;
use crate::features::Features;
use crate::model::{Model, rescued};

/// A message that leans further than this is spam, for a model that has seen much good mail.
const THRESHOLD: f32 = 1.5;
/// A message that leans this far the right way has nothing to teach.
pub const MARGIN: f32 = 5.0;
/// The threshold is higher by this, divided by the number of good messages taught.
const CAUTION: f32 = 50.0;
/// And by this, times the log of how many more spam than good messages were taught. Such a model
/// has met many everyday words only in spam.
const CAUTION_IF_LOPSIDED: f32 = 5.0;
/// A model with fewer lessons of either class gives no verdict.
const FEWEST: Count = Count { good: 3, spam: 2 };
/// As if each feature had also been seen this often, in both classes alike.
const FEATURE_PRIOR: f32 = 0.5;
/// As if each class also had this many messages that are a mix of all mail.
const CLASS_PRIOR: f32 = 3.0;
/// Keeps a message with few known features from leaning far.
const LENGTH_PRIOR: f32 = 10.0;
/// A feature whose log of the odds is nearer to zero than this counts as less than one known.
const FAINT: f32 = 0.3;
/// What an account's own lesson counts for beside one of another account.
const OWN_WEIGHT: i16 = 2;

impl Model {
    /// Whether it has been taught both good mail and spam.
    pub fn can_judge(&self) -> bool {
        self.0.lessons.good >= FEWEST.good && self.0.lessons.spam >= FEWEST.spam
    }
}

/// The counts that a message is weighed by.
#[derive(Clone, Copy)]
pub struct Weighing<'a> {
    model: &'a Model,
    /// The model of the account that the message is for, if `model` is another's.
    own: Option<&'a Model>,
    /// As if the message itself had been counted so often.
    lesson: Count,
}

impl<'a> Weighing<'a> {
    pub fn by(model: &'a Model) -> Self {
        Self::with_lesson(model, Count::default())
    }

    pub fn with_lesson(model: &'a Model, lesson: Count) -> Self {
        Self { model, own: None, lesson }
    }

    pub fn on_behalf_of(self, own: &'a Model) -> Self {
        Self { own: Some(own), ..self }
    }

    /// How far the message is past the threshold. It is spam if this is above zero.
    pub fn excess(self, features: &Features) -> f32 {
        let lessons = self.model.0.lessons;
        let [good, spam] = [lessons.good, lessons.spam].map(|count| f32::from(count.max(1)));
        let caution = CAUTION / good + CAUTION_IF_LOPSIDED * (spam / good).ln().max(0.0);
        self.lean(features) - THRESHOLD - caution
    }

    /// Features are far from independent, so their sum is divided by the root of their number.
    pub fn lean(self, features: &Features) -> f32 {
        let (mut sum, mut known) = (0.0, LENGTH_PRIOR);
        for (key, kind) in &features.list {
            if let Some(odds) = self.log_odds(*key) {
                sum += odds * kind.weight();
                known += (odds.abs() / FAINT).min(1.0);
            }
        }
        sum / known.sqrt()
    }

    /// `None` for a feature that was never seen.
    pub fn log_odds(self, key: u32) -> Option<f32> {
        let own = self.own.map(|own| (own.0.features.get(key), own.0.counted));
        let (own, own_all) = own.unwrap_or_default();
        let sum = |model: Count, own: Count| model.plus(own.times(OWN_WEIGHT)).plus(self.lesson);
        let count = sum(self.model.0.features.get(key), own);
        if count.sum() == 0 {
            return None;
        }
        let all = sum(self.model.0.counted, own_all);
        let seen = count.sum() as f32;
        let mixed = CLASS_PRIOR * seen / all.sum().max(1) as f32;
        let rate =
            |count: i16, all: i16| (f32::from(count) + mixed) / (f32::from(all) + CLASS_PRIOR);
        let (good, spam) = (rate(count.good, all.good), rate(count.spam, all.spam));
        let chance = (FEATURE_PRIOR / 2.0 + seen * spam / (good + spam)) / (FEATURE_PRIOR + seen);
        let odds = (chance / (1.0 - chance)).ln();
        // An account that has rescued such mail wants what the other calls spam.
        let is_rescued = |own: &Model| own.0.features.get(rescued(key)).good > 0;
        let is_wanted =
            odds > 0.0 && own.spam == 0 && own.good > 0 && self.own.is_some_and(is_rescued);
        Some(if is_wanted { -odds } else { odds })
    }
}
