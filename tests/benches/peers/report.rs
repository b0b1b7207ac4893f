//! The figures of all rounds, as two Markdown tables: the targets, and everything.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use ringbox_tests::measure::{MIB, Samples, describe_machine};

use crate::files::LARGE_BYTES;
use crate::meter::Figures;
use crate::plan::{System, WORKS, Work};

pub struct Report {
    versions: Vec<String>,
    rounds: u32,
    taken: BTreeMap<&'static str, BTreeMap<System, Vec<Figures>>>,
}

/// One system's rounds of one work.
struct Line<'a> {
    work: &'a Work,
    rounds: &'a [Figures],
}

impl Line<'_> {
    fn each(&self, figure: impl Fn(&Figures) -> f64) -> Samples {
        self.rounds.iter().map(figure).collect()
    }

    /// What rates and CPU times are counted in: MiB, or else operations.
    fn units(&self, figures: &Figures) -> f64 {
        figures.run.count() as f64 * if self.work.is_large() { LARGE_BYTES / MIB } else { 1 } as f64
    }

    fn rates(&self) -> Samples {
        self.each(|figures| self.units(figures) / figures.run.elapsed.as_secs_f64())
    }

    fn rate(&self) -> String {
        let unit = if self.work.is_large() { " MiB/s" } else { "/s" };
        format!("{}{unit}", number(self.rates().median()))
    }

    fn latency_ms(&self, share: f64) -> String {
        number(self.each(|figures| figures.run.latencies.quantile(share)).median() * 1e3)
    }

    fn cpu_us(&self, time: impl Fn(&Figures) -> Duration) -> String {
        let each = self.each(|figures| time(figures).as_secs_f64() / self.units(figures));
        if each.most() == 0.0 { String::new() } else { number(each.median() * 1e6) }
    }
}

/// With commas, and with decimals only where a whole number would say too little.
fn number(value: f64) -> String {
    if value > 0.0 && value < 9.95 {
        return format!("{value:.*}", if value < 0.995 { 2 } else { 1 });
    }
    let mut digits = format!("{value:.0}");
    for place in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(place, ',');
    }
    digits
}

/// Rounded down, so that a near miss never looks like a hit.
fn times(ratio: f64) -> String {
    format!("{:.2}×", (ratio * 100.0).floor() / 100.0)
}

/// One round of one work, for the progress lines.
pub fn summary(work: &Work, figures: &Figures) -> String {
    let line = Line { work, rounds: std::slice::from_ref(figures) };
    let mut text = line.rate();
    if !work.is_large() {
        text += &format!(", p99 {} ms", line.latency_ms(0.99));
    }
    if !figures.servers_cpu.is_zero() {
        text += &format!(", servers' CPU {} µs", line.cpu_us(|figures| figures.servers_cpu));
    }
    text
}

impl Report {
    pub fn new(versions: Vec<String>, rounds: u32) -> Self {
        Self { versions, rounds, taken: BTreeMap::new() }
    }

    pub fn add(&mut self, work: &Work, system: System, figures: Figures) {
        self.taken.entry(work.name).or_default().entry(system).or_default().push(figures);
    }

    /// Ringbox's comes first.
    fn lines<'a>(&'a self, work: &'a Work) -> impl Iterator<Item = (System, Line<'a>)> {
        let systems = self.taken.get(work.name).into_iter().flatten();
        systems.map(move |(&system, rounds)| (system, Line { work, rounds }))
    }

    /// Ringbox's median rate as a multiple of that of `line`.
    fn ratio(&self, line: &Line) -> Option<f64> {
        let (_, ours) = self.lines(line.work).find(|(system, _)| *system == System::Ringbox)?;
        Some(ours.rates().median() / line.rates().median())
    }

    fn write_targets(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut header =
            "\n| Work | Beside | Ratio | Target | |\n| --- | --- | --: | --: | --- |\n";
        for (system, line) in WORKS.iter().flat_map(|work| self.lines(work)) {
            let Some((target, ratio)) = line.work.target(system).zip(self.ratio(&line)) else {
                continue;
            };
            let verdict = if ratio >= target { "Reached" } else { "Short" };
            let (work, beside, ratio) = (line.work.title, system.title(), times(ratio));
            f.write_str(std::mem::take(&mut header))?;
            writeln!(f, "| {work} | {beside} | {ratio} | {target}× | {verdict} |")?;
        }
        Ok(())
    }

    fn write_figures(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "\n| Work | System | Median | Least to most | Ringbox's ratio | p50, ms | p99, ms \
             | Servers' CPU, µs | Generator's CPU, µs |\n\
             | --- | --- | --: | --: | --: | --: | --: | --: | --: |\n",
        )?;
        for work in &WORKS {
            let mut title = work.title;
            for (system, line) in self.lines(work) {
                let ratio = self.ratio(&line).filter(|_| system != System::Ringbox);
                let latency =
                    |share| if work.is_large() { String::new() } else { line.latency_ms(share) };
                let cells = [
                    std::mem::take(&mut title).to_owned(),
                    system.title().to_owned(),
                    line.rate(),
                    format!("{} to {}", number(line.rates().least()), number(line.rates().most())),
                    ratio.map(times).unwrap_or_default(),
                    latency(0.5),
                    latency(0.99),
                    line.cpu_us(|figures| figures.servers_cpu),
                    line.cpu_us(|figures| figures.generator_cpu),
                ];
                writeln!(f, "| {} |", cells.join(" | "))?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}.\n{}.", describe_machine(), self.versions.join(", "))?;
        writeln!(
            f,
            "Rounds: {}. CPU time is for one operation, or for one MiB of a large file.",
            self.rounds
        )?;
        if cfg!(debug_assertions) {
            writeln!(f, "The generator is a debug build, which lowers the high rates.")?;
        }
        self.write_targets(f)?;
        self.write_figures(f)
    }
}
