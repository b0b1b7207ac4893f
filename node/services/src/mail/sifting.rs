//! An exact search: it sifts messages in rounds, each reading more of those still in doubt.
//!
//! A [`Key`] asks for any substring, which an index of words cannot find. So keys about the text
//! read bodies, unless the caller first [puts them to the index](MailSpace::put_to_index).

use std::sync::Arc;

use ringbox_store::Field;

use super::matching::Known;
use super::{
    Candidate, Depth, Key, MailError, MailSpace, MailboxId, Numbers, Query, Result, Uid, limits,
    work,
};

/// Each answer is held until the search ends, so any further keys read the messages.
const INDEXED_KEYS: usize = 32;

impl MailSpace {
    /// Those of `candidates` that match. Both ascend by UID. A message that has to be read, and has
    /// been expunged, drops out.
    pub async fn matching(
        &self,
        mailbox: MailboxId,
        key: &Arc<Key>,
        candidates: Vec<Candidate>,
    ) -> Result<Vec<Candidate>> {
        let mut sifter = Sifter { key, found: Vec::new(), in_doubt: Vec::new() };
        sifter.sift(candidates.into_iter().map(Known::new).collect()).await?;
        for depth in [Depth::State, Depth::Head, Depth::Body] {
            if key.is_served_by(depth) {
                for batch in std::mem::take(&mut sifter.in_doubt).chunks(depth.messages_at_once()) {
                    sifter.read_and_sift(self, mailbox, batch, depth).await?;
                }
            }
        }
        sifter.found.sort_unstable_by_key(|candidate| candidate.uid);
        Ok(sifter.found)
    }

    /// Replaces the keys that look for text by what the text index finds for them: the words in
    /// their order, the last of which may go on. RFC 9051 §6.4.4 allows that, and RFC 3501 does not.
    pub async fn put_to_index(&self, mailbox: MailboxId, key: &mut Key) -> Result<()> {
        let (mut open, mut asked) = (vec![key], 0);
        while asked < INDEXED_KEYS
            && let Some(key) = open.pop()
        {
            if let Key::Worded { field, typed, exact } = key {
                let query = Query::beginning(*field, typed);
                if query == Query::default() {
                    continue;
                }
                let uids = self.search(mailbox, &query, usize::MAX).await?;
                let found = Key::Uid(Numbers::of_uids(uids.into_iter().rev()));
                asked += 1;
                *key = match field {
                    // The index does not tell To from Cc, or From from Sender.
                    Field::From | Field::To => {
                        Key::And(vec![found, std::mem::replace(&mut **exact, Key::And(Vec::new()))])
                    }
                    _ => found,
                };
                continue;
            }
            match key {
                Key::And(keys) | Key::Or(keys) => open.extend(keys),
                Key::Not(key) => open.push(key),
                _ => {}
            }
        }
        Ok(())
    }
}

struct Sifter<'a> {
    key: &'a Arc<Key>,
    found: Vec<Candidate>,
    /// In order of UID.
    in_doubt: Vec<Candidate>,
}

impl Sifter<'_> {
    async fn read_and_sift(
        &mut self,
        mail: &MailSpace,
        mailbox: MailboxId,
        candidates: &[Candidate],
        depth: Depth,
    ) -> Result<()> {
        let uids: Vec<Uid> = candidates.iter().map(|candidate| candidate.uid).collect();
        let mut batch = Vec::new();
        let records = mail.records(mailbox, &uids, depth).await?;
        for records in records.chunks(limits::LOADS_AT_ONCE) {
            for (record, small) in records.iter().zip(mail.load_small(records).await) {
                let Ok(at) = uids.binary_search(&record.message.uid) else { continue };
                let is_large = small.is_none() && record.body.is_some();
                let raw = match (small, &record.body) {
                    (None, Some(large)) => Some(mail.load(large).await),
                    (small, _) => small,
                };
                let mut known = Known::new(candidates[at].clone());
                known.raw = match raw.transpose() {
                    Err(MailError::NoSuchMessage) => continue,
                    raw => raw?,
                };
                (known.message, known.head) = (Some(record.message.clone()), record.head.clone());
                batch.push(known);
                // Its room must be given back before another large one asks for some.
                if is_large {
                    self.sift(std::mem::take(&mut batch)).await?;
                }
            }
            if depth == Depth::Body {
                self.sift(std::mem::take(&mut batch)).await?;
            }
        }
        self.sift(batch).await
    }

    async fn sift(&mut self, batch: Vec<Known>) -> Result<()> {
        let (key, key_cost) = (self.key.clone(), self.key.cost());
        let cost = |known: &Known| {
            let head = known.head.as_ref().map(|head| head.fields());
            key_cost + known.raw.as_ref().or(head).map_or(0, |bytes| bytes.len())
        };
        let answers = work(batch.iter().map(cost).sum(), move || {
            let answer = |mut known: Known| {
                known.read_body(&key);
                (key.matches(&known), known.candidate)
            };
            batch.into_iter().map(answer).collect::<Vec<_>>()
        });
        for (answer, candidate) in answers.await? {
            match answer {
                Some(true) => self.found.push(candidate),
                Some(false) => {}
                None => self.in_doubt.push(candidate),
            }
        }
        Ok(())
    }
}
