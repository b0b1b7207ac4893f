//! What is known of this node's disk, from its real work and from probes when there is none.
//!
//! A hung disk is told from a slow one by progress: it is hung only if a probe has waited for long
//! and no other sync has ended meanwhile. A fault lasts until several probes in a row have worked.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::io::Errno;
use tokio::sync::watch;

use crate::limits::{DISK_HUNG_AFTER, DISK_PROBE_AFTER};

/// The time from which a probe counts as hung even though the same disk finishes other syncs.
const STARVED_AFTER: Duration = Duration::from_secs(20);
/// The same for one commit, which may well be busy for longer than any sync.
const COMMIT_HUNG_AFTER: Duration = Duration::from_secs(30);
/// A longer gap between two reviews means that the whole process was held up, as in a paused machine.
const LONGEST_REVIEW_GAP: Duration = Duration::from_secs(2);
const PROBE_AGAIN_AFTER: Duration = Duration::from_millis(500);
const GOOD_PROBES_TO_RETURN: u32 = 3;
const PROBE_FILE: &str = ".probe";

/// The two places that a node writes to, which may be two disks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Area {
    Database,
    Chunks,
}

#[derive(Clone, Copy)]
struct Spot {
    /// When a sync or a probe last ended.
    heard: Instant,
    probing_since: Option<Instant>,
    /// It has had work since its last probe.
    is_in_use: bool,
    /// Since the last fault.
    good_probes: u32,
}

struct State {
    spots: [Spot; 2],
    /// The database's last syncs, newest first.
    syncs: [Duration; 3],
    syncing_since: Option<Instant>,
    committing_since: Option<Instant>,
    must_restart: bool,
    reviewed: Instant,
    /// Since when the process has run without a pause. Only a wait since then shows a hang.
    awake_since: Instant,
}

pub(crate) struct Gauge {
    folders: [PathBuf; 2],
    is_one_disk: bool,
    state: Mutex<State>,
    fault: watch::Sender<Option<String>>,
}

/// Whether an error speaks of the disk, and not of its room, of one name or of this process.
fn is_fault(error: &io::Error) -> bool {
    use Errno as E;
    let harmless = [E::NOSPC, E::DQUOT, E::NOENT, E::EXIST, E::MFILE, E::NFILE, E::NOMEM, E::INTR];
    Errno::from_io_error(error).is_some_and(|errno| !harmless.contains(&errno))
}

impl Gauge {
    pub fn new(database: &Path, chunks: &Path) -> Self {
        let device = |path: &Path| path.metadata().ok().map(|it| it.dev());
        let spot =
            Spot { heard: Instant::now(), probing_since: None, is_in_use: false, good_probes: 0 };
        Self {
            folders: [database.to_owned(), chunks.to_owned()],
            is_one_disk: device(chunks).is_none_or(|it| Some(it) == device(database)),
            state: Mutex::new(State {
                spots: [spot; 2],
                syncs: [Duration::ZERO; 3],
                syncing_since: None,
                committing_since: None,
                must_restart: false,
                reviewed: Instant::now(),
                awake_since: Instant::now(),
            }),
            fault: watch::Sender::new(None),
        }
    }

    /// What is wrong with the disk, as the end of a sentence.
    pub fn fault(&self) -> Option<String> {
        self.fault.borrow().clone()
    }

    /// Returns once something is wrong with the disk.
    pub async fn failed(&self) -> String {
        let mut faults = self.fault.subscribe();
        let fault = faults.wait_for(Option::is_some).await;
        fault.ok().and_then(|fault| fault.clone()).unwrap_or_default()
    }

    /// Runs a sync, and notes how it went.
    pub fn sync(&self, area: Area, sync: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let began = Instant::now();
        if area == Area::Database {
            self.state.lock().syncing_since.get_or_insert(began);
        }
        let result = sync();
        let mut state = self.state.lock();
        state.spots[area as usize].heard = Instant::now();
        if area == Area::Database {
            state.syncs = [began.elapsed(), state.syncs[0], state.syncs[1]];
            state.syncing_since = None;
        }
        result
    }

    /// Notes that the writer has begun to work on a commit, or has ended it or waits for room.
    pub fn note_committing(&self, is_committing: bool) {
        let since = &mut self.state.lock().committing_since;
        *since = is_committing.then(|| since.unwrap_or_else(Instant::now));
    }

    pub fn note_use(&self, area: Area) {
        self.state.lock().spots[area as usize].is_in_use = true;
    }

    /// Notes an error of any kind. Only some mean that the disk is failing.
    pub fn note_error(&self, area: Area, error: &io::Error) {
        if is_fault(error) {
            self.note_fault(area, error);
        }
    }

    /// After an error on the database's disk, nobody can tell what the kernel has dropped of what
    /// SQLite wrote. So the database is used no more, and is opened anew once the disk is back.
    pub fn note_fault(&self, area: Area, what: impl std::fmt::Display) {
        if area == Area::Database {
            self.restart_when_back();
        }
        self.fail(area, what);
    }

