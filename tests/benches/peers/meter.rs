//! The timed part of a work. It starts on a flushed disk with the servers at rest, and their CPU
//! time is counted until they are at rest again, so that work put off is still paid for.

use std::time::{Duration, Instant};

use ringbox_tests::measure::{Run, Until, drive, family_cpu_time, flush_disk, thread_cpu_time};

const WARM_UP: Duration = Duration::from_millis(200);
/// Servers are at rest when they use no more than [`RESTING_CPU`] in this time.
const REST_STEP: Duration = Duration::from_millis(100);
const RESTING_CPU: Duration = Duration::from_millis(10);
/// Servers put some work off by a timer, such as Ringbox its text index.
const AFTERMATH: Duration = Duration::from_millis(600);
const REST_WAIT: Duration = Duration::from_secs(3);

pub struct Meter {
    pub pids: Vec<u32>,
    /// How long a work of many operations runs.
    pub time: Duration,
}

pub struct Figures {
    pub run: Run,
    pub servers_cpu: Duration,
    pub generator_cpu: Duration,
}

impl Meter {
    /// Warms up, and then measures `operation`, whose numbers go on from the warm-up's. Also gives
    /// how many operations there were in all.
    pub async fn repeat<C>(
        &self,
        clients: &mut [C],
        operation: impl AsyncFn(&mut C, u64),
    ) -> (Figures, u64) {
        let first = Self::warm_up(clients, &operation).await;
        let later = async |client: &mut C, number: u64| operation(client, first + number).await;
        let figures = self.measure(drive(clients, Until::Time(self.time), later)).await;
        let count = first + figures.run.count();
        (figures, count)
    }

    /// Gives how many operations it made.
    pub async fn warm_up<C>(clients: &mut [C], operation: impl AsyncFn(&mut C, u64)) -> u64 {
        drive(clients, Until::Time(WARM_UP), operation).await.count()
    }

    pub async fn measure(&self, timed: impl Future<Output = Run>) -> Figures {
        self.rest().await;
        flush_disk();
        eprint!("timing, ");
        let (servers, generator) = (family_cpu_time(&self.pids), thread_cpu_time());
        let run = timed.await;
        let generator_cpu = thread_cpu_time() - generator;
        tokio::time::sleep(AFTERMATH).await;
        let servers_cpu = self.rest().await.saturating_sub(servers);
        eprint!("checking, ");
        Figures { run, servers_cpu, generator_cpu }
    }

    /// Gives the servers' CPU time so far.
    async fn rest(&self) -> Duration {
        let began = Instant::now();
        let mut used = family_cpu_time(&self.pids);
        loop {
            tokio::time::sleep(REST_STEP).await;
            let before = std::mem::replace(&mut used, family_cpu_time(&self.pids));
            if used <= before + RESTING_CPU || began.elapsed() > REST_WAIT {
                return used;
            }
        }
    }
}
