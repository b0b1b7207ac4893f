//! CHANGEDSINCE and VANISHED: which messages of a FETCH have changed, and which have gone
//! (RFC 7162, sections 3.1.4 and 3.2.6).
//!
//! The change log answers while it reaches back far enough. After that each message's own number is
//! read, and every UID that is not there counts as gone, which the RFC allows.

use ringbox_services::mail::limits::STATES_AT_ONCE;
use ringbox_services::mail::{Depth, ModSeq, Numbers, Uid};

use crate::exchange::Exchange;
use crate::modseq::{self, Missed};
use crate::numbers::numbers_of;
use crate::outcome::Outcome;
use crate::request::Fetch;
use crate::view::{View, write_vanished};

/// Keeps those of `positions` that have changed, and tells of what has vanished if that is asked.
pub async fn narrow(
    x: &mut Exchange<'_>,
    view: &View,
    command: &Fetch,
    given: u64,
    mut positions: Vec<usize>,
) -> Outcome<Vec<usize>> {
    let since = view.bound(given);
    let missed = match since {
        ModSeq(0) => None,
        _ => modseq::missed(&x.mail, view.mailbox, since).await?,
    };
    if command.vanished {
        // Here `*` reaches past the last message, since later ones may be just what has gone.
        let asked = numbers_of(&command.set, u32::MAX);
        let gone = match &missed {
            Some(missed) => logged_as_gone(view, &asked, missed),
            None => absent(view, &asked),
        };
        write_vanished(x.link, "(EARLIER) ", &gone).await?;
    }
    match missed {
        Some(Missed { changed, .. }) => {
            positions.retain(|&at| changed.binary_search(&view.entries()[at].uid).is_ok());
            Ok(positions)
        }
        None if since == ModSeq(0) => Ok(positions),
        None => changed_among(x, view, &positions, since).await,
    }
}

/// A message that still has its place in the view is left to be announced as usual.
fn logged_as_gone(view: &View, asked: &Numbers, missed: &Missed) -> Numbers {
    Numbers::of_uids(missed.expunged.iter().copied().filter(|&uid| {
        uid < view.uid_next() && asked.contains(uid.0) && view.position_of(uid).is_none()
    }))
}

fn absent(view: &View, asked: &Numbers) -> Numbers {
    let mut gaps = Vec::new();
    for range in asked.ranges() {
        let (mut first, last) = (*range.start(), (view.uid_next().0 - 1).min(*range.end()));
        for entry in &view.entries()[view.positions_of(range)] {
            gaps.extend((first < entry.uid.0).then(|| (first, entry.uid.0 - 1)));
            first = entry.uid.0.saturating_add(1);
        }
        gaps.extend((first <= last).then_some((first, last)));
    }
    Numbers::new(gaps)
}

async fn changed_among(
    x: &Exchange<'_>,
    view: &View,
    positions: &[usize],
    since: ModSeq,
) -> Outcome<Vec<usize>> {
    let mut changed = Vec::new();
    for batch in positions.chunks(STATES_AT_ONCE) {
        let uids: Vec<Uid> = batch.iter().map(|&at| view.entries()[at].uid).collect();
        let records = x.mail.records(view.mailbox, &uids, Depth::State).await?;
        let newer = records.iter().filter(|record| record.message.modseq > since);
        changed.extend(newer.filter_map(|record| view.position_of(record.message.uid)));
    }
    Ok(changed)
}
