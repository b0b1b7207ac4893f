//! Random changes through three nodes, checked against a plain model of the tree, the trash,
//! versions and the quota. `RINGBOX_SEED` runs other sequences than the usual ones.

use std::collections::BTreeMap;

use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use ringbox_tests::{Reply, Ring, eventually, random_bytes};
use serde_json::json;

use super::client::{Drive, each, route, text};

const QUOTA: usize = 300 << 10;
const SEQUENCES: u64 = 4;
const STEPS: usize = 200;

/// A file's contents, the present one last; nothing for a folder.
type History = Vec<Vec<u8>>;
/// By path. The root is not in it.
type Tree = BTreeMap<String, History>;
/// A refusal's status.
type Outcome<T> = Result<T, u16>;

#[derive(Clone, Default)]
struct Model {
    tree: Tree,
    /// Where each item was, and all of it by the rest of the path. Oldest first.
    trash: Vec<(String, Tree)>,
}

#[derive(Debug)]
enum Step {
    Put { path: String, seed: u64, size: usize },
    MakeFolder { path: String },
    Transfer { from: String, to: String, copy: bool, overwrite: bool },
    Delete { path: String, recursive: bool, permanent: bool },
    RestoreNewest,
    RestoreOldestVersion { path: String },
    EmptyTrash,
    DeleteVersions,
}

