//! The machine under a benchmark. Its disk is that of `TMPDIR`, where every ring keeps its data.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::{env, thread};

use super::MIB;
use super::process::{bytes_in, value_in};

const WRITE_BYTES: usize = 4 * MIB;

/// Its cores, memory, kernel and file system, in one line.
pub fn describe_machine() -> String {
    let cores = thread::available_parallelism().unwrap();
    let model = value_in("/proc/cpuinfo", "model name").unwrap_or_else(|| env::consts::ARCH.into());
    let memory = bytes_in("/proc/meminfo", "MemTotal") as f64 / f64::from(1 << 30);
    let kernel = rustix::system::uname().release().to_string_lossy().into_owned();
    format!("{cores} cores ({model}), {memory:.0} GiB, Linux {kernel}, {}", file_system())
}

/// The type of the file system, such as `ext4`.
pub fn file_system() -> String {
    let folder = env::temp_dir().canonicalize().expect("TMPDIR does not exist");
    let mounts = fs::read_to_string("/proc/mounts").unwrap();
    let above = mounts.lines().filter_map(|line| {
        let mut fields = line.split(' ').skip(1);
        fields.next().filter(|point| folder.starts_with(point)).zip(fields.next())
    });
    above.max_by_key(|(point, _)| point.len()).map_or("unknown", |(_, kind)| kind).to_owned()
}

/// Writes out all dirty pages, so that what comes next does not pay for what went before.
pub fn flush_disk() {
    rustix::fs::syncfs(File::open(env::temp_dir()).unwrap()).unwrap();
}

/// Writes `bytes` to the files `0`, `1` and so on in `folder`, side by side, and syncs each once.
pub fn write_synced_copies(folder: &Path, copies: usize, bytes: &[u8]) {
    thread::scope(|scope| {
        for copy in 0..copies {
            scope.spawn(move || {
                let mut file = File::create_new(folder.join(copy.to_string())).unwrap();
                bytes.chunks(WRITE_BYTES).for_each(|piece| file.write_all(piece).unwrap());
                file.sync_all().unwrap();
            });
        }
    });
    File::open(folder).unwrap().sync_all().unwrap();
}
