//! Waiting for a condition, with a deadline.

use std::fmt::Debug;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

/// Generous, since it only decides how long a failing test takes.
pub const DEADLINE: Duration = Duration::from_secs(90);
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// What a check returns: `true`, `Some` or `Ok` once the condition holds.
pub trait Progress {
    type Done;
    /// The result, or else what to show if the deadline passes.
    fn done(self) -> Result<Self::Done, String>;
}

impl Progress for bool {
    type Done = ();
    fn done(self) -> Result<(), String> {
        self.then_some(()).ok_or_else(|| "false".to_owned())
    }
}

impl<T> Progress for Option<T> {
    type Done = T;
    fn done(self) -> Result<T, String> {
        self.ok_or_else(|| "None".to_owned())
    }
}

impl<T, E: Debug> Progress for Result<T, E> {
    type Done = T;
    fn done(self) -> Result<T, String> {
        self.map_err(|error| format!("{error:?}"))
    }
}

/// Runs `check` until it holds, and panics if [`DEADLINE`] passes first.
pub async fn eventually<P: Progress, F: Future<Output = P>>(
    what: &str,
    check: impl FnMut() -> F,
) -> P::Done {
    eventually_within(DEADLINE, what, check).await
}

/// Like [`eventually`], with another deadline.
pub async fn eventually_within<P: Progress, F: Future<Output = P>>(
    deadline: Duration,
    what: &str,
    mut check: impl FnMut() -> F,
) -> P::Done {
    let end = Instant::now() + deadline;
    let mut pause = FIRST_PAUSE;
    let mut last = "no answer".to_owned();
    while Instant::now() < end {
        match timeout_at(end, check()).await.map(Progress::done) {
            Ok(Ok(done)) => return done,
            Ok(Err(state)) => last = state,
            Err(_) => break,
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
    panic!("waited {deadline:?} in vain for: {what}; the last check gave {last}");
}
