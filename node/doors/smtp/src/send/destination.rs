//! How much of this node one destination may take, and when it is left alone.
//!
//! A destination is the relay, or a set of mail exchangers with all the domains that they serve. It
//! gets a few connections at a time. A message that finds them all in use waits only a moment and is
//! then put back, so a silent server ties up no more than its own share. After several failures in
//! a row it rests: its mail is put off untried, and then one message finds out whether it is back.
//!
//! All this is in one node's memory, since another node may fare differently.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use ringbox_services::outbox::{Problem, Setback, Status};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::limits;

/// Why a recipient does not have the message, and what the queue is to do if that is not final.
#[derive(Clone, Debug)]
pub struct Delay {
    pub problem: Problem,
    pub setback: Setback,
}

impl From<Problem> for Delay {
    fn from(problem: Problem) -> Self {
        Self { problem, setback: Setback::Deferred }
    }
}

#[derive(Default)]
pub struct Destinations(Mutex<HashMap<String, Arc<Destination>>>);

struct Destination {
    state: Mutex<State>,
    changed: Notify,
}

struct State {
    turns: usize,
    /// When a turn last began or ended.
    moved_at: Instant,
    /// Since when messages have been put back.
    crowded_since: Option<Instant>,
    /// In a row.
    failures: u32,
    rest: Option<(Instant, Delay)>,
    failed_addresses: HashMap<SocketAddr, Instant>,
}

/// The right to one connection, until it is dropped.
pub struct Turn(Arc<Destination>);

impl Destinations {
    /// An attempt that `is_urged` is made even while the destination rests.
    pub async fn turn(&self, name: &str, is_urged: bool) -> Result<Turn, Delay> {
        let (destination, came_at) = (self.get(name), Instant::now());
        let mut has_waited = false;
        loop {
            let changed = destination.changed.notified();
            let deadline = {
                let (mut state, now) = (destination.state.lock(), Instant::now());
                if let Some((until, delay)) = &state.rest
                    && now < *until
                    && !is_urged
                {
                    return Err(delay.clone());
                }
                let is_on_trial = state.rest.is_some() && !is_urged;
                if state.turns < if is_on_trial { 1 } else { limits::CONNECTIONS_EACH } {
                    state.turns += 1;
                    state.moved_at = now;
                    state.crowded_since.take_if(|_| !has_waited);
                    return Ok(Turn(destination.clone()));
                }
                let deadline = came_at.min(state.moved_at) + limits::TURN_WAIT;
                if now >= deadline {
                    return Err(crowded(name, now - *state.crowded_since.get_or_insert(now)));
                }
                deadline
            };
            has_waited = true;
            let _ = timeout_at(deadline, changed).await;
        }
    }

    fn get(&self, name: &str) -> Arc<Destination> {
        let mut all = self.0.lock();
        let is_in_use = |it: &Arc<Destination>| Arc::strong_count(it) > 1;
        if all.len() >= limits::REMEMBERED {
            all.retain(|_, it| is_in_use(it) || it.state.lock().is_worth_keeping());
        }
        if all.len() >= limits::REMEMBERED {
            all.retain(|_, it| is_in_use(it));
        }
        let new = || {
            let state = State {
                turns: 0,
                moved_at: Instant::now(),
                crowded_since: None,
                failures: 0,
                rest: None,
                failed_addresses: HashMap::new(),
            };
            Arc::new(Destination { state: Mutex::new(state), changed: Notify::new() })
        };
        all.entry(name.to_owned()).or_insert_with(new).clone()
    }
}

/// The longer the crowd has lasted, the longer the pause, so a backlog costs few writes. It is random
/// so that the messages do not all come back together.
fn crowded(name: &str, lasted: Duration) -> Delay {
    let pause = lasted.clamp(limits::TURN_WAIT, limits::LONGEST_POSTPONEMENT);
    let text = format!("waits for its turn, as all connections to {name} are in use");
    Delay {
        problem: Problem::new(Status(4, 4, 5), text),
        setback: Setback::Crowded(pause.mul_f64(rand::random_range(0.25..1.0))),
    }
}

