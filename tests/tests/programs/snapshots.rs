//! The API's description and both command lines, as kept in `tests/snapshots`.
//!
//! Scripts rely on them, so a change must show in review. To renew the files:
//! `RINGBOX_RENEW=1 cargo test --test rings programs::snapshots`.

use std::path::Path;
use std::{env, fs};

use ringbox_tests::{Cli, Ring, run};
use tokio::process::Command;

fn compare(name: &str, now: &str) {
    let path = Path::new("snapshots").join(name);
    if env::var_os("RINGBOX_RENEW").is_some() {
        fs::write(&path, now).unwrap();
    }
    let kept = fs::read_to_string(&path).unwrap();
    let same = kept.lines().zip(now.lines()).take_while(|(kept, now)| kept == now).count();
    assert!(
        kept == now,
        "line {} of {name} was {:?} and is now {:?}; if that is meant, run this test with \
         RINGBOX_RENEW=1",
        same + 1,
        kept.lines().nth(same),
        now.lines().nth(same),
    );
}

/// The help of a program and of all its commands, at any depth.
async fn whole_help(program: &str, command: impl Fn(&[&str]) -> Command) -> String {
    let (mut all, mut waiting) = (String::new(), vec!["--help".to_owned()]);
    while let Some(line) = waiting.pop() {
        let mut command = command(&line.split(' ').collect::<Vec<_>>());
        let help = run(command.env("COLUMNS", "100").env("NO_COLOR", "1"), b"").await.expect(0);
        all += &format!("$ {program} {line}\n");
        all.extend(help.stdout.lines().map(|line| format!("{}\n", line.trim_end())));
        all.push('\n');
        let listed = help.stdout.lines().skip_while(|line| *line != "Commands:").skip(1);
        let names = listed.map_while(|line| line.strip_prefix("  ")?.split(' ').next());
        let names: Vec<_> = names.filter(|name| !["", "help"].contains(name)).collect();
        waiting
            .extend(names.iter().rev().map(|it| line.replace("--help", &format!("{it} --help"))));
    }
    all
}

#[tokio::test]
async fn the_command_lines_are_as_kept() {
    let ring = Ring::builder(1).build();
    let cli = Cli::new(&ring.folder().join("home"));
    compare("ringbox.txt", &whole_help("ringbox", |words| cli.command(words)).await);
    compare(
        "ringbox-node.txt",
        &whole_help("ringbox-node", |words| ring.node_command(words)).await,
    );
}

#[tokio::test]
async fn the_description_of_the_api_is_as_kept() {
    let ring = Ring::start(1).await;
    let mut document = ring.node(0).anonymous().get("/openapi.json").await.expect(200).json();
    document["info"]["version"] = "any".into();
    document.sort_all_objects();
    compare("openapi.json", &format!("{document:#}\n"));
}
