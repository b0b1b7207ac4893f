//! The commands of `ringbox-node`.
//!
//! Logs and errors go to the standard error. The standard output is for what the operator must read.

mod admin;
mod backup;
mod check;
mod console;
mod doors;
mod floating;
mod home;
mod init;
mod node_flags;
mod process;
mod recover;
mod reload;
mod reset_admin;
mod revive;
mod ring_access;
mod run;
mod secret;
mod up;

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use ringbox_store::{RingSettings, Seat, Secret};

use self::console::Console;
use crate::config::RingFile;

const DEFAULT_CONFIG: &str = "nodes.json";
const DEFAULT_DATA: &str = "data";

/// Runs a node of Ringbox: a drive and a mail server on a ring of identical machines
#[derive(Parser)]
#[command(
    name = "ringbox-node",
    version,
    after_help = "\
To try it, run `ringbox-node up`. For real machines, start with `ringbox-node found`.

Environment:
  RINGBOX_SECRET          The ring's secret, 32 characters or more
  RINGBOX_ADMIN_PASSWORD  The password of the account `admin`, when the ring is founded
  RUST_LOG                What to log: `info` by default, or `debug`, `ringbox_store=trace`…"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run every node of nodes.json on this machine, until Ctrl-C
    Up(up::Up),
    /// Make a new ring on this machine and run it, and print how the next machine joins
    Found(home::Found),
    /// Make this machine a node of the ring that has invited it, and run it
    Join(home::Join),
    /// Run one node: found the ring, join it or resume, whichever applies
    Run(run::Run),
    /// Write a nodes.json and a secret for real machines
    Init(init::Init),
    /// Test a node's settings, ports, disk and peers, and say what to mend
    Check(check::Check),
    /// Print the settings with which keepalived keeps one address on a ready node
    Keepalived(floating::Keepalived),
    /// Exit with 0 if this machine's node is ready
    Ready(floating::Ready),
    /// Give the account admin a new password, through a node on this machine
    ResetAdmin(reset_admin::ResetAdmin),
    /// Put a suspended node back in service, with the ring's secret and no sign-in
    Revive(revive::Revive),
    /// Make the ring writable again after it has lost too many nodes for good
    Recover(recover::Recover),
    /// Add a snapshot of a running ring's accounts, files, mail and tables to a backup
    Backup(backup::Backup),
    /// List a backup's snapshots, oldest first
    Backups(backup::Backups),
    /// Read a backup into a new, running ring of any size, or a part of it into one that is in use
    Restore(backup::Restore),
}

pub fn main() -> ExitCode {
    let command = Arguments::parse().command;
    let _ = ringbox_node_base::tls::provider().install_default();
    let done = |()| ExitCode::SUCCESS;
    let outcome = match command {
        Command::Up(up) => Console::run(|console| up.execute(console)),
        Command::Run(run) => Console::run(|console| run.execute(console)),
        Command::Found(found) => Console::run(|console| found.execute(console)),
        Command::Join(join) => Console::run(|console| join.execute(console)),
        Command::Keepalived(keepalived) => keepalived.execute().map(done),
        Command::Ready(ready) => ready.execute().map(done),
        Command::Init(init) => init.execute().map(done),
        Command::Check(check) => check.execute().map(done),
        Command::ResetAdmin(reset) => reset.execute().map(done),
        Command::Revive(revive) => revive.execute().map(done),
        Command::Recover(recover) => recover.execute().map(done),
        Command::Backup(backup) => backup.execute().map(done),
        Command::Backups(backups) => backups.execute().map(done),
        Command::Restore(restore) => restore.execute().map(done),
    };
    outcome.unwrap_or_else(|error| {
        let _ = io::stderr().write_all(complaint(&error).as_bytes());
        ExitCode::FAILURE
    })
}

fn complaint(error: &anyhow::Error) -> String {
    format!("ringbox-node: {error:#}\n")
}

/// Prints a line, for a command that may wait for its reader. A closed pipe does not stop it.
fn say(line: impl Display) {
    let _ = writeln!(io::stdout(), "{line}");
}

fn ring_settings(file: &RingFile, name: &str, secret: Secret) -> RingSettings {
    let seats = file.nodes.iter().map(|node| Seat {
        name: node.name.clone(),
        peer: node.peer.to_string(),
        http: node.http.to_string(),
    });
    RingSettings {
        ring: file.ring.clone(),
        name: name.to_owned(),
        seats: seats.collect(),
        secret,
        partitions: file.partitions,
        copies: file.copies,
    }
}
