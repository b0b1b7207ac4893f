//! What `/proc` says of a process: its CPU time and its memory.

use std::fs;
use std::time::Duration;

/// `USER_HZ`, which Linux fixes at 100.
const TICK: Duration = Duration::from_millis(10);

struct Stat {
    pid: u32,
    parent: u32,
    own_ticks: u32,
    /// Of the children that it has waited for.
    reaped_ticks: u32,
}

fn stat(pid: u32) -> Option<Stat> {
    let text = fs::read(format!("/proc/{pid}/stat")).ok()?;
    let text = String::from_utf8_lossy(&text);
    // The second field is a name in brackets, which can hold anything.
    let from_third: Vec<_> = text.rsplit_once(')')?.1.split_whitespace().collect();
    let field = |number: usize| from_third.get(number - 3)?.parse::<u32>().ok();
    Some(Stat {
        pid,
        parent: field(4)?,
        own_ticks: field(14)? + field(15)?,
        reaped_ticks: field(16)? + field(17)?,
    })
}

/// User and system time of all its threads so far, in steps of 10 ms.
pub fn cpu_time(pid: u32) -> Duration {
    TICK * stat(pid).unwrap_or_else(|| panic!("process {pid} is gone")).own_ticks
}

/// The same for these processes and all their descendants, living or ended.
pub fn family_cpu_time(pids: &[u32]) -> Duration {
    let entries = fs::read_dir("/proc").unwrap().flatten();
    let all: Vec<_> =
        entries.filter_map(|entry| stat(entry.file_name().to_str()?.parse().ok()?)).collect();
    let mut waiting: Vec<_> = all.iter().filter(|one| pids.contains(&one.pid)).collect();
    assert_eq!(waiting.len(), pids.len(), "one of the processes {pids:?} is gone");
    let mut ticks = 0;
    while let Some(process) = waiting.pop() {
        ticks += process.own_ticks + process.reaped_ticks;
        waiting.extend(all.iter().filter(|one| one.parent == process.pid));
    }
    TICK * ticks
}

/// That of the calling thread, which is known more finely.
pub fn thread_cpu_time() -> Duration {
    let text = fs::read_to_string("/proc/thread-self/schedstat").unwrap();
    Duration::from_nanos(text.split(' ').next().unwrap().parse().unwrap())
}

pub fn resident_bytes(pid: u32) -> u64 {
    bytes_in(&format!("/proc/{pid}/status"), "VmRSS")
}

/// The most that was ever resident.
pub fn peak_memory_bytes(pid: u32) -> u64 {
    bytes_in(&format!("/proc/{pid}/status"), "VmHWM")
}

pub(super) fn bytes_in(path: &str, name: &str) -> u64 {
    let value = value_in(path, name).unwrap_or_else(|| panic!("{path} has no {name}"));
    value.trim_end_matches(" kB").parse::<u64>().unwrap() << 10
}

/// From a file of lines such as `name: value`.
pub(super) fn value_in(path: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(path).ok()?;
    let mut pairs = text.lines().filter_map(|line| line.split_once(':'));
    pairs.find(|(key, _)| key.trim() == name).map(|(_, value)| value.trim().to_owned())
}
