//! A node with the link, the clock and the disk that it runs on.

use std::cell::{Cell, RefCell};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use ringbox_tests::Node;
use ringbox_tests::network::Link;
use rustix::process::{Pid, Signal, kill_process};

use super::disk::{Disk, Sickness};
use super::record::say;

/// A node that keeps exiting is started no more often than this.
const RESTART_PAUSE: Duration = Duration::from_millis(500);
/// Other threads may still log while one ends the process.
const LAST_LINES: usize = 5;
/// Telling a hung disk from a slow one may take 10 s. The rest is for a machine under load.
pub const SICKNESS_IS_KNOWN_AFTER: Duration = Duration::from_secs(13);
/// A signal takes a moment to reach every thread.
const SIGNAL_TAKES: Duration = Duration::from_millis(200);
pub const DROPPED: &str = "no longer a member";
/// What a node may give as the cause of an exit that no signal brought about.
const CAUSES: [&str; 2] = [DROPPED, "crash point"];
/// What it may give in its very last line, when it cannot start.
const NO_ROOM: [&str; 3] = ["No space left", "database or disk is full", "disk I/O error"];
/// The same, but only if its disk has been sick since it was started.
const SICK: [&str; 4] = ["Input/output error", "Read-only file", "readonly", "unable to open"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Spare,
    Member,
    /// It has been ordered out, and exits when it learns that it has been dropped.
    Leaver,
}

pub struct Machine {
    pub node: Node,
    pub link: Link,
    pub disk: RefCell<Disk>,
    pub role: Cell<Role>,
    /// How many faults keep it from being started.
    pub holds: Cell<usize>,
    /// Its process has been given a cause to end.
    pub may_exit: Cell<bool>,
    /// A variable that is set for the next run alone.
    sabotage: Cell<Option<&'static str>>,
    started: Cell<Option<Instant>>,
    clock: PathBuf,
    /// The past release that it runs.
    release: Cell<Option<u32>>,
    /// A fault wants it suspended, so the operator does not revive it.
    pub should_rest: Cell<bool>,
    /// Since when it has certainly been dead or frozen, and since when suspended.
    halted: Cell<Option<Instant>>,
    suspended: Cell<Option<Instant>>,
    /// Since when its process has had the chance to notice that its disk is sick.
    sickened: Cell<Option<Instant>>,
}

impl Machine {
    pub fn new(node: Node, index: usize, folder: &Path) -> Self {
        let library =
            format!("/usr/lib/{}-linux-gnu/faketime/libfaketimeMT.so.1", std::env::consts::ARCH);
        assert!(Path::new(&library).exists(), "Debian's faketime is not installed");
        let clock = folder.join(format!("{}.clock", node.name()));
        node.set_env("LD_PRELOAD", &library);
        node.set_env("FAKETIME_TIMESTAMP_FILE", clock.to_str().unwrap());
        node.set_env("FAKETIME_CACHE_DURATION", "1");
        node.set_env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        let machine = Self {
            link: Link::new(node.name(), index),
            disk: RefCell::new(Disk::blank(&node.data())),
            node,
            role: Cell::new(Role::Spare),
            holds: Cell::new(0),
            may_exit: Cell::new(true),
            sabotage: Cell::new(None),
            started: Cell::new(None),
            clock,
            release: Cell::new(None),
            should_rest: Cell::new(false),
            halted: Cell::new(None),
            suspended: Cell::new(None),
            sickened: Cell::new(None),
        };
        machine.set_clock(0);
        machine
    }

    pub fn name(&self) -> &str {
        self.node.name()
    }

    /// Sets it so many hours ahead. The node sees that within two seconds.
    pub fn set_clock(&self, hours: i32) {
        let draft = self.clock.with_extension("draft");
        fs::write(&draft, format!("{hours:+}h")).unwrap();
        fs::rename(draft, &self.clock).unwrap();
    }

    pub fn release(&self) -> Option<u32> {
        self.release.get()
    }

