//! `ringbox-node`.

mod check;
mod init;
mod output;
mod reload;
mod run;
mod up;

use std::path::Path;

use ringbox_tests::{Outcome, Ring};

/// Runs `ringbox-node` in `folder` to its end, with no secret in its environment.
async fn run_in(folder: &Path, args: &[&str]) -> Outcome {
    let ring = Ring::builder(1).build();
    let mut command = ring.node_command(args);
    ringbox_tests::run(command.current_dir(folder).env_remove("RINGBOX_SECRET"), b"").await
}

/// As Notepad or PowerShell saves it.
fn utf16(text: &str) -> Vec<u8> {
    let saved = format!("\u{FEFF}{}\r\n", text.replace('\n', "\r\n"));
    saved.encode_utf16().flat_map(u16::to_le_bytes).collect()
}
