//! Shares out the memory that the machine gives this process, so that a crowd is refused before
//! the store is left without.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use ringbox_proto::limits::http::{ROOM_PERCENT, ROOM_WAIT};
use ringbox_store::limits::CHUNK_BYTES;
use rustix::process::{Resource, getrlimit};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

/// An upload holds the chunk that it is filling. Those on their way to disks have their own bound.
const UPLOAD_BYTES: u64 = CHUNK_BYTES as u64;
/// A download holds the chunk that it is sending, and two that are fetched ahead.
const DOWNLOAD_BYTES: u64 = 3 * UPLOAD_BYTES;
/// For a system that does not say how much memory it has.
const ASSUMED_MEMORY_BYTES: u64 = 4 << 30;

/// Given back when it is dropped.
pub type Taken = OwnedSemaphorePermit;

#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("this node has no room for more large {0}; try again in a moment, or on another node")]
pub struct NoRoom(&'static str);

pub struct Room {
    memory_bytes: u64,
    /// In both, a permit is a KiB.
    uploads: Arc<Semaphore>,
    downloads: Arc<Semaphore>,
}

impl Room {
    pub fn measure() -> Self {
        let limit = |resource| getrlimit(resource).current;
        let memory = [limit(Resource::Data), limit(Resource::As), memory_of(Path::new("/"))];
        let memory = memory.into_iter().flatten().min().unwrap_or(ASSUMED_MEMORY_BYTES);
        let share_kib = (memory / 100 * ROOM_PERCENT).max(DOWNLOAD_BYTES) >> 10;
        let permits = |count: u64| {
            Arc::new(Semaphore::new(count.min(Semaphore::MAX_PERMITS as u64) as usize))
        };
        Self { memory_bytes: memory, uploads: permits(share_kib), downloads: permits(share_kib) }
    }

    /// So many hundredths of this process's memory, in bytes.
    pub fn percent_of_memory(&self, percent: u64) -> u64 {
        self.memory_bytes / 100 * percent
    }

    /// Waits its turn for the room to take in so many bytes.
    pub async fn for_upload(&self, bytes: u64) -> Result<Taken, NoRoom> {
        take(&self.uploads, bytes.min(UPLOAD_BYTES)).await.ok_or(NoRoom("uploads"))
    }

    /// Waits its turn for the room to send any part of a content of so many bytes.
    pub async fn for_download(&self, bytes: u64) -> Result<Taken, NoRoom> {
        take(&self.downloads, bytes.min(DOWNLOAD_BYTES)).await.ok_or(NoRoom("downloads"))
    }
}

async fn take(room: &Arc<Semaphore>, bytes: u64) -> Option<Taken> {
    timeout(ROOM_WAIT, room.clone().acquire_many_owned((bytes >> 10) as u32)).await.ok()?.ok()
}

/// The machine's memory, or the cap of a control group above this process if that is less.
fn memory_of(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
    let machine = read(Path::new("proc/meminfo")).lines().find_map(|line| {
        let kib = line.strip_prefix("MemTotal:")?.strip_suffix("kB")?;
        kib.trim().parse::<u64>().ok()?.checked_mul(1024)
    });
    let groups = read(Path::new("proc/self/cgroup"));
    let group = groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default();
    let caps = Path::new(group).ancestors().filter_map(|group| {
        read(&Path::new("sys/fs/cgroup").join(group).join("memory.max")).trim().parse().ok()
    });
    caps.chain(machine).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_memory_is_the_least_that_the_machine_and_its_control_groups_give() {
        let root = tempfile::tempdir().unwrap();
        let after_writing = |path: &str, text: &str| {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
            memory_of(root.path())
        };
        assert_eq!(after_writing("proc/self/cgroup", "1:cpu:/x\n0::/slice/node\n"), None);
        assert_eq!(after_writing("proc/meminfo", "MemTotal:   8 kB\nMemFree: 1 kB\n"), Some(8192));
        assert_eq!(after_writing("sys/fs/cgroup/slice/node/memory.max", "max\n"), Some(8192));
        assert_eq!(after_writing("sys/fs/cgroup/slice/memory.max", "5000\n"), Some(5000));
        assert_eq!(after_writing("sys/fs/cgroup/memory.max", "3000\n"), Some(3000));
    }
}
