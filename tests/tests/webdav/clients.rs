//! litmus and rclone, as Debian ships them.

use std::fs;
use std::path::Path;

use ringbox_tests::{Node, Ring, random_bytes, run};
use tokio::process::Command;
use walkdir::WalkDir;

#[tokio::test]
#[ignore = "needs litmus"]
async fn all_five_suites_of_litmus_pass_on_a_ring_of_four() {
    let ring = Ring::start(4).await;
    let ada = ring.sign_up("ada").await;
    let suites = [("basic", 16), ("copymove", 13), ("props", 30), ("locks", 41), ("http", 4)];
    for (index, (suite, tests)) in suites.into_iter().enumerate() {
        let url = format!("{}/dav/", ring.node(index % 4).url());
        let mut litmus = Command::new("litmus");
        litmus
            .args([&url, &ada.name, &ada.password])
            .env("TESTS", suite)
            .current_dir(ring.folder());
        let outcome = run(&mut litmus, b"").await.expect(0);
        let outcome = outcome.says(&format!("of {tests} tests run: {tests} passed, 0 failed"));
        assert!(!outcome.stdout.to_lowercase().contains("skipped"), "{outcome:?}");
        print!("{}", outcome.stdout);
    }
}

/// This project's own sources, and some files with awkward names and sizes.
fn write_tree(tree: &Path) -> usize {
    let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("../node/services");
    let files = WalkDir::new(&sources).into_iter().map(Result::unwrap);
    let files = files.filter(|file| file.file_type().is_file());
    let mut files: Vec<_> = files
        .map(|file| {
            (file.path().strip_prefix(&sources).unwrap().into(), fs::read(file.path()).unwrap())
        })
        .collect();
    for (name, length) in
        [("empty", 0), ("50% & <more> #1?.txt", 20_000), ("é/日本語 +.bin", 9 << 20)]
    {
        files.push((Path::new("odd").join(name), random_bytes(1, length)));
    }
    for (path, bytes) in &files {
        fs::create_dir_all(tree.join(path).parent().unwrap()).unwrap();
        fs::write(tree.join(path), bytes).unwrap();
    }
    files.len()
}

#[tokio::test]
#[ignore = "needs rclone"]
async fn rclone_copies_a_tree_through_one_node_and_checks_it_through_another() {
    let ring = Ring::start(4).await;
    let ada = ring.sign_up("ada").await;
    let files = write_tree(&ring.folder().join("tree"));
    let obscured =
        run(Command::new("rclone").args(["obscure", &ada.password]), b"").await.expect(0);
    let rclone = async |node: Node, args: &[&str]| {
        let mut command = Command::new("rclone");
        command.args(args).args(["tree", ":webdav:tree", "--config", "", "--verbose"]);
        command.args(["--webdav-vendor", "owncloud", "--webdav-user", &ada.name]);
        command.args(["--webdav-pass", obscured.stdout.trim(), "--retries", "1"]);
        command.args(["--webdav-url", &format!("{}/dav/", node.url())]);
        run(command.current_dir(ring.folder()).env("NO_PROXY", "*"), b"").await.expect(0)
    };

    rclone(ring.node("a"), &["copy"]).await;
    ring.node("a").kill();
    rclone(ring.node("c"), &["check", "--download"]).await.says(&format!("{files} matching files"));
    rclone(ring.node("d"), &["sync"]).await.says("There was nothing to transfer");

    // Only its time tells this file from the one that is stored.
    let changed = ring.folder().join("tree/odd/50% & <more> #1?.txt");
    fs::write(&changed, random_bytes(2, 20_000)).unwrap();
    fs::File::open(&changed).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    fs::remove_file(ring.folder().join("tree/odd/empty")).unwrap();
    rclone(ring.node("b"), &["sync"]).await.says("Copied (replaced existing)");
    let checked = rclone(ring.node("d"), &["check", "--download"]).await;
    checked.says(&format!("{} matching files", files - 1));
}
