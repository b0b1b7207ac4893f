//! When a queued message is tried next, and for whom.
//!
//! A recipient whom a server has put off waits out the whole pause, even if the message is taken up
//! sooner for another recipient, whose destination was crowded or out of one node's reach.

use std::time::Duration;

use ringbox_proto::pb::outbox::Entry;

use super::{OutboxSettings, limits};
use crate::later;

/// Why a recipient still waits after an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setback {
    /// A server or a mailbox put it off.
    Deferred,
    /// This node could not talk to its servers. Another may.
    Unreached,
    /// It was not tried, since its destination has no connection free, and is due again after this.
    Crowded(Duration),
}

/// The pause doubles with each attempt. One attempt falls when the sender is to be warned, and the
/// last just after the deadline.
pub(super) fn next_attempt_ms(
    settings: &OutboxSettings,
    entry: &Entry,
    warn_ms: Option<i64>,
    now_ms: i64,
) -> i64 {
    let factor = 2u32.saturating_pow(entry.attempts.saturating_sub(1));
    let doubled = settings.first_retry.saturating_mul(factor);
    let pause = doubled.min(limits::LONGEST_RETRY.max(settings.first_retry));
    let deadline = later(entry.queued_ms, settings.give_up_after).max(now_ms);
    let warn_ms = warn_ms.filter(|at_ms| *at_ms > now_ms).unwrap_or(i64::MAX);
    later(now_ms, pause).min(warn_ms).min(later(deadline, Duration::from_secs(1)))
}

/// Sets the entry's due time, and each recipient's. `setback_of` gives `None` for a recipient whom
/// the attempt left out.
pub(super) fn put_off(
    entry: &mut Entry,
    setback_of: impl Fn(&str) -> Option<Setback>,
    next_ms: i64,
    now_ms: i64,
) {
    let times = entry.recipients.iter_mut().map(|recipient| {
        let (not_before_ms, due_ms) = match setback_of(&recipient.address) {
            None => (recipient.not_before_ms, recipient.not_before_ms),
            Some(Setback::Deferred) => (next_ms, next_ms),
            Some(Setback::Unreached) => (0, next_ms),
            Some(Setback::Crowded(pause)) => (0, later(now_ms, pause)),
        };
        recipient.not_before_ms = not_before_ms;
        due_ms
    });
    entry.due_ms = times.min().unwrap_or(next_ms);
}

#[cfg(test)]
mod tests {
    use super::super::waiting;
    use super::*;

    const MINUTE_MS: i64 = 60_000;

    #[test]
    fn pauses_double_up_to_four_hours_and_end_at_the_warning_and_the_deadline() {
        let settings = OutboxSettings {
            warn_after: Duration::MAX,
            first_retry: Duration::from_secs(60),
            give_up_after: Duration::from_secs(5 * 86_400),
        };
        let next = |attempts, warn_ms, now_ms| {
            next_attempt_ms(&settings, &Entry { attempts, ..Entry::default() }, warn_ms, now_ms)
        };
        let pauses = [1, 2, 3, 9, 500].map(|attempts| next(attempts, None, 0) / MINUTE_MS);
        assert_eq!(pauses, [1, 2, 4, 240, 240]);
        let deadline = 5 * 1440 * MINUTE_MS;
        assert_eq!(next(30, None, deadline - MINUTE_MS), deadline + 1000);
        assert_eq!(next(9, Some(7), 0), 7);
        assert_eq!(next(1, Some(7), 7), 7 + MINUTE_MS);
    }

    #[test]
    fn a_recipient_who_was_put_off_is_not_tried_early_for_the_sake_of_another() {
        let recipients = ["deferred", "crowded"].map(|it| waiting(it.to_owned(), None)).into();
        let mut entry = Entry { recipients, ..Entry::default() };
        let times = |entry: &Entry| {
            (entry.due_ms, entry.recipients[0].not_before_ms, entry.recipients[1].not_before_ms)
        };
        let crowded = Setback::Crowded(Duration::from_secs(1));
        let both = |to: &str| Some(if to == "crowded" { crowded } else { Setback::Deferred });
        put_off(&mut entry, both, MINUTE_MS, 0);
        assert_eq!(times(&entry), (1000, MINUTE_MS, 0));
        let second = |to: &str| (to == "crowded").then_some(Setback::Unreached);
        put_off(&mut entry, second, 2 * MINUTE_MS, 1000);
        assert_eq!(times(&entry), (MINUTE_MS, MINUTE_MS, 0));
    }
}