    /// From its next start on.
    pub fn run_release(&self, release: Option<u32>) {
        self.node.run_release(release);
        self.release.set(release);
    }

    /// Kills it, so that it starts again with today's program.
    pub fn upgrade(&self) {
        self.kill();
        self.run_release(None);
    }

    pub fn sicken(&self, sickness: Sickness) {
        self.disk.borrow().sicken(sickness);
        self.sickened.set(Some(Instant::now()));
    }

    /// Notes whether it is certainly suspended.
    pub fn set_suspended(&self, is_suspended: bool) {
        self.suspended.set(is_suspended.then(Instant::now));
    }

    /// Whether the ring must have counted it as down from that time until now.
    pub fn has_been_down_since(&self, time: Instant) -> bool {
        let began = |since: &Cell<Option<Instant>>, before| {
            since.get().is_some_and(|it| it + before <= time)
        };
        let is_sick = self.disk.borrow().sickness().is_some_and(|it| it != Sickness::NoInodes);
        began(&self.halted, SIGNAL_TAKES)
            || began(&self.suspended, Duration::ZERO)
            || (is_sick && began(&self.sickened, SICKNESS_IS_KNOWN_AFTER))
    }

    /// Notes that its process has begun to run, or runs again.
    fn resume(&self) {
        self.halted.set(None);
        self.sickened.set(self.disk.borrow().sickness().map(|_| Instant::now()));
    }

    /// `None` gives its disk room again.
    pub fn leave_free(&self, bytes: Option<usize>) {
        self.disk.borrow().leave_free(bytes);
    }

    /// Sets one of the variables by which a debug build crashes or breaks itself.
    pub fn sabotage_next_run(&self, variable: &'static str, value: &str) {
        self.node.set_env(variable, value);
        self.sabotage.set(Some(variable));
    }

    /// Does nothing if it is not running.
    pub fn signal(&self, signal: Signal) {
        if self.node.is_running() {
            self.may_exit
                .set(self.may_exit.get() || [Signal::KILL, Signal::TERM].contains(&signal));
            kill_process(Pid::from_raw(self.node.pid().cast_signed()).unwrap(), signal).unwrap();
            if signal == Signal::CONT {
                self.resume();
            } else if signal != Signal::TERM {
                self.halted.update(|since| since.or(Some(Instant::now())));
            }
        }
    }

    pub fn kill(&self) {
        self.signal(Signal::KILL);
        self.node.kill();
    }

    pub fn wipe(&self) {
        self.kill();
        self.disk.borrow_mut().wipe();
    }

    /// Starts the node if it should run and does not. An exit that had no cause is an error.
    pub fn tend(&self) -> Result<(), String> {
        if self.role.get() == Role::Spare || self.node.is_running() {
            return Ok(());
        }
        self.halted.update(|since| since.or(Some(Instant::now())));
        if !self.may_exit.replace(true) {
            let words = self.last_lines();
            let last = words.lines().last().unwrap_or_default();
            let sick = SICK.iter().filter(|_| self.sickened.get().is_some());
            if NO_ROOM.iter().chain(sick).any(|cause| last.contains(cause)) {
                say(format!("  node {} has exited: {last}", self.name()));
            } else if !CAUSES.iter().any(|cause| words.contains(cause)) {
                return Err(format!("node {} exited by itself: {words}", self.name()));
            }
        }
        let has_rested = self.started.get().is_none_or(|at| at.elapsed() > RESTART_PAUSE);
        if self.holds.get() == 0 && has_rested {
            self.node.spawn();
            self.resume();
            self.started.set(Some(Instant::now()));
            self.may_exit.set(false);
            self.sabotage.take().inspect(|variable| self.node.remove_env(variable));
        }
        Ok(())
    }

    /// The end of its log.
    pub fn last_lines(&self) -> String {
        let log = self.node.log();
        let start = log.rmatch_indices('\n').nth(LAST_LINES).map_or(0, |(at, _)| at);
        log[start..].to_owned()
    }
}
