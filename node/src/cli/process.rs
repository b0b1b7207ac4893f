//! The process itself: its logs, limits, runtime and signals.

use std::io::{self, IsTerminal};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use ringbox_node_base::monitor::Events;
use rustix::fs::Mode;
use rustix::process::{Resource, getrlimit, setrlimit, umask};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::prelude::*;

/// Tried in turn; macOS refuses more than the second.
const OPEN_FILES: [u64; 2] = [1 << 20, 10_240];
/// How long an ending process waits for file I/O that is still under way.
const LAST_WAIT: Duration = Duration::from_secs(2);
const RELEASE_EVERY: Duration = Duration::from_secs(2);
/// mimalloc then takes address space in small steps, and keeps none for a block larger than a chunk.
const THRIFTY_ALLOCATOR: [(&str, &str); 2] =
    [("MIMALLOC_ARENA_MAX_OBJECT_SIZE", "8MiB"), ("MIMALLOC_ARENA_RESERVE", "32MiB")];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// `RUST_LOG` adds to `level`. openraft stays silent unless it is named there.
pub fn start_logging<W>(level: &str, format: LogFormat, writer: W) -> Events
where
    W: for<'a> MakeWriter<'a> + Send + Sync + 'static,
{
    let wanted = std::env::var("RUST_LOG").unwrap_or_default();
    let filter = EnvFilter::new(format!("{level},openraft=off,sqlx=error,{wanted}"));
    let logger = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(writer)
        .log_internal_errors(false);
    let events = Events::default();
    match format {
        LogFormat::Text => {
            let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
            logger.with_ansi(colour).with_target(false).finish().with(events.clone()).init();
        }
        LogFormat::Json => logger.json().flatten_event(true).finish().with(events.clone()).init(),
    }
    events
}

/// From now on, every file and folder that this process makes is its owner's alone.
pub fn keep_files_private() {
    umask(Mode::RWXG | Mode::RWXO);
}

/// The usual limit of 1,024 files would be spent by as many idle mail programs.
pub fn raise_file_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    let Some(before) = limit.current else { return };
    for wanted in OPEN_FILES {
        limit.current = Some(wanted.min(limit.maximum.unwrap_or(u64::MAX)).max(before));
        if setrlimit(Resource::Nofile, limit).is_ok() {
            return;
        }
    }
}

/// Under `ulimit -d` or `-v`, the address space that mimalloc keeps counts as used, and a few large
/// messages leave it in pieces too small for the next. So the process starts over with other
/// settings, which mimalloc reads only at its start.
pub fn fit_allocator_to_limits() {
    let is_limited =
        [Resource::Data, Resource::As].iter().any(|it| getrlimit(*it).current.is_some());
    if is_limited && std::env::var_os(THRIFTY_ALLOCATOR[0].0).is_none() {
        // If that fails, it runs on as it is.
        let _ = start_over().envs(THRIFTY_ALLOCATOR).exec();
    }
}

/// The command that this process was started by.
pub fn start_over() -> Command {
    let mut command = Command::new(own_program());
    command.args(std::env::args_os().skip(1));
    command
}

/// mimalloc gives freed memory back to the system only in the course of other work, which an idle
/// node has none of. The end of a thread that has allocated is such work.
pub async fn release_freed_memory() {
    loop {
        tokio::time::sleep(RELEASE_EVERY).await;
        let _ = std::thread::Builder::new().spawn(|| drop(std::hint::black_box(Box::new(0))));
    }
}

pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Runtime::new().context("cannot start threads")?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_timeout(LAST_WAIT);
    outcome
}

/// This program's file, or the name by which it was started if an upgrade has replaced the file.
pub fn own_program() -> PathBuf {
    let file = std::env::current_exe().ok().filter(|path| path.exists());
    file.or_else(|| std::env::args_os().next().map(PathBuf::from)).unwrap_or_default()
}

/// A path as the operator would type it in a shell, from this folder.
pub fn typed(path: &Path) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    let text = match path.strip_prefix(&here) {
        Ok(inside) if inside.components().count() > 1 => inside.display().to_string(),
        _ => path.display().to_string(),
    };
    if text.chars().all(|c| c.is_alphanumeric() || "/._-+:@".contains(c)) {
        text
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

/// SIGTERM and SIGINT, caught from the moment that this is made.
pub struct StopSignals {
    terminate: Signal,
    interrupt: Signal,
}

impl StopSignals {
    pub fn catch() -> Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate()).context("cannot catch SIGTERM")?,
            interrupt: signal(SignalKind::interrupt()).context("cannot catch SIGINT")?,
        })
    }

    pub async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}

/// SIGHUP, which no longer ends the process from the moment that this is made.
pub struct Hangups(Signal);

impl Hangups {
    pub fn catch() -> Result<Self> {
        signal(SignalKind::hangup()).map(Self).context("cannot catch SIGHUP")
    }

    pub async fn next(&mut self) {
        if self.0.recv().await.is_none() {
            std::future::pending().await
        }
    }
}

/// Resolves when the standard input ends.
pub async fn end_of_input() {
    let (ended, wait) = tokio::sync::oneshot::channel();
    // A thread of its own, since the runtime would wait for a blocked read when it shuts down.
    std::thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        let _ = ended.send(());
    });
    let _ = wait.await;
}
