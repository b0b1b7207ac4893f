//! What the programs write is their owner's alone, whatever the umask.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use ringbox_tests::{Cli, Ring, run};
use rustix::fs::Mode;
use rustix::process::umask;
use walkdir::WalkDir;

use super::belongings::Belongings;

/// `expected` is one of the files, which shows that the right place was looked at.
fn assert_private(path: &Path, expected: &str) {
    let entries: Vec<_> = WalkDir::new(path).into_iter().flatten().collect();
    assert!(entries.iter().any(|entry| entry.file_name() == expected), "no {expected}");
    for entry in entries {
        let mode = entry.metadata().map_or(0, |metadata| metadata.permissions().mode());
        assert!(mode & 0o077 == 0, "{} has the mode {mode:o}", entry.path().display());
    }
}

#[tokio::test]
async fn data_backups_secrets_and_the_saved_sign_in_are_private_under_a_lax_umask() {
    umask(Mode::empty());
    let ring = Ring::builder(1).mail_ports().start().await;
    let (node, ada) = (ring.node(0), ring.sign_up("ada").await);
    Belongings::make(&node, &ada).await;
    assert!(!node.chunk_files().is_empty());
    assert_private(&node.data(), "meta.db-wal");

    run(&mut ring.node_command(&["backup", "kept/backup"]), b"").await.expect(0);
    assert_private(&ring.folder().join("kept"), "index");

    let home = ring.folder().join("home");
    let (cli, password) = (Cli::new(&home), format!("{}\n", ada.password));
    let login = ["--node", &node.url(), "login", "ada"];
    cli.run_with_input(&login, password.as_bytes()).await.expect(0);
    assert_private(&home.join(".config/ringbox"), "login.json");

    run(ring.node_command(&["init", "localhost"]).current_dir(&home), b"").await.expect(0);
    assert_private(&home.join("ring.secret"), "ring.secret");
}