impl State {
    fn is_worth_keeping(&self) -> bool {
        (self.failures > 0 || !self.failed_addresses.is_empty())
            && self.moved_at.elapsed() < limits::REMEMBER_FAILURE
    }
}

impl Turn {
    pub fn has_failed_lately(&self, address: SocketAddr) -> bool {
        let state = self.0.state.lock();
        state
            .failed_addresses
            .get(&address)
            .is_some_and(|at| at.elapsed() < limits::REMEMBER_FAILURE)
    }

    pub fn note_address(&self, address: SocketAddr, has_failed: bool) {
        let failed = &mut self.0.state.lock().failed_addresses;
        failed.retain(|known, at| *known != address && at.elapsed() < limits::REMEMBER_FAILURE);
        failed.extend(has_failed.then(|| (address, Instant::now())));
    }

    /// A server saw a transaction through, whatever it made of the message.
    pub fn note_success(&self) {
        let mut state = self.0.state.lock();
        (state.failures, state.rest) = (0, None);
    }

    /// None did. The first rest ends well before the messages that caused it are due again, and the
    /// longest is four times the pause before their `first_retry`.
    pub fn note_failure(&self, delay: Delay, first_retry: Duration) {
        let (mut state, now) = (self.0.state.lock(), Instant::now());
        // The turns that were under way when the rest began tell nothing new.
        if state.rest.as_ref().is_some_and(|(until, _)| now < *until) {
            return;
        }
        state.failures = state.failures.saturating_add(1);
        if let Some(rests) = state.failures.checked_sub(limits::FAILURES_BEFORE_REST) {
            let pause = (first_retry / 2).saturating_mul(1 << rests.min(3));
            state.rest = Some((now + pause.min(limits::LONGEST_REST), delay));
        }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.turns -= 1;
        state.moved_at = Instant::now();
        self.0.changed.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn is_crowded(turn: Result<Turn, Delay>) -> bool {
        matches!(turn, Err(Delay { setback: Setback::Crowded(_), .. }))
    }

    #[tokio::test]
    async fn a_full_destination_puts_its_own_mail_back_and_no_other() {
        let (all, mut turns) = (Destinations::default(), Vec::new());
        for _ in 0..limits::CONNECTIONS_EACH {
            turns.push(all.turn("silent", false).await.unwrap());
        }
        let (next, ()) = tokio::join!(all.turn("silent", false), async { drop(turns.pop()) });
        turns.push(next.unwrap());
        all.get("silent").state.lock().moved_at -= limits::TURN_WAIT;
        assert!(is_crowded(all.turn("silent", true).now_or_never().unwrap()));
        assert!(all.turn("healthy", false).now_or_never().unwrap().is_ok());
    }

    #[tokio::test]
    async fn a_failing_destination_rests_and_is_then_tried_by_one_message() {
        let all = Destinations::default();
        let delay =
            Delay { problem: Problem::new(Status(4, 4, 1), "down"), setback: Setback::Unreached };
        for _ in 0..limits::FAILURES_BEFORE_REST {
            all.turn("mx", false).await.unwrap().note_failure(delay.clone(), Duration::MAX);
        }
        assert_eq!(all.turn("mx", false).await.err().unwrap().problem, delay.problem);
        assert!(all.turn("mx", true).await.is_ok());

        all.get("mx").state.lock().rest.as_mut().unwrap().0 = Instant::now();
        let trial = all.turn("mx", false).await.unwrap();
        all.get("mx").state.lock().moved_at -= limits::TURN_WAIT;
        assert!(is_crowded(all.turn("mx", false).await));
        trial.note_success();
        assert!(all.turn("mx", false).await.is_ok());
    }
}
