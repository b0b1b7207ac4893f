//! A disk in memory that can be slow or sick, fill up and lose power, mounted through FUSE.
//!
//! A real file system syncs more than it is asked to, and so hides a missing sync. This one does not.
//! The test never opens a file through the mount, since it would be waiting for itself.

mod fuse;
mod sickness;
#[cfg(test)]
mod tests;
mod tree;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;
use ringbox_tests::network::succeed;
use rustix::io::Errno;

use self::fuse::{Access, Answer, Request, WRITE_BYTES, frame};
use self::sickness::Effect;
pub use self::sickness::Sickness;
use self::tree::{PAGE_BYTES, ROOM_BYTES, ROOT, Tree};

const COLLECT_EVERY: Duration = Duration::from_secs(5);
/// How soon a request is given up once its process has been killed.
const LOOK_EVERY: Duration = Duration::from_millis(20);

pub struct Disk {
    path: PathBuf,
    drive: Arc<Drive>,
}

/// All that a disk held at one instant.
pub struct Image(Tree);

struct Drive {
    device: File,
    state: Mutex<State>,
    /// Wakes the thread that ends the waiting requests.
    changed: Condvar,
}

struct State {
    tree: Tree,
    sync_takes: Duration,
    sickness: Option<Sickness>,
    has_power: bool,
    is_mounted: bool,
    waiting: Vec<Waiting>,
}

/// A sync that takes its time, or any request that hangs.
struct Waiting {
    request: Vec<u8>,
    due: Instant,
}

impl Disk {
    pub fn blank(path: &Path) -> Self {
        Self { path: path.to_owned(), drive: Drive::mount(path, Tree::new()) }
    }

    /// `None` gives it room again.
    pub fn leave_free(&self, bytes: Option<usize>) {
        self.drive.state().tree.free_bytes = bytes.unwrap_or(ROOM_BYTES);
    }

    /// Room that was taken ahead of time counts for nothing, as on a file system that copies on write.
    pub fn void_reservations(&self) {
        self.drive.state().tree.void_reservations();
    }

    pub fn let_syncs_take(&self, time: Duration) {
        self.drive.state().sync_takes = time;
    }

    /// It lasts until the disk is healed, wiped, or gets its power back. A process that waits for a
    /// hung disk can still be killed.
    pub fn sicken(&self, sickness: Sickness) {
        self.drive.set_sickness(Some(sickness));
    }

    pub fn sickness(&self) -> Option<Sickness> {
        self.drive.state().sickness
    }

    /// The requests that hung now go through.
    pub fn heal(&self) {
        self.drive.set_sickness(None);
    }

    /// No sync succeeds from now on, not even one that has been asked for.
    pub fn cut_power(&self) {
        self.drive.state().has_power = false;
    }

    /// Mounts what the cut has left. What was not synced is there with the chance `luck`.
    pub fn restore_power(&mut self, luck: f64, random: &mut StdRng) {
        let left = self.drive.state().tree.after_power_cut(luck, random);
        self.replace(left);
    }

    /// What programs see now, as a snapshot of a virtual machine's disk would keep it.
    pub fn image(&self) -> Image {
        Image(self.drive.state().tree.after_power_cut(1.0, &mut StdRng::seed_from_u64(0)))
    }

    pub fn put_back(&mut self, image: Image) {
        self.replace(image.0);
    }

    pub fn wipe(&mut self) {
        self.replace(Tree::new());
    }

    fn replace(&mut self, tree: Tree) {
        // `umount` may look at the disk.
        self.heal();
        succeed(Command::new("umount").args(["--lazy", "--no-canonicalize"]).arg(&self.path));
        self.drive = Drive::mount(&self.path, tree);
    }

    /// The path and the hash, in hex, of each file in the folders under `blobs/`.
    pub fn chunk_files(&self) -> Vec<(String, String)> {
        let state = self.drive.state();
        let files = state.tree.files(ROOT).into_iter();
        let chunks = files
            .filter(|(path, _)| path.strip_prefix("blobs/").is_some_and(|it| it.contains('/')));
        chunks
            .map(|(path, file)| (path, blake3::hash(&file.read(0, file.size())).to_string()))
            .collect()
    }
}

impl Drop for Disk {
    /// A test that fails leaves the files where the mount was.
    fn drop(&mut self) {
        self.heal();
        let _ =
            Command::new("umount").args(["--lazy", "--no-canonicalize"]).arg(&self.path).status();
        if thread::panicking() {
            for (path, file) in self.drive.state().tree.files(ROOT) {
                let path = self.path.join(path);
                let _ = path.parent().map(fs::create_dir_all);
                let _ = fs::write(path, file.read(0, file.size()));
            }
        }
    }
}

