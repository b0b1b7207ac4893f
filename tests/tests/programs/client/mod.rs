//! The `ringbox` client.

mod account;
mod failover;
mod files;
mod mail;
mod relay;
mod ring;
mod transfer;

use std::fs;
use std::path::PathBuf;

use ringbox_tests::{Cli, Ring, User};

/// A ring, and the client of its user `ada`.
async fn start(nodes: usize) -> (Ring, User, Cli) {
    let ring = Ring::start(nodes).await;
    let ada = ring.sign_up("ada").await;
    let cli = ring.cli(&ada);
    (ring, ada, cli)
}

/// Writes a file under the client's home.
fn write(cli: &Cli, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = cli.home().join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, bytes).unwrap();
    path
}

fn read(cli: &Cli, name: &str) -> Vec<u8> {
    fs::read(cli.home().join(name)).unwrap()
}

async fn content(cli: &Cli, path: &str) -> String {
    cli.run(&["download", path, "-"]).await.expect(0).stdout
}
