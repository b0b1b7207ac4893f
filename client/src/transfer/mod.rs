//! Moving one file's bytes to or from the ring, past nodes that die on the way.
//!
//! Memory does not grow with the file, and a file is never made of the bytes of two versions.

mod download;
mod resumable;
mod source;
mod upload;

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

pub use source::Source;
pub use upload::Replace;

use crate::{Error, Result};

/// Told how many bytes of the file have been moved. After a failover the number may fall.
pub type Progress = Arc<dyn Fn(u64) + Send + Sync>;

/// How long a transfer that has begun goes on trying while it gets no further.
const PATIENCE: Duration = Duration::from_secs(15);
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// However long each takes to fail.
const FEWEST_TRIES: u32 = 3;

/// Decides whether an interrupted transfer tries again.
#[derive(Default)]
struct Patience {
    /// Where the transfer is stuck, and since when.
    stuck: Option<(u64, Instant)>,
    tries: u32,
}

impl Patience {
    /// Pauses before the next try, or gives `error` back if the transfer is stuck for good.
    async fn bear(&mut self, position: u64, error: Error) -> Result<()> {
        match self.stuck {
            Some((at, since)) if at == position => {
                if self.tries >= FEWEST_TRIES && since.elapsed() >= PATIENCE {
                    return Err(error);
                }
                sleep(LONGEST_PAUSE.min(FIRST_PAUSE * 2u32.saturating_pow(self.tries))).await;
            }
            _ => *self = Self { stuck: Some((position, Instant::now())), tries: 0 },
        }
        self.tries += 1;
        Ok(())
    }
}

/// Runs file I/O off the async thread.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|cause| Error::Failed(cause.to_string()))?
}
