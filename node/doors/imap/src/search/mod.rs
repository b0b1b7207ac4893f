//! SEARCH: reads the keys, has the mail service try them on the view's messages, and writes the
//! numbers of those that match.

mod parse;

use std::sync::Arc;

use ringbox_node_base::config::ImapSearch;
use ringbox_services::mail::{Candidate, limits::STATES_AT_ONCE};

use super::exchange::Exchange;
use super::numbers::Numbering;
use super::outcome::{Done, Outcome};
use super::view::{Entry, View};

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
        x.mail.put_to_index(view.mailbox, &mut key).await?;
    }
    let positions: Vec<usize> = match key.bound() {
        Some(uids) => uids.ranges().iter().flat_map(|uids| view.positions_of(uids)).collect(),
        None => (0..view.entries().len()).collect(),
    };
    let (key, mut found) = (Arc::new(key), Vec::new());
    for batch in positions.chunks(STATES_AT_ONCE) {
        let candidates = batch.iter().filter_map(|&at| {
            let Entry { uid, flags, recent, gone } = view.entries()[at].clone();
            (!gone).then_some(Candidate { uid, number: at + 1, flags, recent })
        });
        let matching = x.mail.matching(view.mailbox, &key, candidates.collect()).await?;
        found.extend(matching.into_iter().map(|one| match numbering {
            Numbering::Sequence => one.number,
            Numbering::Uid => one.uid.0 as usize,
        }));
    }

    x.link.out.put("* SEARCH");
    for number in found {
        x.link.out.put(" ").put(number);
        x.link.flush_if_full().await?;
    }
    x.link.out.end();
    Ok(Done::PLAIN)
}
