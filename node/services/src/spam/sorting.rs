//! Chooses between INBOX and Junk. It writes nothing, and what it cannot read counts for nothing.
//!
//! The first of these that has an opinion decides: a forged sender; the account's dealings with an
//! authenticated sender; blocklists and rspamd; what the message says.

use std::sync::Arc;

use ringbox_proto::pb::spam::{Evidence, Judgement};
use ringbox_spam::{Features, Model, Verdict};
use ringbox_store::Level;

use super::{Spam, limits};
use crate::AccountId;
use crate::mail::{Filing, MailSpace, MailboxId, Role, work};

impl Spam {
    /// Where one account's copy goes, with the reasons. `is_forged` and `evidence` are those of
    /// the message's verdict, and only mail from outside has evidence.
    pub(crate) async fn sort(
        &self,
        user: &MailSpace,
        evidence: Option<&Evidence>,
        is_forged: bool,
        raw: &[u8],
    ) -> Filing {
        let verdict = self.verdict(Some(user), evidence, is_forged, raw).await;
        let is_spam = verdict.is_spam();
        // Rounding must not take the score back to the line.
        let score = ((verdict.score * 1000.0).round() as u32).max(if is_spam { 501 } else { 0 });
        let author = evidence.map(|it| it.author.clone()).unwrap_or_default();
        Filing {
            judgement: Some(Judgement { score, reasons: verdict.reasons, author }),
            ..Filing::to(if is_spam { Role::Junk.id() } else { MailboxId::INBOX })
        }
    }

    /// Whether a new account would find the message in Junk.
    pub(crate) async fn suspects(
        &self,
        evidence: Option<&Evidence>,
        is_forged: bool,
        raw: &[u8],
    ) -> bool {
        self.verdict(None, evidence, is_forged, raw).await.is_spam()
    }

    async fn verdict(
        &self,
        user: Option<&MailSpace>,
        evidence: Option<&Evidence>,
        is_forged: bool,
        raw: &[u8],
    ) -> Verdict {
        if is_forged {
            let why = evidence.map(|it| it.forgery.as_str()).filter(|why| !why.is_empty());
            return Verdict::new(1.0, why.unwrap_or("Its sender seems to be forged."));
        }
        let Some(evidence) = evidence else {
            return Verdict::new(0.0, "It did not come from outside, so it was not filtered.");
        };
        let is_on =
            self.settings.get().filter && self.shared.store.feature_level() >= Level::SECOND;
        let own = match user.filter(|_| is_on) {
            Some(user) => self.model_of(user).await,
            None => is_on.then(Arc::default),
        };
        let author = Some(evidence.author.as_str()).filter(|author| !author.is_empty());
        if let Some(verdict) = own.as_ref().zip(author).and_then(|(own, it)| own.judge_author(it)) {
            verdict
        } else if !evidence.accusations.is_empty() {
            Verdict { score: 1.0, reasons: evidence.accusations.clone() }
        } else if let Some(own) = own {
            self.read((user.map(|user| user.space().owner()), own), author, raw).await
        } else {
            Verdict::new(0.5, "The spam filter did not look at it.")
        }
    }

    async fn model_of(&self, user: &MailSpace) -> Option<Arc<Model>> {
        let stored = self.shared.models.of(user, limits::MODEL_FRESH_FOR).await;
        let warn = |error: &_| tracing::warn!(%error, "a message was not filtered");
        stored.inspect_err(warn).ok().map(|stored| stored.model)
    }

    /// The verdict on what a message says, for an owner with this model.
    async fn read(
        &self,
        (owner, own): (Option<AccountId>, Arc<Model>),
        author: Option<&str>,
        raw: &[u8],
    ) -> Verdict {
        let voters = if own.needs_panel() { self.voters().await } else { Arc::default() };
        if voters.is_empty() && !own.can_judge() {
            return Verdict::untrained();
        }
        let start = raw[..raw.len().min(limits::READ_BYTES)].to_vec();
        let author = author.map(str::to_owned);
        let judging = work(start.len(), move || {
            let others = voters.iter().filter(|(voter, _)| Some(*voter) != owner);
            let others: Vec<&Model> = others.map(|(_, model)| &**model).collect();
            own.judge(&Features::of(&start, author.as_deref()), &others)
        });
        judging.await.unwrap_or_else(|_| Verdict::new(0.5, "The spam filter could not read it."))
    }
}