impl Drive {
    fn mount(path: &Path, tree: Tree) -> Arc<Self> {
        fs::create_dir_all(path).unwrap();
        let device =
            File::options().read(true).write(true).open("/dev/fuse").expect("no /dev/fuse");
        let mut mount = Command::new("mount");
        mount.args(["--internal-only", "--no-canonicalize", "--no-mtab", "-t", "fuse", "-o"]);
        mount.args(["fd=0,rootmode=40000,user_id=0,group_id=0", "disk"]).arg(path);
        // It is served before `mount` ends, in case that looks at what it has mounted.
        let mut mount = mount.stdin(device.try_clone().unwrap()).spawn().expect("cannot run mount");
        let state = Mutex::new(State {
            tree,
            sync_takes: Duration::ZERO,
            sickness: None,
            has_power: true,
            is_mounted: true,
            waiting: Vec::new(),
        });
        let drive = Arc::new(Self { device, state, changed: Condvar::new() });
        let (server, waiter) = (drive.clone(), drive.clone());
        thread::spawn(move || {
            server.serve();
            server.state().is_mounted = false;
            server.changed.notify_one();
        });
        thread::spawn(move || waiter.end_waits());
        assert!(mount.wait().unwrap().success(), "cannot mount a FUSE file system");
        drive
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set_sickness(&self, sickness: Option<Sickness>) {
        let mut state = self.state();
        state.sickness = sickness;
        state.tree.has_free_inodes = sickness != Some(Sickness::NoInodes);
        self.changed.notify_one();
    }

    /// Until it is unmounted.
    fn serve(&self) {
        let (mut buffer, mut collected) = (vec![0; WRITE_BYTES + PAGE_BYTES], Instant::now());
        loop {
            let length = match (&self.device).read(&mut buffer) {
                Ok(length) => length,
                Err(error) => match Errno::from_io_error(&error) {
                    // It is not mounted yet, or a request was taken back.
                    Some(Errno::PERM | Errno::NOENT | Errno::INTR) => {
                        thread::sleep(Duration::from_millis(1));
                        continue;
                    }
                    _ => return,
                },
            };
            let (request, mut state) = (Request(&buffer[..length]), self.state());
            if collected.elapsed() > COLLECT_EVERY {
                state.tree.collect();
                collected = Instant::now();
            }
            let is_sync = request.access() == Access::Sync;
            let takes = if is_sync { state.sync_takes } else { Duration::ZERO };
            if !takes.is_zero() || !self.try_answer(&mut state, &request) {
                let due = Instant::now() + takes;
                state.waiting.push(Waiting { request: request.0.to_vec(), due });
                self.changed.notify_one();
            }
        }
    }

    /// Gives false if the request hangs.
    fn try_answer(&self, state: &mut State, request: &Request) -> bool {
        let access = request.access();
        let answer = match state.sickness.map_or(Effect::None, |it| it.effect_on(access)) {
            Effect::Hangs => return false,
            Effect::Fails(error) => {
                if let (Access::Sync, Ok(inode)) = (access, state.tree.inode(request.inode())) {
                    inode.fail_sync();
                }
                Some(Err(error))
            }
            Effect::None if access == Access::Sync && !state.has_power => Some(Err(Errno::IO)),
            Effect::None => request.serve(&mut state.tree),
        };
        if let Some(answer) = answer {
            self.reply(request.id(), answer);
        }
        true
    }

    /// Answers each waiting request once it is due and the disk does not hang, until it is unmounted.
    fn end_waits(&self) {
        let mut state = self.state();
        while state.is_mounted {
            let (now, mut waiting) = (Instant::now(), std::mem::take(&mut state.waiting));
            waiting.retain(|Waiting { request, due }| {
                let request = Request(request);
                if *due <= now && self.try_answer(&mut state, &request) {
                    return false;
                }
                // The kernel lets no thread end while a request of its is unanswered.
                let is_given_up = is_ending(request.thread());
                if is_given_up {
                    self.reply(request.id(), Err(Errno::IO));
                }
                !is_given_up
            });
            let dues = waiting.iter().filter_map(|it| it.due.checked_duration_since(now));
            let longest = if waiting.is_empty() { COLLECT_EVERY } else { LOOK_EVERY };
            let pause = dues.fold(longest, Duration::min);
            state.waiting = waiting;
            (state, _) =
                self.changed.wait_timeout(state, pause).unwrap_or_else(PoisonError::into_inner);
        }
    }

    fn reply(&self, request: u64, answer: Answer) {
        // This fails only if nobody waits for it any more.
        let _ = (&self.device).write_all(&frame(request, answer));
    }
}

/// Whether a thread has been killed or is exiting, by the fields of `proc_pid_stat(5)`.
fn is_ending(thread: u32) -> bool {
    const IS_EXITING: u64 = 1 << 2;
    const SIGKILL_IS_PENDING: u64 = 1 << 8;
    let Ok(stat) = fs::read_to_string(format!("/proc/{thread}/task/{thread}/stat")) else {
        return false;
    };
    // The second field is a name in brackets, which may hold spaces.
    let fields: Vec<_> = stat.rsplit(") ").next().unwrap().split(' ').collect();
    let field = |number: usize| fields[number - 3].parse::<u64>().unwrap();
    field(9) & IS_EXITING != 0 || field(31) & SIGKILL_IS_PENDING != 0
}
