//! Time as the store's users see it: ring time for ages and deadlines, and the date for people.
//! The ring layer keeps both. This module stores ring time from one run to the next, and names the
//! clocks that are wrong.

use std::time::Duration;

use prost::Message;
use ringbox_proto::api::status::{Problem, code};
use ringbox_proto::pb::ring::KeptTime;
use ringbox_ring::ClockFault;
use tokio::time::Instant;

use crate::db::{Db, Durability, Fault, Key};
use crate::{LocalNode, Result};

/// An idle ring that loses its power loses this much of its age, and nothing is stamped in it.
const KEEP_EVERY: Duration = Duration::from_secs(300);
/// A smaller change of the date does not make ring time worth storing.
const NOTABLE_MS: u64 = 60_000;

impl LocalNode {
    /// Ring time in milliseconds, for every deadline and age. No jump of any clock moves it, and it
    /// stands still while the ring is off. So it is no date: show it by [`date_of`](Self::date_of).
    pub fn now_ms(&self) -> i64 {
        self.ring.now_ms()
    }

    /// Whether a second node confirms that the ring time `at_ms` has passed. Ask this before
    /// deleting by age.
    pub fn has_passed(&self, at_ms: i64) -> bool {
        self.ring.confirmed_ms().is_some_and(|now| now >= at_ms)
    }

    /// Milliseconds since 1970 by most nodes' clocks, for what people and other servers are told.
    /// It may jump, so it must not decide a deletion.
    pub fn date_ms(&self) -> i64 {
        self.ring.date_ms()
    }

    /// The date at which it was, or will be, the ring time `at_ms`.
    pub fn date_of(&self, at_ms: i64) -> i64 {
        self.ring.date_of(at_ms)
    }

    /// Stores ring time with no sync of its own.
    pub(crate) async fn keep_time(&self) -> Result<()> {
        let kept = self.ring.kept_time().encode_to_vec();
        self.db.remember_as(Durability::Ordered, Key::RingTime, kept).await
    }

    /// This node's clock, and those of the peers that run release 1 and so cannot say.
    pub(crate) fn problems_of_clocks(&self) -> Vec<Problem> {
        let Ok(layout) = self.layout() else { return Vec::new() };
        let members = layout.members().iter().filter(|member| {
            member.id == self.id()
                || self.ring.peer(member.id).is_some_and(|it| it.hello.level == 0)
        });
        let problems = members.filter_map(|member| {
            let fault = match self.ring.clock_fault(member.id)? {
                ClockFault::Unset => "has not been set".to_owned(),
                ClockFault::Apart(ms @ 1..) => format!("is {} ahead of the others", span(ms)),
                ClockFault::Apart(ms) => format!("is {} behind the others", span(ms)),
                ClockFault::Leapt(ms) => format!("has leapt {} ahead, as have others", span(ms)),
            };
            let name = &member.name;
            let message = format!("The clock of node {name} {fault}. Check its time service.");
            Some(Problem::new(code::CLOCK_WRONG, Some(name), message))
        });
        problems.collect()
    }
}

fn span(ms: i64) -> String {
    let minutes = ms.unsigned_abs() / 60_000;
    match (minutes / 1440, minutes / 60) {
        (days @ 2.., _) => format!("{days} days"),
        (_, hours @ 2..) => format!("{hours} hours"),
        _ => format!("{minutes} min"),
    }
}

/// Ring time as the last run left it, and a date that is known to have passed.
pub(crate) async fn recall(db: &Db) -> Result<(KeptTime, i64)> {
    let bytes = db.recall(Key::RingTime).await?.unwrap_or_default();
    let kept = KeptTime::decode(bytes.as_slice()).map_err(|it| db.report(Fault::from(it)))?;
    Ok((kept, db.recall_number(Key::ScrubbedMs).await?.try_into().unwrap_or(0)))
}

/// Decides when ring time is stored: after every write, so that a crash leaves no stored deadline
/// further off than it was, and seldom otherwise.
#[derive(Default)]
pub(crate) struct TimeKeeper(Option<(KeptTime, Instant)>);

impl TimeKeeper {
    pub async fn keep_up(&mut self, node: &LocalNode, has_written: bool) -> Result<()> {
        let now = node.ring.kept_time();
        let is_as_kept = self.0.is_some_and(|(kept, at)| {
            let offset = |it: KeptTime| it.date_offset_ms.unwrap_or(i64::MIN);
            at.elapsed() < KEEP_EVERY
                && kept.time.map(|it| it.era) == now.time.map(|it| it.era)
                && offset(kept).abs_diff(offset(now)) < NOTABLE_MS
        });
        if now.time.is_some() && (has_written || !is_as_kept) {
            node.keep_time().await?;
            self.0 = Some((now, Instant::now()));
        }
        Ok(())
    }
}
