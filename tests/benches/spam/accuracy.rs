//! Each message of a shuffle is judged and then learnt, and the mistakes of the second half count.

use std::fmt;
use std::path::Path;
use std::process::Command;

use ringbox_spam::{Features, Lesson, Model};
use ringbox_tests::measure::begin_table;

use crate::corpus::{Mail, shuffled};

/// bogofilter calls spam what scores above the first by default. The second is the middle of its
/// scale, where it misses far less.
const CUTOFFS: [f64; 2] = [0.99, 0.5];

#[derive(Clone, Copy, Default)]
struct Mistakes {
    lost: usize,
    missed: usize,
}

impl Mistakes {
    /// `verdicts` say whether each message was taken for spam.
    fn count(mails: &[&Mail], verdicts: impl Iterator<Item = bool>) -> Self {
        let wrong = mails.iter().zip(verdicts).filter(|(mail, verdict)| mail.is_spam != *verdict);
        let (missed, lost): (Vec<_>, Vec<_>) = wrong.partition(|(mail, _)| mail.is_spam);
        Self { lost: lost.len(), missed: missed.len() }
    }
}

impl fmt::Display for Mistakes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.lost, self.missed)
    }
}

pub fn run(corpus: &[Mail], seeds: &[u32]) {
    begin_table(
        "Good messages lost, and spam missed",
        "Shuffle | Good | Spam | Ringbox | bogofilter at 0.99 | bogofilter at 0.5",
    );
    let (mut all_good, mut all_spam, mut sums) = (0, 0, [Mistakes::default(); 3]);
    for seed in seeds {
        let mails = shuffled(corpus, *seed);
        let (first, second) = mails.split_at(mails.len() / 2);
        let scores = bogofilter_scores(first, second);
        let [default, middle] =
            CUTOFFS.map(|cutoff| Mistakes::count(second, scores.iter().map(|it| *it > cutoff)));
        let own = Mistakes::count(second, own_verdicts(&mails).skip(first.len()));
        let spam = second.iter().filter(|mail| mail.is_spam).count();
        let good = second.len() - spam;
        println!("| {seed} | {good} | {spam} | {own} | {default} | {middle} |");
        (all_good, all_spam) = (all_good + good, all_spam + spam);
        for (sum, one) in sums.iter_mut().zip([own, default, middle]) {
            *sum = Mistakes { lost: sum.lost + one.lost, missed: sum.missed + one.missed };
        }
    }
    let [own, default, middle] = sums;
    println!("| All | {all_good} | {all_spam} | {own} | {default} | {middle} |");
}

/// As for the only account of a ring, who reads good mail and moves spam to Junk. No sender of the
/// corpus can be authenticated.
fn own_verdicts(mails: &[&Mail]) -> impl Iterator<Item = bool> {
    let mut model = Model::default();
    mails.iter().map(move |mail| {
        let features = Features::of(&mail.raw, None);
        let verdict = model.judge(&features, &[]);
        model.learn(&features, if mail.is_spam { Lesson::Junked } else { Lesson::Read });
        verdict.is_spam()
    })
}

/// The scores of the `second` half. bogofilter learns the same whatever it has judged, so the first
/// half is only learnt.
fn bogofilter_scores(first: &[&Mail], second: &[&Mail]) -> Vec<f64> {
    let folder = tempfile::tempdir().unwrap();
    let class = |mail: &Mail| if mail.is_spam { "-s" } else { "-n" };
    for flag in ["-s", "-n"] {
        let files = first.iter().filter(|mail| class(mail) == flag).map(|mail| &*mail.file);
        bogofilter(folder.path(), &[flag, "-B"], files);
    }
    let judge_and_learn = |mail: &&Mail| {
        let score = bogofilter(folder.path(), &["-TT", "-I"], [&*mail.file]);
        bogofilter(folder.path(), &[class(mail), "-I"], [&*mail.file]);
        score.trim().parse().expect("bogofilter gave no score")
    };
    second.iter().map(judge_and_learn).collect()
}

fn bogofilter<'a>(
    words: &Path,
    flags: &[&str],
    files: impl IntoIterator<Item = &'a Path>,
) -> String {
    let mut command = Command::new("bogofilter");
    command.args(["-C", "-d"]).arg(words).args(flags).args(files);
    let output = command.output().expect("cannot run bogofilter; Debian has bogofilter-bdb");
    // 0, 1 and 2 are its verdicts.
    assert!(matches!(output.status.code(), Some(0..=2)), "{output:?}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}
