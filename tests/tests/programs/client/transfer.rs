//! `upload` and `download`.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use ringbox_tests::{client_binary, random_bytes, run};
use tokio::process::Command;
use walkdir::WalkDir;

use super::{content, read, start, write};

/// Each path under `top`, with the hash of what it holds if it is a file.
fn snapshot(top: &Path) -> BTreeMap<PathBuf, Option<String>> {
    let hash = |path: &Path| fs::read(path).ok().map(|bytes| blake3::hash(&bytes).to_string());
    let paths = WalkDir::new(top).into_iter().map(|entry| entry.unwrap().into_path());
    paths.map(|path| (path.strip_prefix(top).unwrap().to_owned(), hash(&path))).collect()
}

#[tokio::test]
async fn a_tree_comes_back_as_it_went() {
    let (_ring, _, cli) = start(1).await;
    let names =
        ["a b+c", "100%25?#&=", "-dash", ".hidden", "back\\slash", "日本語", "e\u{301}", "…"];
    for (index, name) in names.iter().enumerate() {
        write(&cli, &format!("tree/{name}/{name}"), random_bytes(1, index * 5000));
    }
    write(&cli, "tree/large", random_bytes(2, 9 << 20));
    fs::create_dir_all(cli.home().join("tree/empty/too")).unwrap();
    let long_ago = SystemTime::UNIX_EPOCH + Duration::from_millis(1_000_000_000_123);
    File::open(write(&cli, "tree/old", "x")).unwrap().set_modified(long_ago).unwrap();

    cli.run(&["upload", "tree/", "--to", "/x"]).await.expect(0).says("10 files").says("/x/tree");
    cli.run(&["download", "/x/tree", "copy"]).await.expect(0);
    assert_eq!(snapshot(&cli.home().join("copy")), snapshot(&cli.home().join("tree")));
    assert_eq!(cli.home().join("copy/old").metadata().unwrap().modified().unwrap(), long_ago);

    write(&cli, "tree/new", "y");
    let again = cli.run(&["upload", "tree", "--to", "/x", "--skip-same"]).await;
    again.expect(0).says("1 file ").says("10 unchanged");
    cli.run(&["download", "/x/tree/new", "copy"]).await.expect(0);
    cli.run(&["download", "x/tree/new"]).await.expect(0);
    assert_eq!((read(&cli, "copy/new"), read(&cli, "new")), (b"y".into(), b"y".into()));
    cli.run(&["download", "/x/missing", "new"]).await.expect(1);
    assert_eq!(read(&cli, "new"), b"y");
}

#[tokio::test]
async fn a_file_written_in_the_last_minute_is_replaced_only_by_force() {
    let (_ring, _, cli) = start(1).await;
    // What counts is when the ring stored it, and not the file's own time.
    File::open(write(&cli, "d/caf\u{e9}", "first"))
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH)
        .unwrap();
    cli.run(&["upload", "d"]).await.expect(0);
    write(&cli, "d/caf\u{e9}", "second");
    write(&cli, "d/other", "new");
    cli.run_with_input(&["upload", "d"], b"y\n").await.expect(1).says("--force");
    cli.run(&["query", "/d/other"]).await.expect(1);

    write(&cli, "mac/d/cafe\u{301}", "third");
    cli.run(&["upload", "mac/d"]).await.expect(1).says("--force");
    assert_eq!(content(&cli, "/d/caf\u{e9}").await, "first");
    cli.run(&["upload", "d", "--force"]).await.expect(0);
    assert_eq!(content(&cli, "/d/caf\u{e9}").await, "second");
}

#[tokio::test]
#[ignore = "needs script, from util-linux"]
async fn on_a_terminal_upload_asks() {
    let (ring, ada, cli) = start(1).await;
    ring.node(0).api(&ada).put("/files/note").body("first").await.expect(201);
    write(&cli, "note", "second");
    for (answer, code, kept) in [("\n", 1, "first"), ("y\n", 0, "second")] {
        let mut terminal = Command::new("script");
        terminal.args(["-qec", "\"$CLIENT\" upload note", "/dev/null"]).current_dir(cli.home());
        terminal.env("SHELL", "/bin/sh").env("HOME", cli.home()).env("CLIENT", client_binary());
        terminal.env("RINGBOX_NODE", ring.node(0).url()).env("RINGBOX_TOKEN", &ada.token);
        run(&mut terminal, answer.as_bytes()).await.expect(code).says("Replace it? [y/N]");
        assert_eq!(content(&cli, "/note").await, kept);
    }
}

#[tokio::test]
async fn what_cannot_be_uploaded_is_named_and_the_rest_is_stored() {
    let (_ring, _, cli) = start(1).await;
    let folder = write(&cli, "d/good", "good").with_file_name("");
    symlink("good", folder.join("link")).unwrap();
    symlink("nowhere", folder.join("broken")).unwrap();
    symlink(".", folder.join("loop")).unwrap();
    cli.run(&["upload", "d"]).await.expect(0).says("d/broken").says("d/loop").says("2 files");
    assert_eq!(content(&cli, "/d/link").await, "good");

    fs::write(folder.join(OsStr::from_bytes(b"caf\xe9")), "x").unwrap();
    cli.run(&["upload", "d", "--to", "/1"]).await.expect(3).says("not UTF-8");
    write(&cli, "d/a\nb", "x");
    cli.run(&["upload", "d", "--to", "/2"]).await.expect(3).says("cannot contain");
    assert_eq!(content(&cli, "/2/d/good").await, "good");

    write(&cli, "good", "other");
    cli.run(&["upload", "good", "d/good", "--to", "/3"])
        .await
        .expect(2)
        .says("both become /3/good");
    cli.run(&["upload", "good", "missing", "--to", "/3"]).await.expect(1).says("missing");
    cli.run(&["query", "/3"]).await.expect(1);
}
