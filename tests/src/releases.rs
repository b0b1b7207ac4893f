//! Past releases: their source, taken from git's history, and their programs, built from that.
//!
//! A release is built when a test first needs it, and is kept in `releases/` in cargo's target
//! folder. If `RINGBOX_RELEASES` names a folder that has `release-N/ringbox-node` and
//! `release-N/ringbox`, those are used instead.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;
use walkdir::WalkDir;

use crate::binaries::{cargo, workspace};
use crate::network::succeed;

/// Every release with its commit. A release's number is also its feature level. Each new release
/// adds a line here, and the tests of upgrades and of compatibility then cover it too.
#[rustfmt::skip]
pub const RELEASES: &[(u32, &str)] = &[
    (1, "c20db6e5cccb1a8a0b88923caf0f35f7a8229589"),
];

/// The number that today's code will have as a release, and so the highest level that it knows.
pub const NEXT_RELEASE: u32 = RELEASES[RELEASES.len() - 1].0 + 1;

const PROGRAMS: [&str; 2] = ["ringbox", "ringbox-node"];
const PATCHES: &str = "node/patches";

/// What `cargo metadata` says of today's workspace.
static TODAY: LazyLock<Value> = LazyLock::new(|| metadata(workspace()));

/// The `ringbox-node` of a release.
pub fn release_binary(release: u32) -> PathBuf {
    programs(release).join("ringbox-node")
}

/// The `ringbox` of a release.
pub fn release_client(release: u32) -> PathBuf {
    programs(release).join("ringbox")
}

/// A folder with all the files of a release.
pub fn release_source(release: u32) -> PathBuf {
    once(release, "source", |draft| {
        let commit = commit_of(release);
        let mut is_there = Command::new("git");
        is_there.current_dir(workspace()).args(["cat-file", "-e", commit]).stderr(Stdio::null());
        assert!(
            is_there.status().expect("cannot run git").success(),
            "release {release} is commit {commit}, which is not in this copy's history. If this \
             is a shallow clone, run `git fetch --unshallow`."
        );
        let archive = draft.with_extension("tar");
        let mut pack = Command::new("git");
        succeed(pack.current_dir(workspace()).args(["archive", commit, "-o"]).arg(&archive));
        succeed(Command::new("tar").arg("-xf").arg(&archive).arg("-C").arg(draft));
        fs::remove_file(archive).unwrap();
        put_patches_where_they_are_today(draft);
    })
}

/// Release 1 has its patches at the top. Cargo shares a crate's files only if its path is the same.
fn put_patches_where_they_are_today(source: &Path) {
    if source.join("patches").exists() {
        fs::rename(source.join("patches"), source.join(PATCHES)).unwrap();
        let manifest = source.join("Cargo.toml");
        let text = fs::read_to_string(&manifest).unwrap();
        fs::write(manifest, text.replace("\"patches/", &format!("\"{PATCHES}/"))).unwrap();
    }
}

fn programs(release: u32) -> PathBuf {
    let given = env::var_os("RINGBOX_RELEASES")
        .map(|folder| Path::new(&folder).join(format!("release-{release}")))
        .filter(|folder| PROGRAMS.iter().all(|program| folder.join(program).exists()));
    given.unwrap_or_else(|| once(release, "programs", |draft| build(release, draft)))
}

/// Builds among today's intermediate files, so that the dependencies are not compiled again, but
/// into a target folder of its own, so that today's programs stay.
fn build(release: u32, into: &Path) {
    let (source, target) = (release_source(release), into.join("target"));
    let (profile, folder) =
        if cfg!(debug_assertions) { ("dev", "debug") } else { ("release", "release") };
    let mut build = cargo(&source);
    build.args(["build", "--locked", "--workspace", "--bins", "--profile", profile]);
    if cfg!(debug_assertions) {
        // There are no examples, but asking for them selects the features that `cargo test` did.
        build.arg("--examples");
    }
    build.arg("--target-dir").arg(&target);
    build.env("CARGO_BUILD_BUILD_DIR", TODAY["build_directory"].as_str().unwrap());
    build.env("CARGO_INCREMENTAL", "0");
    // Cargo names a member's files by its path inside the workspace and by its profile. Only a
    // profile that differs keeps it from taking today's crate for the release's, or the reverse.
    for member in metadata(&source)["packages"].as_array().unwrap() {
        let folder = Path::new(member["manifest_path"].as_str().unwrap()).parent().unwrap();
        if !share_if_unchanged_patch(&source, folder) {
            let (name, units) = (member["name"].as_str().unwrap(), 100 + release);
            build.arg(format!("--config=profile.{profile}.package.{name}.codegen-units={units}"));
        }
    }
    succeed(&mut build);
    for program in PROGRAMS {
        fs::copy(target.join(folder).join(program), into.join(program)).unwrap();
    }
    fs::remove_dir_all(target).unwrap();
}

/// Other people's crates depend on those in [`PATCHES`], and would be compiled again with them. So
/// a patch that is the same as today's gets today's file times, by which cargo finds it fresh.
fn share_if_unchanged_patch(source: &Path, member: &Path) -> bool {
    let inner = member.strip_prefix(source.canonicalize().unwrap()).unwrap();
    let files = |folder: &Path| -> Vec<PathBuf> {
        let walk = WalkDir::new(folder).sort_by_file_name().into_iter().flatten();
        walk.filter(|entry| entry.file_type().is_file()).map(|entry| entry.into_path()).collect()
    };
    let (old, new) = (files(member), files(&workspace().join(inner)));
    let is_shared = inner.starts_with(PATCHES)
        && old
            .iter()
            .map(|it| fs::read(it).unwrap())
            .eq(new.iter().map(|it| fs::read(it).unwrap()));
    if is_shared {
        for (old, new) in old.iter().zip(new) {
            let time = new.metadata().unwrap().modified().unwrap();
            File::open(old).unwrap().set_modified(time).unwrap();
        }
    }
    is_shared
}

/// Gives a release's folder of this name. If it is not there yet, `fill` fills a draft of it, while
/// other threads and processes that need it wait.
fn once(release: u32, name: &str, fill: impl FnOnce(&Path)) -> PathBuf {
    let target = Path::new(TODAY["target_directory"].as_str().unwrap());
    let folder = target.join("releases").join(commit_of(release)).join(name);
    fs::create_dir_all(folder.parent().unwrap()).unwrap();
    let lock = File::create(folder.with_extension("lock")).unwrap();
    lock.lock().unwrap();
    if !folder.exists() {
        let draft = folder.with_extension("draft");
        if draft.exists() {
            fs::remove_dir_all(&draft).unwrap();
        }
        fs::create_dir(&draft).unwrap();
        fill(&draft);
        fs::rename(draft, &folder).unwrap();
    }
    folder
}

fn commit_of(release: u32) -> &'static str {
    let listed = RELEASES.iter().find(|(number, _)| *number == release);
    listed.unwrap_or_else(|| panic!("release {release} is not listed")).1
}

fn metadata(workspace: &Path) -> Value {
    let mut ask = cargo(workspace);
    let output = ask.args(["metadata", "--no-deps", "--format-version=1"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}
