//! The node processes of `up`: starting them, hearing from them and stopping them.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream, SelectAll};
use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{ChildStdin, Command};

use crate::cli::admin;
use crate::cli::console::Console;
use crate::cli::process::StopSignals;
use crate::cli::run::{DRAIN, READY};

/// A log of this size is moved to `NAME.log.old` at the next start.
const LOG_BYTES: u64 = 16 << 20;
const TAIL_BYTES: i64 = 4096;
/// What a node may take to close its store, after its requests have drained.
const CLOSE: Duration = Duration::from_secs(10);

/// Nodes are numbered in the order in which they were spawned.
pub enum Event {
    Ready(usize),
    Ended(usize, ExitStatus),
}

/// Dropping it kills the nodes.
pub struct Children {
    /// For each running node, its pid and the pipe whose closing stops it. So the nodes also stop
    /// when this process is killed.
    leads: Vec<Option<(u32, ChildStdin)>>,
    events: SelectAll<BoxStream<'static, Event>>,
    console: Console,
}

impl Children {
    pub fn new(console: Console) -> Self {
        Self { leads: Vec::new(), events: SelectAll::new(), console }
    }

    pub fn spawn(&mut self, words: &[PathBuf], log: &Path, password: Option<&str>) -> Result<()> {
        if fs::metadata(log).is_ok_and(|metadata| metadata.len() > LOG_BYTES) {
            let _ = fs::rename(log, log.with_added_extension("old"));
        }
        let log = (File::options().create(true).append(true).open(log))
            .with_context(|| format!("cannot write {}", log.display()))?;
        let (program, arguments) = words.split_first().context("no program to run")?;
        let mut child = Command::new(program)
            .args(arguments)
            .arg("--stop-with-stdin")
            .envs(password.map(|password| (admin::VARIABLE, password)))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(log)
            // Out of reach of the terminal's Ctrl-C, which is ours to pass on.
            .process_group(0)
            .kill_on_drop(true)
            .spawn()
            .with_context(|| format!("cannot start {}", program.display()))?;

        let index = self.leads.len();
        self.leads.push(child.id().zip(child.stdin.take()));
        let lines = BufReader::new(child.stdout.take().context("no pipe from the node")?).lines();
        let readiness =
            stream::unfold((lines, self.console.clone()), move |(mut lines, console)| async move {
                loop {
                    match lines.next_line().await.ok()?? {
                        line if line.starts_with(READY) => {
                            return Some((Event::Ready(index), (lines, console)));
                        }
                        line => console.say(line),
                    }
                }
            });
        let end = async move { Event::Ended(index, child.wait().await.unwrap_or_default()) };
        self.events.push(readiness.chain(stream::once(end)).boxed());
        Ok(())
    }

    /// `None` once the node has ended.
    pub fn pid(&self, index: usize) -> Option<u32> {
        self.leads.get(index)?.as_ref().map(|&(pid, _)| pid)
    }

    /// Passes a SIGHUP on to the running nodes.
    pub fn hang_up(&self) {
        for (pid, _) in self.leads.iter().flatten() {
            if let Some(pid) = Pid::from_raw(pid.cast_signed()) {
                let _ = kill_process(pid, Signal::HUP);
            }
        }
    }

    /// `None` once every node has ended. Cancel-safe.
    pub async fn next(&mut self) -> Option<Event> {
        let event = self.events.next().await?;
        if let Event::Ended(index, _) = event {
            self.leads[index] = None;
        }
        Some(event)
    }

    /// Stops the nodes gracefully, or at once after another signal.
    pub async fn stop(mut self, signals: &mut StopSignals) {
        self.leads.clear();
        tokio::select! {
            _ = self.events.count() => {}
            () = tokio::time::sleep(DRAIN + CLOSE) => {}
            () = signals.next() => {}
        }
    }
}

pub fn last_line(log: &Path) -> String {
    let mut tail = Vec::new();
    if let Ok(mut file) = File::open(log) {
        // A log shorter than the tail is read from its start.
        let _ = file.seek(SeekFrom::End(-TAIL_BYTES));
        let _ = file.read_to_end(&mut tail);
    }
    String::from_utf8_lossy(&tail).lines().next_back().unwrap_or("(the log is empty)").to_owned()
}
