//! The runner of all background work. It owns back-off, and what the status says of each job.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use ringbox_proto::pb::store::Job;
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};

/// The pause after a failure doubles from the first to the last. A wake cuts it to the first.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LAST_PAUSE: Duration = Duration::from_secs(30);

/// When a job runs again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    Now,
    After(Duration),
}

pub type JobResult = Result<Next, Box<dyn std::error::Error + Send + Sync>>;

#[derive(Default)]
struct Record {
    job: Job,
    failed_at: Option<Instant>,
    /// How often the item that failed last has failed, while the job itself goes on.
    item_failures: u32,
}

/// Where a job tells the status page how far it is.
#[derive(Clone, Default)]
pub struct Progress(Arc<Mutex<Record>>);

impl Progress {
    pub fn advance(&self, units: u64) {
        self.0.lock().job.done += units;
    }

    /// Starts counting again, towards `total`.
    pub fn restart(&self, total: Option<u64>) {
        let job = &mut self.0.lock().job;
        (job.done, job.total) = (0, total);
    }

    /// Shows the item that failed last, if any still fails: how often, when and why.
    pub(crate) fn show_failing_item(&self, item: Option<(u32, Instant, String)>) {
        let mut record = self.0.lock();
        record.item_failures = 0;
        if let Some((count, at, error)) = item {
            (record.item_failures, record.failed_at) = (count, Some(at));
            record.job.last_error = Some(error);
        }
    }

    /// Records a failure and gives the pause that follows it.
    fn fail(&self, error: String) -> Duration {
        let mut record = self.0.lock();
        record.failed_at = Some(Instant::now());
        let job = &mut record.job;
        if job.failures == 0 || job.last_error.as_ref() != Some(&error) {
            tracing::warn!(job = job.name, "{error}");
        }
        job.last_error = Some(error);
        job.failures = job.failures.saturating_add(1);
        LAST_PAUSE.min(FIRST_PAUSE * (1 << job.failures.min(10)) / 2)
    }
}

#[derive(Clone, Default)]
pub struct JobHandle(Arc<Notify>);

impl JobHandle {
    /// Runs the job now, or once more if it is running.
    pub fn wake(&self) {
        self.0.notify_one();
    }

    /// Waits for a wake, or for `longest`.
    pub(crate) async fn rest(&self, longest: Duration) {
        self.is_woken_within(longest).await;
    }

    pub(crate) async fn is_woken_within(&self, longest: Duration) -> bool {
        timeout(longest, self.0.notified()).await.is_ok()
    }
}

type Ready = Box<dyn Fn() -> BoxFuture<'static, ()> + Send>;
type Run = Box<dyn FnMut(Progress) -> BoxFuture<'static, JobResult> + Send>;

#[derive(Default)]
pub(crate) struct Jobs(Mutex<Vec<Progress>>);

impl Jobs {
    /// Lists a job in the status at once, and gives the task that runs it. Each run waits for `ready`.
    pub fn add(
        &self,
        name: &str,
        handle: JobHandle,
        ready: Ready,
        mut run: Run,
    ) -> impl Future<Output = ()> + use<> {
        let progress = Progress::default();
        name.clone_into(&mut progress.0.lock().job.name);
        self.0.lock().push(progress.clone());
        async move {
            loop {
                ready().await;
                progress.0.lock().job.running = true;
                let result = run(progress.clone()).await;
                progress.0.lock().job.running = false;
                match result {
                    Ok(next) => {
                        progress.0.lock().job.failures = 0;
                        match next {
                            Next::Now => tokio::task::yield_now().await,
                            Next::After(pause) => handle.rest(pause).await,
                        }
                    }
                    Err(error) => {
                        let pause = progress.fail(error.to_string());
                        sleep(FIRST_PAUSE).await;
                        handle.rest(pause - FIRST_PAUSE).await;
                    }
                }
            }
        }
    }

    pub fn report(&self) -> Vec<Job> {
        let report = |progress: &Progress| {
            let record = progress.0.lock();
            let last_error_seconds_ago = record.failed_at.map(|at| at.elapsed().as_secs());
            let failures = record.job.failures.max(record.item_failures);
            Job { last_error_seconds_ago, failures, ..record.job.clone() }
        };
        self.0.lock().iter().map(report).collect()
    }
}
