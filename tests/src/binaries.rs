//! The two programs under test: from `RINGBOX_BIN_DIR`, or else freshly built.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

static FOLDER: LazyLock<PathBuf> =
    LazyLock::new(|| env::var_os("RINGBOX_BIN_DIR").map_or_else(build, PathBuf::from));

pub fn node_binary() -> PathBuf {
    FOLDER.join("ringbox-node")
}

pub fn client_binary() -> PathBuf {
    FOLDER.join("ringbox")
}

/// The folder with today's `Cargo.toml`.
pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Cargo, to be run in `folder` from within a test.
pub fn cargo(folder: &Path) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(folder);
    // Build scripts watch the variables that cargo sets for a test, and would run again.
    let set_for_tests = ["CARGO_PKG_", "CARGO_MANIFEST_", "CARGO_CRATE_", "CARGO_BIN_", "OUT_DIR"];
    for (name, _) in env::vars_os() {
        if set_for_tests.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    cargo
}

fn build() -> PathBuf {
    let mut cargo = cargo(workspace());
    cargo.args(["build", "--workspace", "--bins", "--message-format=json-render-diagnostics"]);
    // `--tests` selects the features that `cargo test --workspace` did, so nothing is built twice.
    // A benchmark gets the programs as they are shipped.
    cargo.arg(if cfg!(debug_assertions) { "--tests" } else { "--release" });
    let output = cargo.output().expect("cannot run cargo");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout)
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok())
        .find_map(|message| {
            let program = Path::new(message["executable"].as_str()?);
            program.parent().filter(|_| program.ends_with("ringbox-node")).map(Path::to_owned)
        })
        .expect("cargo built no ringbox-node")
}
