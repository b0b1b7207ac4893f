//! Finding a peer's programs, and running them from a temporary folder.
//!
//! A peer's environment holds only what it is given here, so no proxy or setting of the caller's
//! reaches it. Only process groups that were started here are ever signalled.

use std::fs::{self, File, Permissions};
use std::net::SocketAddr;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use ringbox_tests::{Ports, Progress, eventually, reserve_ports};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, geteuid, kill_process};
use rustix::process::{kill_process_group, waitid};
use tempfile::TempDir;

const STOP_WAIT: Duration = Duration::from_secs(5);
const STOP_STEP: Duration = Duration::from_millis(10);
const LOG_TAIL_LINES: usize = 20;

pub struct Program {
    pub name: &'static str,
    /// The command that installs it.
    pub install: &'static str,
}

fn search_path() -> String {
    format!("{}:/usr/sbin", env::var("PATH").unwrap_or_default())
}

fn command(program: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    command.args(arguments).env_clear().env("PATH", search_path()).stdin(Stdio::null());
    command
}

/// Runs a program to its end. Gives what it printed, or its standard error if that is all there is.
pub fn output(program: &Path, arguments: &[&str]) -> Result<String, String> {
    let asked = format!("{} {}", program.display(), arguments.join(" "));
    let done = command(program, arguments).output().map_err(|error| format!("{asked}: {error}"))?;
    let [out, error] =
        [done.stdout, done.stderr].map(|it| String::from_utf8_lossy(&it).into_owned());
    if !done.status.success() {
        return Err(format!("{asked} failed: {out}{error}"));
    }
    Ok(if out.is_empty() { error } else { out }.trim().to_owned())
}

impl Program {
    /// A `name` that is a whole path is looked for only there.
    pub fn find(&self) -> Result<PathBuf, String> {
        let folders = search_path();
        let mut paths = env::split_paths(&folders).map(|folder| folder.join(self.name));
        let found = paths.find(|path| path.is_file()).and_then(|it| std::path::absolute(it).ok());
        found.ok_or_else(|| format!("{} is missing; install it with: {}", self.name, self.install))
    }

    pub fn run(&self, arguments: &[&str]) -> Result<String, String> {
        output(&self.find()?, arguments)
    }

    /// The first dotted number that it prints, or else the word after its name, such as a commit.
    pub fn version(&self, arguments: &[&str]) -> Result<String, String> {
        let text = self.run(arguments)?;
        let mut numbers = text.split(|letter: char| letter != '.' && !letter.is_ascii_digit());
        let found = numbers.find(|number| number.trim_matches('.').contains('.'));
        let found = found.or_else(|| text.split_whitespace().nth(1));
        found.map(str::to_owned).ok_or_else(|| format!("{} gives no version: {text}", self.name))
    }
}

/// The user and group of a worker that gives up root.
#[derive(Clone, Copy)]
pub struct Owner {
    pub uid: u32,
    pub gid: u32,
}

impl Owner {
    pub fn named(name: &str) -> Self {
        let id = |which| output(Path::new("id"), &[which, name]).unwrap().parse().unwrap();
        Self { uid: id("-u"), gid: id("-g") }
    }

    /// `nobody` under root, and else whoever runs the benchmark.
    pub fn worker() -> Self {
        if geteuid().is_root() {
            return Self::named("nobody");
        }
        Self { uid: geteuid().as_raw(), gid: rustix::process::getegid().as_raw() }
    }

    pub fn give(self, path: &str) {
        chown(path, Some(self.uid), Some(self.gid)).unwrap();
    }
}

/// One peer's folder, ports and servers. Dropping it ends the servers, prints the ends of their
/// logs if the benchmark is failing, and deletes the folder.
pub struct Site {
    servers: Vec<Child>,
    ports: Ports,
    folder: TempDir,
}

impl Site {
    pub fn new(name: &str) -> Self {
        let prefix = format!("ringbox-bench-{name}-");
        let folder = tempfile::Builder::new().prefix(&prefix).tempdir().unwrap();
        fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
        Self { servers: Vec::new(), ports: reserve_ports(), folder }
    }

    pub fn root(&self) -> String {
        self.folder.path().to_str().expect("TMPDIR is not UTF-8").to_owned()
    }

    /// One of seven on loopback.
    pub fn address(&self, index: usize) -> SocketAddr {
        self.ports.address(index.try_into().unwrap())
    }

    /// Makes a folder, and gives its path.
    pub fn folder(&self, name: &str) -> String {
        let path = format!("{}/{name}", self.root());
        fs::create_dir(&path).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o755)).unwrap();
        path
    }

    /// Writes `text` without its indentation, and gives the file's path.
    pub fn write(&self, name: &str, mode: u32, text: &str) -> String {
        let path = format!("{}/{name}", self.root());
        fs::write(&path, text.lines().flat_map(|line| [line.trim(), "\n"]).collect::<String>())
            .unwrap();
        fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        path
    }

    pub fn start(&mut self, program: &Path, arguments: &[&str], variables: &[(&str, &str)]) {
        let log =
            File::create(format!("{}/server{}.log", self.root(), self.servers.len())).unwrap();
        let mut command = command(program, arguments);
        command.envs(variables.iter().copied()).current_dir(&self.folder).process_group(0);
        command.stdout(log.try_clone().unwrap()).stderr(log);
        self.servers.push(command.spawn().expect("cannot start a peer"));
    }

    pub fn pids(&self) -> Vec<u32> {
        self.servers.iter().map(Child::id).collect()
    }

    /// Like [`eventually`], but fails at once if a server ends.
    pub async fn wait<P: Progress>(&self, what: &str, check: impl AsyncFn() -> P) -> P::Done {
        eventually(what, || {
            assert!(!self.servers.iter().any(has_ended), "a server ended before {what}");
            check()
        })
        .await
    }

    fn print_logs(&self) {
        let paths = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|it| it.path());
        for path in paths.filter(|path| path.extension().is_some_and(|it| it == "log")) {
            let log = fs::read_to_string(&path).unwrap_or_default();
            let mut tail: Vec<_> = log.lines().rev().take(LOG_TAIL_LINES).collect();
            tail.reverse();
            eprintln!("--- the end of {}\n{}", path.display(), tail.join("\n"));
        }
    }
}

/// Does not reap it, so that the id of its group cannot pass to another process.
fn has_ended(server: &Child) -> bool {
    let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    !matches!(waitid(WaitId::Pid(Pid::from_child(server)), options), Ok(None))
}

impl Drop for Site {
    fn drop(&mut self) {
        if thread::panicking() {
            self.print_logs();
        }
        for server in &self.servers {
            let _ = kill_process(Pid::from_child(server), Signal::TERM);
        }
        let began = Instant::now();
        while !self.servers.iter().all(has_ended) && began.elapsed() < STOP_WAIT {
            thread::sleep(STOP_STEP);
        }
        for server in &mut self.servers {
            let _ = kill_process_group(Pid::from_child(server), Signal::KILL);
            let _ = server.wait();
        }
    }
}
