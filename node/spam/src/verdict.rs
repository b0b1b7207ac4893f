//! The verdict on a message, and its reasons in plain words.

use crate::features::{Features, Kind, links_of};
use crate::model::{Model, Standing};
use crate::scoring::{MARGIN, Weighing};
use crate::words::{site, words};

/// A model with this many lessons of each class does without the panel.
const GROWN_AT: i16 = 100;
/// The most words, and sites, that a reason names.
const NAMED: usize = 6;
/// The log of the odds that a word must have to be named.
const TELLING: f32 = 0.7;

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    /// From 0 for good mail to 1 for spam. 0.5 says nothing either way.
    pub score: f32,
    /// Sentences for the message's reader.
    pub reasons: Vec<String>,
}

impl Verdict {
    pub fn new(score: f32, reason: impl Into<String>) -> Self {
        Self { score, reasons: vec![reason.into()] }
    }

    /// For a message that no model can judge.
    pub fn untrained() -> Self {
        Self::new(0.5, "The filter has not yet been shown enough good mail and spam.")
    }

    pub fn is_spam(&self) -> bool {
        self.score > 0.5
    }

    fn past_threshold_by(excess: f32, reason: impl Into<String>) -> Self {
        Self::new(1.0 / (1.0 + (-excess / 2.0).exp()), reason)
    }
}

impl Model {
    /// The verdict that the account's dealings with an authenticated author give, if any.
    pub fn judge_author(&self, author: &str) -> Option<Verdict> {
        let (score, dealings) = match self.standing(author) {
            Standing::Trusted => (0.0, "whom you have written to or whose mail you keep"),
            Standing::Distrusted => (1.0, "whose mail you have marked as spam before"),
            Standing::Unknown => return None,
        };
        Some(Verdict::new(score, format!("It is proven to be from {author}, {dealings}.")))
    }

    /// Whether it has learnt too little to do without other accounts' models.
    pub fn needs_panel(&self) -> bool {
        self.0.lessons.good.min(self.0.lessons.spam) < GROWN_AT
    }

    /// Judges a message by what it says. Where this model is young and unsure, the models of the
    /// `panel` vote, and it takes more than half of them to call a message spam.
    pub fn judge(&self, features: &Features, panel: &[&Model]) -> Verdict {
        let own = self.can_judge().then(|| Weighing::by(self));
        let excess = own.map(|own| own.excess(features));
        let is_sure = excess.is_some_and(|excess| excess > 0.0)
            || own.is_some_and(|own| !self.needs_panel() || own.lean(features) < -MARGIN);
        match (excess, if is_sure { None } else { self.vote(features, panel) }) {
            (_, Some(voted)) => {
                // No word is named, since that would tell what is in other people's mail. For the
                // same reason the score is coarse.
                let class = if voted > 0.0 { "spam" } else { "good mail" };
                let reason = format!("It is like the {class} that other accounts here get.");
                Verdict::past_threshold_by(voted.ceil() - 0.5, reason)
            }
            (Some(excess), None) if excess > 0.0 => self.explain_spam(features, excess),
            (Some(excess), None) => {
                Verdict::past_threshold_by(excess, "It is not like the mail you marked as spam.")
            }
            (None, None) => Verdict::untrained(),
        }
    }

    /// The highest excess that more than half of the panel reach.
    fn vote(&self, features: &Features, panel: &[&Model]) -> Option<f32> {
        let voters = panel.iter().filter(|model| model.can_judge());
        let mut votes: Vec<f32> =
            voters.map(|model| Weighing::by(model).on_behalf_of(self).excess(features)).collect();
        votes.sort_by(f32::total_cmp);
        votes.get(votes.len().checked_sub(1)? / 2).copied()
    }

    fn explain_spam(&self, features: &Features, excess: f32) -> Verdict {
        let mut verdict = Verdict::past_threshold_by(excess, "It is like mail you marked as spam.");
        let (weighing, letter) = (Weighing::by(self), &features.letter);
        let subject = letter.header().subject();
        let said = words(&subject).map(|word| (Kind::Subject, word));
        let said = said.chain(words(&letter.text).map(|word| (Kind::Word, word)));
        let said = said.filter(|(_, word)| word.len() > 2).take(features.count());
        let sites = links_of(letter).map(|(host, _)| (Kind::Site, site(host)));
        for (what, named) in [
            ("Its words that are common in your spam", most_telling(weighing, said)),
            ("It links to sites that your spam links to", most_telling(weighing, sites)),
        ] {
            verdict.reasons.extend(named.map(|named| format!("{what}: {named}.")));
        }
        let route = features.list.iter().filter(|(_, kind)| *kind == Kind::Route);
        if route.filter_map(|(key, _)| weighing.log_odds(*key)).sum::<f32>() > MARGIN {
            verdict.reasons.push("It came by a route that your spam has taken.".to_owned());
        }
        verdict
    }
}

/// A list of those of `texts` that speak most for spam, if any does.
fn most_telling<'a>(
    weighing: Weighing,
    texts: impl Iterator<Item = (Kind, &'a str)>,
) -> Option<String> {
    let weighed =
        texts.filter_map(|(kind, text)| Some((weighing.log_odds(kind.key(&[text]))?, text)));
    let mut telling: Vec<_> = weighed.filter(|(odds, _)| *odds > TELLING).collect();
    telling.sort_by(|one, other| other.0.total_cmp(&one.0));
    let mut named: Vec<String> = Vec::new();
    for text in telling.into_iter().map(|(_, text)| text.to_lowercase()) {
        if named.len() == NAMED {
            break;
        } else if !text.is_empty() && !named.contains(&text) {
            named.push(text);
        }
    }
    (!named.is_empty()).then(|| named.join(", "))
}
