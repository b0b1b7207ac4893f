//! Today's code against each past release in [`ringbox_tests::RELEASES`].
//!
//! - `upgrades`: rings of a past release are upgraded, rolled back and restored.
//! - `fixture`: a data folder and a backup that release 1 wrote open whole.
//! - `library`, `http` and `commands`: all that programs could rely on in a past release is kept.

mod belongings;
mod commands;
mod fixture;
mod http;
mod library;
mod upgrades;

use std::fs;

use ringbox_tests::{RELEASES, release_binary, release_client, release_source, run, workspace};
use tokio::process::Command;

fn releases() -> impl Iterator<Item = u32> {
    RELEASES.iter().map(|(number, _)| *number)
}

/// A file of the repository, as a release had it and as it is today.
fn then_and_now(release: u32, path: &str) -> [String; 2] {
    [&release_source(release), workspace()].map(|root| fs::read_to_string(root.join(path)).unwrap())
}

#[track_caller]
fn assert_nothing_broken(release: u32, broken: &[String]) {
    assert!(
        broken.is_empty(),
        "programs for release {release} would break:\n{}",
        broken.join("\n")
    );
}

/// CI runs this first and alone, so that no other test shares the machine with the compiler.
#[tokio::test]
#[ignore = "builds past releases from git's history"]
async fn every_release_builds() {
    for program in releases().flat_map(|release| [release_binary(release), release_client(release)])
    {
        run(Command::new(program).arg("--version"), b"").await.expect(0).says("ringbox");
    }
}
