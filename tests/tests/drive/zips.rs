//! Folders as zips, read back by Info-ZIP's `unzip`.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, UNIX_EPOCH};

use ringbox_tests::{Request, Ring, random_bytes, run};
use tempfile::TempDir;
use tokio::process::Command;
use walkdir::WalkDir;

use super::client::{Drive, MIB};

/// Where the archive was unpacked, and each file's bytes or `None` for a folder.
async fn unpack(request: Request) -> (TempDir, BTreeMap<String, Option<Vec<u8>>>) {
    let (archive, out) = (tempfile::NamedTempFile::new().unwrap(), TempDir::new().unwrap());
    fs::write(&archive, request.await.expect(200).body).unwrap();
    let mut unzip = Command::new("unzip");
    unzip.env("LC_ALL", "C.UTF-8").arg(archive.path()).arg("-d").arg(out.path());
    run(&mut unzip, b"").await.expect(0);
    let members = WalkDir::new(&out).min_depth(1).into_iter().map(|member| {
        let path = member.unwrap().into_path();
        (path.strip_prefix(&out).unwrap().to_str().unwrap().to_owned(), fs::read(&path).ok())
    });
    let members = members.collect();
    (out, members)
}

#[tokio::test]
#[ignore = "needs unzip"]
async fn a_zip_unpacks_to_what_the_folder_holds() {
    let ring = Ring::start(1).await;
    let drive = Drive::new(&ring, "ada").await;
    let big = random_bytes(1, 5 * MIB);
    drive.add("/été/inner/big", &big).await;
    drive.add("/été/empty", "").await;
    drive.add(r"/été/..\..\up", "stays").await;
    drive.make_folder("/été/hollow").await.expect(201);
    drive.write("/été/C:a&b", "x").query("modified", "2001-09-09T01:46:41Z").await.expect(201);

    let (out, members) = unpack(drive.get("/zip/%C3%A9t%C3%A9")).await;
    let expected = [
        ("été", None),
        ("été/..＼..＼up", Some(b"stays".to_vec())),
        ("été/C：a&b", Some(b"x".to_vec())),
        ("été/empty", Some(Vec::new())),
        ("été/hollow", None),
        ("été/inner", None),
        ("été/inner/big", Some(big)),
    ];
    let expected = BTreeMap::from(expected.map(|(path, bytes)| (path.to_owned(), bytes)));
    assert!(members == expected, "{:?}", members.keys());
    let modified = out.path().join("été/C：a&b").metadata().unwrap().modified().unwrap();
    assert_eq!(modified, UNIX_EPOCH + Duration::from_secs(1_000_000_001));
    assert!(unpack(drive.get("/zip/")).await.1 == expected);

    let (route, selection) = ("/zip/%C3%A9t%C3%A9", "name=inner&name=C%3Aa%26b&name=inner");
    for request in [drive.get(&format!("{route}?{selection}")), drive.post(route).body(selection)] {
        assert_eq!(
            Vec::from_iter(unpack(request).await.1.keys()),
            ["C：a&b", "inner", "inner/big"]
        );
    }

    // The archive must not end properly without this file's bytes.
    ring.node(0).chunk_files().iter().for_each(|chunk| fs::remove_file(chunk).unwrap());
    assert!(drive.get(route).try_send().await.is_err());
}
