//! SEARCH: sifts the mailbox in rounds, each reading more of the messages still in doubt.
//!
//! IMAP asks for any substring, which an index of words cannot find, so BODY and TEXT read bodies,
//! unless the ring is set to search by [`words`].

mod key;
mod matching;
mod parse;
mod words;

use std::sync::Arc;

use ringbox_node_base::config::ImapSearch;
use ringbox_services::mail::{MailError, Uid, work};

use super::limits;
use super::numbers::Numbering;
use super::outcome::{Done, Outcome};
use super::records::{self, Depth};
use super::session::Exchange;
use super::view::View;
use key::Key;
use matching::Known;

pub async fn run(
    x: &mut Exchange<'_>,
    view: &mut View,
    numbering: Numbering,
    keys: &[u8],
) -> Outcome {
    view.refresh(x).await?;
    let view = &*view;
    let mut key = parse::parse(keys, |set, numbering| view.numbers(set, numbering))?;
    if x.app.config.mail.imap_search == ImapSearch::Words {
        words::look_up(x, view.mailbox, &mut key).await?;
    }
    let positions: Vec<usize> = match key.bound() {
        Some(uids) => uids.ranges().iter().flat_map(|uids| view.positions_of(uids)).collect(),
        None => (0..view.entries().len()).collect(),
    };
    let mut sieve = Sieve { view, key: Arc::new(key), key_bytes: keys.len(), found: Vec::new() };
    for batch in positions.chunks(limits::STATES_AT_ONCE) {
        let present = batch.iter().copied().filter(|&at| !view.entries()[at].gone);
        let known: Vec<_> = present.map(|at| Known::new(at, view.entries()[at].clone())).collect();
        let mut in_doubt = sieve.sift(known).await?;
        for depth in [Depth::State, Depth::Head, Depth::Body] {
            if sieve.key.is_served_by(depth) {
                in_doubt = sieve.read_and_sift(x, &in_doubt, depth).await?;
            }
        }
    }

    sieve.found.sort_unstable();
    x.link.out.put("* SEARCH");
    for at in sieve.found {
        match numbering {
            Numbering::Sequence => x.link.out.put(" ").put(at + 1),
            Numbering::Uid => x.link.out.put(" ").put(view.entries()[at].uid),
        };
        x.link.flush_if_full().await?;
    }
    x.link.out.end();
    Ok(Done::PLAIN)
}

struct Sieve<'a> {
    view: &'a View,
    key: Arc<Key>,
    /// A measure of what the key costs to try on one message.
    key_bytes: usize,
    /// Positions in the view.
    found: Vec<usize>,
}

impl Sieve<'_> {
    /// Gives the positions that are still in doubt. A message expunged meanwhile drops out.
    async fn read_and_sift(
        &mut self,
        x: &Exchange<'_>,
        positions: &[usize],
        depth: Depth,
    ) -> Outcome<Vec<usize>> {
        let view = self.view;
        let mut in_doubt = Vec::new();
        for positions in positions.chunks(depth.messages_at_once()) {
            let uids: Vec<Uid> = positions.iter().map(|&at| view.entries()[at].uid).collect();
            let mut batch = Vec::new();
            let records = records::read(x, view.mailbox, &uids, depth).await?;
            for records in records.chunks(limits::LOADS_AT_ONCE) {
                for (record, small) in records.iter().zip(records::load_small(x, records).await) {
                    let Some(at) = view.position_of(record.message.uid) else { continue };
                    let is_large = small.is_none() && record.body.is_some();
                    let raw = match (small, &record.body) {
                        (None, Some(large)) => Some(x.mail.load(x.ctx, large).await),
                        (small, _) => small,
                    };
                    let mut known = Known::new(at, view.entries()[at].clone());
                    known.raw = match raw.transpose() {
                        Err(MailError::NoSuchMessage) => continue,
                        raw => raw?,
                    };
                    (known.message, known.head) =
                        (Some(record.message.clone()), record.head.clone());
                    batch.push(known);
                    // Its room must be given back before another large one asks for some.
                    if is_large {
                        in_doubt.extend(self.sift(std::mem::take(&mut batch)).await?);
                    }
                }
                if depth == Depth::Body {
                    in_doubt.extend(self.sift(std::mem::take(&mut batch)).await?);
                }
            }
            in_doubt.extend(self.sift(batch).await?);
        }
        Ok(in_doubt)
    }

    async fn sift(&mut self, batch: Vec<Known>) -> Outcome<Vec<usize>> {
        let bytes = |known: &Known| {
            let head = known.head.as_ref().map(|head| head.fields());
            self.key_bytes + known.raw.as_ref().or(head).map_or(0, |bytes| bytes.len())
        };
        let (cost, key) = (batch.iter().map(bytes).sum(), self.key.clone());
        let answers = work(cost, move || {
            let answer = |mut known: Known| {
                known.read_body(&key);
                (known.position, key.matches(&known))
            };
            batch.into_iter().map(answer).collect::<Vec<_>>()
        });
        let mut in_doubt = Vec::new();
        for (position, answer) in answers.await? {
            match answer {
                Some(true) => self.found.push(position),
                Some(false) => {}
                None => in_doubt.push(position),
            }
        }
        Ok(in_doubt)
    }
}
