//! The threads that encrypt, hash and write chunks. They are apart from the others and run at a lower
//! priority, so that a small request does not wait behind megabytes of another's.

use std::sync::LazyLock;

use rustix::process::{getpriority_process, setpriority_process};
use tokio::runtime::{Builder, Handle, Runtime};

/// Beside one busy thread of the usual priority, such a thread gets a tenth of a core.
const NICER_BY: i32 = 10;

static THREADS: LazyLock<Option<Runtime>> = LazyLock::new(|| {
    // Only on Linux does each thread have a priority of its own.
    let usual = getpriority_process(None).ok().filter(|_| cfg!(target_os = "linux"));
    let give_way = move || {
        let _ = usual.map(|usual| setpriority_process(None, usual + NICER_BY));
    };
    let mut builder = Builder::new_multi_thread();
    builder.thread_name("bulk").on_thread_start(give_way).enable_time().build().ok()
});

/// Where to run work on large bytes. What it spawns stays there, so it must not serve requests.
pub fn bulk_threads() -> Handle {
    THREADS.as_ref().map_or_else(Handle::current, |threads| threads.handle().clone())
}

/// Where a connection's frames are read and written.
pub(crate) fn threads_for(bulk: bool) -> Handle {
    if bulk { bulk_threads() } else { Handle::current() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_the_bulk_threads_give_way() {
        let priority = || getpriority_process(None).unwrap();
        let usual = priority();
        let nested = async move { (priority(), tokio::task::spawn_blocking(priority).await) };
        let (of_task, of_blocking) = bulk_threads().spawn(nested).await.unwrap();
        let lowered = 19.min(usual + NICER_BY);
        assert_eq!([of_task, of_blocking.unwrap(), priority()], [lowered, lowered, usual]);
    }
}
