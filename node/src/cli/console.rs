//! The output of the commands that run for good. None of it waits for a reader.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::fmt::Display;
use std::process::ExitCode;
use std::sync::Arc;
use std::{io, panic, thread};

use anyhow::{Context, Result};
use ringbox_node_base::monitor::Outlet;

#[derive(Clone)]
pub struct Console {
    pub out: Arc<Outlet>,
    pub err: Arc<Outlet>,
}

impl Console {
    /// Runs a command, reports its failure or panic, and lets its last lines be written.
    pub fn run(command: impl FnOnce(&Self) -> Result<()>) -> Result<ExitCode> {
        let start =
            || Ok::<_, io::Error>((Outlet::start(io::stdout())?, Outlet::start(io::stderr())?));
        let (out, err) = start().context("cannot start threads")?;
        let console = Self { out, err };
        console.take_over_panics();
        let outcome = panic::catch_unwind(panic::AssertUnwindSafe(|| command(&console)));
        if let Ok(Err(error)) = &outcome {
            console.err.push(super::complaint(error).into_bytes());
        }
        console.drain();
        Ok(match outcome.unwrap_or_else(|panic| panic::resume_unwind(panic)) {
            Ok(()) => ExitCode::SUCCESS,
            Err(_) => ExitCode::FAILURE,
        })
    }

    /// Prints a line for the operator.
    pub fn say(&self, line: impl Display) {
        self.out.push(format!("{line}\n").into_bytes());
    }

    /// Blocks for a bounded time.
    pub fn drain(&self) {
        self.out.drain();
        self.err.drain();
    }

    /// The usual hook writes on the thread that panics, which would then hang with its request.
    fn take_over_panics(&self) {
        let err = self.err.clone();
        panic::set_hook(Box::new(move |panic| {
            let thread = thread::current();
            let mut text = format!("thread '{}' {panic}\n", thread.name().unwrap_or("unnamed"));
            let trace = Backtrace::capture();
            if trace.status() == BacktraceStatus::Captured {
                text += &trace.to_string();
            }
            err.push(text.into_bytes());
        }));
    }
}
