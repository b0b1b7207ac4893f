//! The services' one loop over due cells. The store's [`Attempts`](ringbox_store::Attempts) decides
//! which cells come next, and when one that failed is tried again.

use std::fmt::Display;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use ringbox_store::{DueCell, Store};

/// How the work on each cell ended. `false` says that there was nothing to do yet.
pub(crate) type Outcomes<E> = Vec<(DueCell, Result<bool, E>)>;

pub(crate) struct Job {
    /// As the status shows it.
    pub name: &'static str,
    pub queue: &'static str,
    pub cells_a_run: u32,
    /// The pause after a run that had nothing to do.
    pub rest: Duration,
}

impl Job {
    /// Runs `work` on all the cells of a run side by side.
    pub fn start<S, F, E>(self, store: &Store, state: S, work: fn(S, DueCell) -> F)
    where
        S: Clone + Send + 'static,
        F: Future<Output = Result<(), E>> + Send + 'static,
        E: Display + Send,
    {
        self.start_on_whole_runs(store, move |cells| {
            join_all(cells.into_iter().map(|due| {
                work(state.clone(), due.clone()).map(|outcome| (due, outcome.map(|()| true)))
            }))
        });
    }

    pub fn start_on_whole_runs<F: Future<Output = Outcomes<E>> + Send, E: Display>(
        self,
        store: &Store,
        work: impl Fn(Vec<DueCell>) -> F + Clone + Send + 'static,
    ) {
        let (Self { name, queue, cells_a_run, rest }, own) = (self, store.clone());
        store.spawn_job(name, move |progress| {
            let (mut attempts, work) = (own.attempts(&progress), work.clone());
            async move {
                let cells = attempts.due(queue, cells_a_run).await?;
                for (due, outcome) in work(cells).await {
                    if !matches!(outcome, Ok(false)) {
                        attempts.note(&due, outcome);
                    }
                }
                Ok(attempts.finish(rest))
            }
        });
    }
}
