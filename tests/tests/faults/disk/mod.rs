//! A disk in memory that can be slow, fill up and lose power, mounted through FUSE.
//!
//! A real file system syncs more than it is asked to, and so hides a missing sync. This one does not.
//! The test never opens a file through the mount, since it would be waiting for itself.

mod fuse;
mod tree;

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use ringbox_tests::network::succeed;
use rustix::io::Errno;

use self::fuse::{Answer, Request, WRITE_BYTES, frame};
use self::tree::{PAGE_BYTES, ROOM_BYTES, ROOT, Tree};

const COLLECT_EVERY: Duration = Duration::from_secs(5);

pub struct Disk {
    path: PathBuf,
    drive: Arc<Drive>,
}

struct Drive {
    device: File,
    state: Mutex<State>,
}

struct State {
    tree: Tree,
    sync_takes: Duration,
    has_power: bool,
}

struct WaitingSync {
    request: u64,
    inode: u64,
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

    /// No sync succeeds from now on, not even one that has been asked for.
    pub fn cut_power(&self) {
        self.drive.state().has_power = false;
    }

    /// Mounts what the cut has left. What was not synced is there with the chance `luck`.
    pub fn restore_power(&mut self, luck: f64, random: &mut StdRng) {
        let left = self.drive.state().tree.after_power_cut(luck, random);
        self.replace(left);
    }

    pub fn wipe(&mut self) {
        self.replace(Tree::new());
    }

    fn replace(&mut self, tree: Tree) {
        succeed(Command::new("umount").args(["--lazy", "--no-canonicalize"]).arg(&self.path));
        self.drive = Drive::mount(&self.path, tree);
    }

    /// The path and the hash, in hex, of each file in the folders under `blobs/`.
    pub fn chunk_files(&self) -> Vec<(String, String)> {
        let state = self.drive.state();
        let files = state.tree.files(ROOT).into_iter();
        let chunks =
            files.filter(|(path, _)| path.starts_with("blobs/") && path != "blobs/.ringbox");
        chunks
            .map(|(path, file)| (path, blake3::hash(&file.read(0, file.size())).to_string()))
            .collect()
    }
}

impl Drop for Disk {
    /// A test that fails leaves the files where the mount was.
    fn drop(&mut self) {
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
        let state = Mutex::new(State { tree, sync_takes: Duration::ZERO, has_power: true });
        let drive = Arc::new(Self { device, state });
        let (server, syncer, (to_sync, waiting)) = (drive.clone(), drive.clone(), mpsc::channel());
        thread::spawn(move || server.serve(&to_sync));
        thread::spawn(move || waiting.into_iter().for_each(|sync| syncer.sync(sync)));
        assert!(mount.wait().unwrap().success(), "cannot mount a FUSE file system");
        drive
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Until it is unmounted.
    fn serve(&self, to_sync: &mpsc::Sender<WaitingSync>) {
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
            if request.is_sync() {
                let due = Instant::now() + state.sync_takes;
                let _ = to_sync.send(WaitingSync {
                    request: request.id(),
                    inode: request.inode(),
                    due,
                });
            } else if let Some(answer) = request.serve(&mut state.tree) {
                self.reply(request.id(), answer);
            }
        }
    }

    fn sync(&self, sync: WaitingSync) {
        thread::sleep(sync.due.saturating_duration_since(Instant::now()));
        let mut state = self.state();
        let inode = if state.has_power { state.tree.inode(sync.inode) } else { Err(Errno::IO) };
        self.reply(sync.request, inode.map(|inode| inode.sync()).and(Ok(Vec::new())));
    }

    fn reply(&self, request: u64, answer: Answer) {
        // This fails only if nobody waits for it any more.
        let _ = (&self.device).write_all(&frame(request, answer));
    }
}
