//! A closed loop of clients on one thread: each starts its next operation when its last is done.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::task::coop::unconstrained;

use super::Samples;
use crate::DEADLINE;

/// When clients stop starting operations. Those under way are finished, and count.
#[derive(Clone, Copy, Debug)]
pub enum Until {
    Count(u64),
    Time(Duration),
}

#[derive(Clone, Debug)]
pub struct Run {
    pub elapsed: Duration,
    /// Of every operation, in seconds.
    pub latencies: Samples,
}

impl Run {
    pub fn count(&self) -> u64 {
        self.latencies.count() as u64
    }

    /// Operations a second.
    pub fn rate(&self) -> f64 {
        self.count() as f64 / self.elapsed.as_secs_f64()
    }
}

/// Calls `operation` with a client and a number. The numbers count from 0, and none is left out.
/// Panics if nothing is finished for [`DEADLINE`].
pub async fn drive<C>(
    clients: &mut [C],
    until: Until,
    operation: impl AsyncFn(&mut C, u64),
) -> Run {
    let (next, latencies) = (Cell::new(0), RefCell::new(Vec::new()));
    let began = Instant::now();
    let goes_on = |now: Instant| match until {
        Until::Count(count) => next.get() < count,
        Until::Time(time) => now - began < time,
    };
    let work = async |client: &mut C| {
        let mut now = Instant::now();
        while goes_on(now) {
            operation(client, next.replace(next.get() + 1)).await;
            let started = std::mem::replace(&mut now, Instant::now());
            latencies.borrow_mut().push((now - started).as_secs_f64());
        }
    };
    let watch = async {
        loop {
            let before = latencies.borrow().len();
            tokio::time::sleep(DEADLINE).await;
            assert!(latencies.borrow().len() > before, "no answer for {DEADLINE:?}");
        }
    };
    let all: FuturesUnordered<_> = clients.iter_mut().map(work).collect();
    // Once a task's budget is spent, tokio would have hundreds of ready clients polled in vain.
    tokio::select! {
        () = unconstrained(all.collect::<()>()) => {}
        () = watch => {}
    }
    Run { elapsed: began.elapsed(), latencies: latencies.take().into_iter().collect() }
}
