//! Whether an election is under way on this node.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// After the last step of an election, its winner's claim gets this long to arrive.
const AFTERMATH: Duration = Duration::from_millis(300);

/// The steps of an election on this node: votes being saved, and ballots not yet answered.
#[derive(Clone, Default)]
pub(super) struct Activity(Arc<Mutex<(usize, Option<Instant>)>>);

pub(super) struct Step(Activity);

impl Activity {
    /// Counts a step until the guard is dropped.
    pub fn step(&self) -> Step {
        self.0.lock().0 += 1;
        Step(self.clone())
    }

    pub fn is_under_way(&self) -> bool {
        let (steps, last_ended) = *self.0.lock();
        steps > 0 || last_ended.is_some_and(|at| at.elapsed() < AFTERMATH)
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        let (steps, last_ended) = &mut *self.0.0.lock();
        (*steps, *last_ended) = (*steps - 1, Some(Instant::now()));
    }
}