    fn fail(&self, area: Area, what: impl std::fmt::Display) {
        let mut state = self.state.lock();
        state.spots.iter_mut().for_each(|spot| spot.good_probes = 0);
        self.fault.send_if_modified(|fault| {
            let is_first = fault.is_none();
            fault.get_or_insert_with(|| {
                format!("{}: {what}", self.folders[area as usize].display())
            });
            is_first
        });
    }

    pub fn restart_when_back(&self) {
        self.state.lock().must_restart = true;
    }

    pub fn must_restart(&self) -> bool {
        self.state.lock().must_restart
    }

    /// How long a sync usually takes, and how long the latest has taken.
    pub fn sync_times(&self) -> (Duration, Duration) {
        let state = self.state.lock();
        let mut syncs = state.syncs;
        syncs.sort();
        let waiting = state.syncing_since.map_or(Duration::ZERO, |since| since.elapsed());
        (syncs[1], state.syncs[0].max(waiting))
    }

    /// Whether the caller should now [`probe`](Self::probe) the area.
    pub fn begin_probe(&self, area: Area) -> bool {
        let is_failing = self.fault.borrow().is_some();
        let spot = &mut self.state.lock().spots[area as usize];
        let is_watched = area == Area::Database || !self.is_one_disk || spot.is_in_use;
        let is_due = spot.probing_since.is_none()
            && match is_failing {
                true => spot.heard.elapsed() >= PROBE_AGAIN_AFTER,
                false => spot.heard.elapsed() >= DISK_PROBE_AFTER && is_watched,
            };
        if is_due {
            (spot.probing_since, spot.is_in_use) = (Some(Instant::now()), false);
        }
        is_due
    }

    /// Writes, syncs and reads back one block. It blocks for as long as the disk does.
    pub fn probe(&self, area: Area) {
        let began = Instant::now();
        let result = self.write_block(area);
        match &result {
            // The database's folder has gone, as when its disk is unplugged.
            Err(error) if area == Area::Database && error.kind() == ErrorKind::NotFound => {
                self.note_fault(area, error);
            }
            Err(error) => self.note_error(area, error),
            Ok(()) => {}
        }
        let mut state = self.state.lock();
        // A full disk works, but a node might not be able to start on it.
        let has_worked =
            result.as_ref().err().is_none_or(|it| !is_fault(it) && !state.must_restart);
        let spot = &mut state.spots[area as usize];
        (spot.heard, spot.probing_since) = (Instant::now(), None);
        let is_good = has_worked && began.elapsed() < DISK_HUNG_AFTER;
        spot.good_probes = if is_good { spot.good_probes.saturating_add(1) } else { 0 };
    }

    fn write_block(&self, area: Area) -> io::Result<()> {
        let path = self.folders[area as usize].join(PROBE_FILE);
        let file =
            File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        let mut block = [rand::random::<u8>(); 512];
        file.write_all_at(&block, 0)?;
        self.sync(area, || file.sync_data())?;
        let _ = rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed);
        file.read_exact_at(&mut block, 0)
    }

    /// Notes a hang, or the end of a fault. Gives whether the node should now start again.
    pub fn review(&self) -> bool {
        if let Some((area, waited)) = self.hang() {
            self.fail(
                area,
                format!("it hangs, and has finished no write for {} s", waited.as_secs()),
            );
        }
        let state = self.state.lock();
        let is_back = state.spots.iter().all(|spot| spot.good_probes >= GOOD_PROBES_TO_RETURN);
        if is_back && !state.must_restart {
            self.fault.send_if_modified(|fault| fault.take().is_some());
        }
        is_back && state.must_restart && self.fault.borrow().is_some()
    }

    fn hang(&self) -> Option<(Area, Duration)> {
        let (mut state, now) = (self.state.lock(), Instant::now());
        if now - std::mem::replace(&mut state.reviewed, now) > LONGEST_REVIEW_GAP {
            state.awake_since = now;
        }
        let wait_since = |began: Instant| now - began.max(state.awake_since);
        let on_any = state.spots.iter().map(|spot| spot.heard.elapsed()).min()?;
        let of_probe = [Area::Database, Area::Chunks].into_iter().find_map(|area| {
            let spot = state.spots[area as usize];
            let waited = wait_since(spot.probing_since?.max(spot.heard));
            let is_queued = self.is_one_disk && on_any < DISK_HUNG_AFTER;
            (waited >= if is_queued { STARVED_AFTER } else { DISK_HUNG_AFTER })
                .then_some((area, waited))
        });
        let oldest = state.committing_since.into_iter().chain(state.syncing_since).min();
        let of_commit = oldest.map(wait_since).filter(|it| *it >= COMMIT_HUNG_AFTER);
        of_probe.or(of_commit.map(|waited| (Area::Database, waited)))
    }
}
