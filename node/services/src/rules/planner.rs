//! Runs an account's rules on an arriving message: reads them, keeps scripts compiled, and writes
//! down a script's failure for its owner.

use std::sync::Arc;

use bytes::Bytes;
use jiff::Timestamp;
use moka::sync::Cache;
use prost::Message as _;
use ringbox_proto::pb::rules as pb;
use ringbox_sieve::{Error as SieveError, Message, Script, Surroundings};
use ringbox_store::{Batch, Store};

use super::book::decode;
use super::{FAILURE, Place, Plan, Result, RuleBook, SETTINGS, limits, plan, scripts};
use crate::mail::{self, MailSpace};
use crate::tries::Tries;

/// A message for one account, with its envelope.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub raw: &'a [u8],
    /// Empty for a bounce.
    pub sender: &'a str,
    pub recipient: &'a str,
}

#[derive(Clone)]
pub struct Rules {
    store: Store,
    /// By the hash of the text, so an entry is never out of date.
    compiled: Cache<Bytes, Arc<Compiled>>,
}

struct Compiled {
    hash: Bytes,
    text_bytes: u32,
    /// An error only if the script was checked by another release.
    script: Result<Script, SieveError>,
}

impl Rules {
    pub fn start(store: Store) -> Self {
        let cache = Cache::builder().max_capacity(limits::COMPILED_BYTES);
        Self { store, compiled: cache.weigher(|_, it: &Arc<Compiled>| it.text_bytes).build() }
    }

    /// Fails only if the store does. It costs one read for an account without rules.
    pub(crate) async fn plan(&self, user: &MailSpace, mail: Arrival<'_>) -> mail::Result<Plan> {
        let book = RuleBook::of(user);
        let Some((settings, compiled)) = self.load(book).await? else {
            return Ok(Plan::only(Place::Inbox));
        };
        let script = compiled.as_ref().and_then(|it| it.script.as_ref().ok());
        let mut mailboxes = Vec::new();
        if script.is_some_and(Script::asks_for_mailboxes) {
            mailboxes.extend(user.mailboxes().await?.into_iter().map(|it| it.name.to_string()));
        }
        let is_looked_at =
            compiled.is_some() || !settings.rules.is_empty() || !settings.blocked.is_empty();
        let raw = if is_looked_at { mail.raw } else { &[] };
        let message = Message::new(raw, mail.sender, mail.recipient);
        let now = Timestamp::from_millisecond(self.store.date_ms()).unwrap_or_default();
        let hash = compiled.as_ref().map(|it| it.hash.clone()).unwrap_or_default();
        let make = move || {
            let around = Surroundings { now, mailboxes: &mailboxes };
            let run =
                |it: &Compiled| it.script.as_ref().map_err(Clone::clone)?.run(&message, &around);
            plan::make(&settings, &message, now, || compiled.as_deref().map(run))
        };
        // Rules can have much to do even on a small message.
        let (plan, failure) = mail::work(if is_looked_at { usize::MAX } else { 0 }, make).await?;
        if let Some(SieveError { line, message }) = failure {
            let failure =
                pb::Failure { script_hash: hash, line, message, at_ms: now.as_millisecond() };
            if let Err(error) = note(book, failure).await {
                tracing::debug!(%error, "the failure of a script was not written down");
            }
        }
        Ok(plan)
    }

    /// The record and the active script. A record that cannot be read must not hold mail up.
    async fn load(
        &self,
        book: RuleBook<'_>,
    ) -> mail::Result<Option<(pb::Settings, Option<Arc<Compiled>>)>> {
        let mut tries = Tries::new();
        loop {
            let cell = book.0.get(SETTINGS).await?;
            let Some(settings) = cell.and_then(|cell| decode(cell.value).ok()) else {
                return Ok(None);
            };
            let Some(script) = scripts::active(&settings) else {
                return Ok(Some((settings, None)));
            };
            if let Some(compiled) = self.compiled.get(&script.hash) {
                return Ok(Some((settings, Some(compiled))));
            }
            if let Some(text) = book.text_of(script).await? {
                let (hash, text_bytes) = (script.hash.clone(), script.size);
                let script = mail::work(text.len(), move || Script::compile(&text)).await?;
                let compiled = Arc::new(Compiled { hash: hash.clone(), text_bytes, script });
                self.compiled.insert(hash, compiled.clone());
                return Ok(Some((settings, Some(compiled))));
            }
            tries.again().await?;
        }
    }
}

/// A script that fails on every message costs a write only now and then.
async fn note(book: RuleBook<'_>, failure: pb::Failure) -> Result<()> {
    let last = book.0.get(FAILURE).await?.map(|cell| cell.value).unwrap_or_default();
    let last: pb::Failure = decode(last).unwrap_or_default();
    let is_recent = (last.at_ms..crate::later(last.at_ms, limits::FAILURE_NOTED_EVERY))
        .contains(&failure.at_ms);
    if !is_recent || (&last.script_hash, last.line) != (&failure.script_hash, failure.line) {
        let mut batch = Batch::new();
        batch.put(Bytes::from(FAILURE), failure.encode_to_vec());
        book.0.write(batch).await??;
    }
    Ok(())
}