fn contains(outer: &str, inner: &str) -> bool {
    inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

fn require(holds: bool, status: u16) -> Outcome<()> {
    if holds { Ok(()) } else { Err(status) }
}

impl Model {
    fn used(&self) -> usize {
        let trees = self.trash.iter().map(|(_, tree)| tree).chain([&self.tree]);
        trees.flat_map(Tree::values).flatten().map(Vec::len).sum()
    }

    fn subtree(&self, path: &str) -> Outcome<Tree> {
        require(self.tree.contains_key(path), 404)?;
        let under = self.tree.iter().filter(|(other, _)| contains(path, other));
        Ok(under
            .map(|(other, history)| (other[path.len()..].to_owned(), history.clone()))
            .collect())
    }

    fn take(&mut self, path: &str) -> Outcome<Tree> {
        let taken = self.subtree(path)?;
        self.tree.retain(|other, _| !contains(path, other));
        Ok(taken)
    }

    fn place(&mut self, path: &str, subtree: Tree) -> Outcome<()> {
        require(!self.tree.contains_key(path), 409)?;
        for (end, _) in path.match_indices('/').skip(1) {
            require(self.tree.entry(path[..end].to_owned()).or_default().is_empty(), 409)?;
        }
        self.tree
            .extend(subtree.into_iter().map(|(rest, history)| (format!("{path}{rest}"), history)));
        Ok(())
    }

    fn replace(history: &mut History, bytes: Vec<u8>) {
        history.retain(|version| !version.is_empty());
        history.push(bytes);
    }

    /// The status of a step that succeeds. A refused one leaves the model unfit for use.
    fn apply(&mut self, step: &Step) -> Outcome<u16> {
        let alone = |history| Tree::from([(String::new(), history)]);
        let status = match step {
            Step::Put { path, seed, size } => match self.tree.get_mut(path) {
                Some(history) => {
                    require(!history.is_empty(), 409)?;
                    Self::replace(history, random_bytes(*seed, *size));
                    200
                }
                None => self.place(path, alone(vec![random_bytes(*seed, *size)])).map(|()| 201)?,
            },
            Step::MakeFolder { path } => self.place(path, alone(Vec::new())).map(|()| 201)?,
            Step::Transfer { from, to, copy, overwrite } => {
                let mut moved = if *copy { self.subtree(from)? } else { self.take(from)? };
                require(!contains(from, to) && !contains(to, from), 409)?;
                let (parent, _) = to.rsplit_once('/').unwrap();
                require(*copy || parent.is_empty() || self.tree.contains_key(parent), 409)?;
                if *overwrite && let Ok(replaced) = self.take(to) {
                    self.trash.push((to.clone(), replaced));
                }
                for history in moved.values_mut().filter(|_| *copy) {
                    history.drain(..history.len().saturating_sub(1));
                }
                self.place(to, moved).map(|()| if *copy { 201 } else { 200 })?
            }
            Step::Delete { path, recursive, permanent } => {
                let deleted = self.take(path)?;
                require(*recursive || deleted.len() == 1, 409)?;
                self.trash.extend((!permanent).then(|| (path.clone(), deleted)));
                204
            }
            Step::RestoreNewest => {
                let (path, item) = self.trash.pop().ok_or(404_u16)?;
                self.place(&path, item).map(|()| 200)?
            }
            Step::RestoreOldestVersion { path } => {
                let history = self.tree.get_mut(path).ok_or(404_u16)?;
                require(!history.is_empty(), 409)?;
                require(history.len() > 1, 404)?;
                let oldest = history.remove(0);
                Self::replace(history, oldest);
                200
            }
            Step::EmptyTrash => {
                self.trash.clear();
                204
            }
            Step::DeleteVersions => {
                let trees = self.trash.iter_mut().map(|(_, tree)| tree).chain([&mut self.tree]);
                for history in trees.flat_map(Tree::values_mut) {
                    history.drain(..history.len().saturating_sub(1));
                }
                204
            }
        };
        require(self.used() <= QUOTA, 507).map(|()| status)
    }

    fn any_path(&self, random: &mut StdRng, likely_there: f64) -> String {
        let paths: Vec<_> = self.tree.keys().collect();
        match paths.choose(random) {
            Some(path) if random.random_bool(likely_there) => (*path).clone(),
            _ => (0..random.random_range(1..4))
                .map(|_| *["/a", "/A", "/ab", "/é"].choose(random).unwrap())
                .collect(),
        }
    }

    fn any_step(&self, random: &mut StdRng) -> Step {
        let (path, to) = (self.any_path(random, 0.9), self.any_path(random, 0.2));
        let (one, other) = random.random();
        let (seed, size) =
            (random.random(), *[0, 10, 9000, 20_000, 50_000].choose(random).unwrap());
        match random.random_range(0..40) {
            0..8 => Step::Put { path: to, seed, size },
            8..15 => Step::Put { path, seed, size },
            15..17 => Step::MakeFolder { path: to },
            17..27 => Step::Transfer { from: path, to, copy: one, overwrite: other },
            27..32 => Step::Delete { path, recursive: one, permanent: other },
            32..35 => Step::RestoreNewest,
            35..38 => Step::RestoreOldestVersion { path },
            38 => Step::EmptyTrash,
            _ => Step::DeleteVersions,
        }
    }
}

async fn send(drive: &Drive, step: &Step) -> Reply {
    let request = match step {
        Step::Put { path, seed, size } => drive.write(path, random_bytes(*seed, *size)),
        Step::MakeFolder { path } => drive.make_folder(path),
        Step::Transfer { from, to, copy, overwrite } => {
            let body = json!({"from": from, "to": to, "overwrite": overwrite});
            drive.post(if *copy { "/copy" } else { "/move" }).json(body)
        }
        Step::Delete { path, recursive, permanent } => drive
            .delete(&route("files", path))
            .query("recursive", recursive)
            .query("permanent", permanent),
        Step::RestoreNewest => {
            drive.restore(drive.json_at("/trash").await["items"][0]["id"].as_str().unwrap_or("0"))
        }
        Step::RestoreOldestVersion { path } => {
            let listed = drive.get(&route("versions", path)).await.json();
            let oldest = listed["versions"].as_array().and_then(|versions| versions.last());
            let version = oldest.map_or("0".to_owned(), |version| text(&version["id"]));
            drive.post(&route("versions", path)).json(json!({"version": version}))
        }
        Step::EmptyTrash => drive.delete("/trash"),
        Step::DeleteVersions => drive.delete("/versions"),
    };
    request.await
}

/// Reads the whole drive, listing by size so that the indexes are checked too.
async fn read_tree(drive: &Drive) -> Tree {
    let (mut tree, mut folders) = (Tree::new(), vec![String::new()]);
    while let Some(folder) = folders.pop() {
        let listing = drive.json_at(&format!("{}?sort=size", route("list", &folder))).await;
        for entry in listing["entries"].as_array().unwrap() {
            let (path, mut history) = (format!("{folder}/{}", text(&entry["name"])), Vec::new());
            if entry["kind"] == "folder" {
                folders.push(path.clone());
            } else {
                for version in drive.versions(&path).await.iter().rev() {
                    history.push(
                        drive.read(&path).query("version", version).await.expect(200).body.into(),
                    );
                }
                history.push(drive.read(&path).await.expect(200).body.into());
            }
            assert!(tree.insert(path, history).is_none(), "listed twice: {entry}");
        }
    }
    tree
}

async fn run_sequence(ring: &Ring, seed: u64) {
    let drive = Drive::new(ring, &format!("seed-{seed}")).await;
    let drives: Vec<_> = ring.nodes().iter().map(|node| drive.through(node)).collect();
    let (mut model, mut random) = (Model::default(), StdRng::seed_from_u64(seed));
    for number in 1..=STEPS {
        let (step, drive) = (model.any_step(&mut random), drives.choose(&mut random).unwrap());
        let (reply, mut next) = (send(drive, &step).await, model.clone());
        let expected = next.apply(&step).inspect(|_| model = next).unwrap_or_else(|status| status);
        assert_eq!(reply.status, expected, "seed {seed}, step {number}: {step:?}: {reply:?}");
        drive.wait_until_used(model.used()).await;
        if number % 50 == 0 {
            assert!(read_tree(drive).await == model.tree, "seed {seed}, step {number}");
            let trashed = model.trash.iter().rev().map(|(path, _)| path.clone());
            assert_eq!(
                each(&drive.json_at("/trash").await["items"], "path"),
                Vec::from_iter(trashed)
            );
        }
    }
    for name in drive.names("/").await {
        drive.discard(&format!("/{name}")).await;
    }
    drive.delete("/trash").await.expect(204);
    drive.wait_until_used(0).await;
}

#[tokio::test]
async fn random_changes_agree_with_the_model_and_leave_nothing_behind() {
    let first: u64 = std::env::var("RINGBOX_SEED").map_or(0, |seed| seed.parse().unwrap());
    let ring = Ring::builder(3).set("drive.quota", "300KiB").set("storage.sweep_every", "200ms");
    let ring = ring.start().await;
    join_all((first..first + SEQUENCES).map(|seed| run_sequence(&ring, seed))).await;
    eventually("every chunk to be freed", || async { ring.chunk_bytes() == 0 }).await;
}
