//! Running programs to their end: the `ringbox` client, and any other.

use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use serde_json::Value;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use crate::{DEADLINE, client_binary, release_client};

/// A command that inherits no `RINGBOX_` variable from whoever runs the tests.
pub fn isolated(program: &Path) -> std::process::Command {
    let mut command = std::process::Command::new(program);
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("RINGBOX_") {
            command.env_remove(name);
        }
    }
    command
}

/// Runs `command` with `input` as its standard input, for at most twice [`DEADLINE`].
pub async fn run(command: &mut Command, input: &[u8]) -> Outcome {
    let program = command.as_std();
    let asked = format!("{:?} {:?}", program.get_program(), program.get_args().collect::<Vec<_>>());
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    let mut child = command.spawn().unwrap_or_else(|error| panic!("cannot run {asked}: {error}"));
    let mut stdin = child.stdin.take().unwrap();
    // A program is free to end without reading its input.
    let feed = async move { stdin.write_all(input).await.ok() };
    let both = async { tokio::join!(feed, child.wait_with_output()).1.unwrap() };
    let Ok(output) = tokio::time::timeout(2 * DEADLINE, both).await else {
        panic!("{asked} did not end");
    };
    Outcome {
        code: output.status.code(),
        stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
        stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        stdout_bytes: output.stdout,
        asked,
    }
}

pub struct Outcome {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
    pub stdout_bytes: Vec<u8>,
    asked: String,
}

impl Outcome {
    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        assert!(self.code == Some(code), "expected exit code {code}, but {self:?}");
        self
    }

    /// Asserts that `text` is in the standard output or the standard error.
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(self.stdout.contains(text) || self.stderr.contains(text), "no {text:?}: {self:?}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(&self.stdout) {
            Ok(value) => value,
            Err(error) => panic!("not JSON ({error}): {self:?}"),
        }
    }
}

impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { asked, code, stdout, stderr, .. } = self;
        write!(f, "{asked} ended with {code:?}\n--- stdout\n{stdout}\n--- stderr\n{stderr}")
    }
}

/// The `ringbox` client, with a home folder of its own that it also runs in.
#[derive(Clone, Debug)]
pub struct Cli {
    program: PathBuf,
    home: PathBuf,
    env: Vec<(String, String)>,
}

impl Cli {
    pub fn new(home: &Path) -> Self {
        std::fs::create_dir_all(home).unwrap();
        Self { program: client_binary(), home: home.to_owned(), env: Vec::new() }
    }

    /// Runs the client of a past release instead.
    #[must_use]
    pub fn of_release(self, release: u32) -> Self {
        Self { program: release_client(release), ..self }
    }

    #[must_use]
    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Relative local paths start here.
    pub fn home(&self) -> &Path {
        &self.home
    }

    pub fn command(&self, args: &[impl AsRef<OsStr>]) -> Command {
        let mut command = Command::from(isolated(&self.program));
        command.args(args).current_dir(&self.home).kill_on_drop(true);
        command.env("HOME", &self.home).env_remove("XDG_CONFIG_HOME").env("NO_PROXY", "*");
        command.envs(self.env.iter().cloned());
        command
    }

    pub async fn run(&self, args: &[&str]) -> Outcome {
        self.run_with_input(args, b"").await
    }

    pub async fn run_with_input(&self, args: &[&str], input: &[u8]) -> Outcome {
        run(&mut self.command(args), input).await
    }
}
