//! Running many transfers side by side, under one progress bar.
//!
//! A file that fails is named, and the others go on. A failure that every file would meet, such as
//! a ring that does not answer, ends the batch.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::output::{self, count};
use crate::{Client, Error, Progress, Result};

const BAR: &str = "{wide_bar} {bytes}/{total_bytes}  {bytes_per_sec}  {eta} left  {msg}";
const REDRAW_EVERY: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
pub struct Jobs {
    /// How many files to transfer at once
    #[arg(long, short, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u16).range(1..=128))]
    jobs: u16,
}

/// One thing to transfer.
pub trait Item {
    /// If so, one that finds the ring unavailable speaks for all. If not, it may be only that its
    /// own holders are down.
    const NEEDS_QUORUM: bool;

    /// What an error calls it.
    fn label(&self) -> String;
    fn size(&self) -> u64;
}

/// What came of a batch.
pub struct Outcome<T> {
    pub done: Vec<T>,
    failures: Vec<Error>,
    total: u64,
}

impl Jobs {
    pub const ONE: Self = Self { jobs: 1 };

    pub async fn run<'a, I: Item, T, F: Future<Output = Result<T>>>(
        &self,
        client: &Client,
        items: &'a [I],
        transfer: impl Fn(&'a I, Progress) -> F,
    ) -> Outcome<T> {
        let total = items.len() as u64;
        let bar = bar(items.iter().map(Item::size).sum());
        let start = |item: &'a I| {
            let transfer = transfer(item, share_of(&bar));
            async move { (item, transfer.await) }
        };
        let mut results = stream::iter(items).map(start).buffer_unordered(self.jobs.into());
        let mut outcome = Outcome { done: Vec::new(), failures: Vec::new(), total };
        while let Some((item, result)) = results.next().await {
            match result {
                Ok(done) => outcome.done.push(done),
                Err(error) => {
                    if total > 1 {
                        bar.suspend(|| output::complain(&format!("{}: {error}", item.label())));
                    }
                    let stops_all = stops_all::<I>(client, &error).await;
                    outcome.failures.push(error);
                    if stops_all {
                        break;
                    }
                }
            }
            bar.set_message(format!("{}/{total}", outcome.done.len()));
        }
        outcome
    }
}

impl<T> Outcome<T> {
    /// Fails unless every item was `verb`, such as "uploaded".
    pub fn check(&self, verb: &str) -> Result<()> {
        let missed = self.total - self.done.len() as u64;
        let summary = format!("{missed} of {} could not be {verb}", count(self.total, "item"));
        match self.failures.as_slice() {
            [] => Ok(()),
            [only] if self.total == 1 => Err(only.clone()),
            all if all.iter().all(Error::is_unmet) => Err(Error::Unmet(summary)),
            _ => Err(Error::Failed(summary)),
        }
    }
}

/// It is drawn only on a terminal.
pub fn bar(bytes: u64) -> ProgressBar {
    let style = ProgressStyle::with_template(BAR).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = ProgressBar::new(bytes).with_style(style).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(REDRAW_EVERY);
    }
    bar
}

/// Moves the bar on by what one file adds to it.
fn share_of(bar: &ProgressBar) -> Progress {
    let (bar, furthest) = (bar.clone(), AtomicU64::new(0));
    Arc::new(move |position| {
        bar.inc(position.saturating_sub(furthest.fetch_max(position, Relaxed)))
    })
}

async fn stops_all<I: Item>(client: &Client, error: &Error) -> bool {
    match error {
        Error::Unavailable(_) | Error::Unknown(_) => {
            I::NEEDS_QUORUM || !client.can_reach_a_node().await
        }
        Error::Local { kind, .. } => *kind == ErrorKind::StorageFull,
        _ => error.status() == Some(401),
    }
}
