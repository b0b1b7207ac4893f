//! Both programs keep a past release's commands, flags and variables, and `nodes.json` its keys.
//!
//! Another test holds the snapshots of the help, which are read here, to what the programs print.

use std::collections::BTreeSet;
use std::fs;

use ringbox_tests::{Ring, run, workspace};

use super::{assert_nothing_broken, releases, then_and_now};

/// A `nodes.json` that sets every key of every release.
const EVERY_KEY: &str = "tests/fixtures/every-key.json";

/// What a script may rely on, by the help of all the commands of a program.
fn facts(help: &str) -> BTreeSet<String> {
    let words = help.split(|c: char| !c.is_ascii_uppercase() && c != '_');
    let variables = words.filter(|word| word.starts_with("RINGBOX_"));
    let mut facts: BTreeSet<_> = variables.map(|name| format!("{name} is read")).collect();
    let mut command = "";
    for line in help.lines() {
        if let Some(asked) = line.strip_prefix("$ ") {
            command = asked.trim_end_matches(" --help");
        } else if let Some(usage) = line.strip_prefix("Usage: ") {
            let operands: Vec<_> =
                usage.split(' ').filter(|it| it.starts_with(['<', '['])).collect();
            let operands: Vec<_> = operands.into_iter().filter(|it| *it != "[OPTIONS]").collect();
            let required = operands.iter().filter(|it| it.starts_with('<')).count();
            for count in required..=operands.len() {
                facts.insert(format!("`{command}` runs with {count} values"));
            }
            if operands.iter().any(|it| it.ends_with("...")) {
                facts.insert(format!("`{command}` takes a list"));
            }
        } else if line.starts_with("  -") || line.starts_with("      --") {
            let flags = line.trim_start().split("  ").next().unwrap();
            let value = if flags.contains('<') { " VALUE" } else { "" };
            for flag in flags.split([' ', ',']).filter(|word| word.starts_with('-')) {
                facts.insert(format!("`{command}` takes {flag}{value}"));
            }
        }
    }
    facts
}

#[test]
#[ignore = "needs past releases from git's history"]
fn both_programs_keep_the_commands_and_flags_that_were_released() {
    for release in releases() {
        for program in ["ringbox", "ringbox-node"] {
            let [then, now] = then_and_now(release, &format!("tests/snapshots/{program}.txt"))
                .map(|it| facts(&it));
            let lost = then.difference(&now).map(|fact| format!("no longer so: {fact}"));
            assert_nothing_broken(release, &lost.collect::<Vec<_>>());
        }
    }
}

#[test]
fn a_change_that_would_break_a_script_is_caught_and_an_addition_is_not() {
    let released = include_str!("../../snapshots/ringbox-node.txt");
    for (old, new, breaks) in [
        ("$ ringbox-node recover", "$ ringbox-node rescue", true),
        ("-y, --yes", "    --yes", true),
        ("--cache <SIZE>", "--cache", true),
        ("RINGBOX_CACHE", "RINGBOX_MEMORY", true),
        ("recover [OPTIONS]", "recover [OPTIONS] <NODE>", true),
        ("recover [OPTIONS]", "recover [OPTIONS] [NODE]", false),
        ("  -y, --yes", "      --dry-run\n  -y, --yes", false),
    ] {
        assert!(released.contains(old), "{old}");
        let is_kept = facts(released).is_subset(&facts(&released.replace(old, new)));
        assert_eq!(!is_kept, breaks, "from `{old}` to `{new}`");
    }
}

#[tokio::test]
#[ignore = "needs past releases from git's history"]
async fn nodes_json_keeps_the_keys_that_were_released() {
    let file = workspace().join(EVERY_KEY);
    let every_key = fs::read_to_string(&file).unwrap();
    for release in releases() {
        let [manual, _] = then_and_now(release, "docs/configuration.md");
        let rows = manual.lines().skip_while(|line| *line != "## nodes.json");
        let cells = rows.filter_map(|line| line.strip_prefix("| `")?.split(" |").next());
        let keys: Vec<_> = cells.flat_map(|cell| cell.split('`').step_by(2)).collect();
        assert!(keys.len() > 30, "{keys:?}");
        for key in keys.into_iter().filter(|key| !key.is_empty()) {
            assert!(every_key.contains(&format!("\"{key}\":")), "add {key} to {EVERY_KEY}");
        }
    }
    // The name is looked for once the whole file has been read, and before anything is opened.
    let mut check = Ring::builder(1).build().node_command(&["check", "--name", "absent"]);
    check.args(["--data", "unused", "--config"]).arg(file).current_dir(workspace());
    run(&mut check, b"").await.says("lists no node named \"absent\"");
}
