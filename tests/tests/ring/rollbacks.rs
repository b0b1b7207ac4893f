//! Data folders that are put back to an older copy, and nodes that run twice.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use ringbox_tests::{Node, Ports, Ring, User, eventually, reserve_ports};
use serde_json::Value;
use tokio::process::Child;
use walkdir::WalkDir;

use super::stock::{
    File, check_cells, check_everywhere, eager, node_in, put_cells, under_writes, wait_chunk_bytes,
};

const FILE_BYTES: usize = 50_000;

fn copy_tree(from: &Path, to: &Path) {
    for entry in WalkDir::new(from).into_iter().map(Result::unwrap) {
        let target = to.join(entry.path().strip_prefix(from).unwrap());
        match entry.file_type().is_dir() {
            true => fs::create_dir_all(target).unwrap(),
            false => drop(fs::copy(entry.path(), target).unwrap()),
        }
    }
}

/// A copy of the node's data folder as of one instant, whether or not it runs.
fn take_copy(node: &Node, label: &str) -> PathBuf {
    let (copy, is_running) = (node.data().with_extension(label), node.is_running());
    if is_running {
        node.freeze();
        wait_until_frozen(node);
    }
    copy_tree(&node.data(), &copy);
    if is_running {
        node.thaw();
    }
    copy
}

/// A thread that is in a system call stops only once it has returned.
fn wait_until_frozen(node: &Node) {
    let is_busy = |task: fs::DirEntry| {
        fs::read_to_string(task.path().join("stat")).is_ok_and(|stat| !stat.contains(") T "))
    };
    while fs::read_dir(format!("/proc/{}/task", node.pid())).unwrap().flatten().any(is_busy) {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
}

/// Kills the node, and puts back those files of the copy whose names start with `prefix`.
fn put_back(node: &Node, copy: &Path, prefix: &str) {
    node.kill();
    let chosen = |folder: &Path| {
        let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
        entries
            .filter(|it| it.file_name().to_string_lossy().starts_with(prefix))
            .collect::<Vec<_>>()
    };
    for entry in chosen(&node.data()) {
        fs::remove_dir_all(entry.path()).or_else(|_| fs::remove_file(entry.path())).unwrap();
    }
    for entry in chosen(copy) {
        let target = node.data().join(entry.file_name());
        match entry.path().is_dir() {
            true => copy_tree(&entry.path(), &target),
            false => drop(fs::copy(entry.path(), target).unwrap()),
        }
    }
}

fn keeps_old_database(node: &Node) -> bool {
    let mut names = fs::read_dir(node.data()).unwrap().map(|it| it.unwrap().file_name());
    names.any(|name| name.to_string_lossy().starts_with("meta.db.rolled-back-"))
}

pub fn has_problem(status: &Value, code: &str, node: &str) -> bool {
    let mut problems = status["problems"].as_array().into_iter().flatten();
    problems.any(|problem| problem["code"] == code && problem["node"] == node)
}

fn ids(status: &Value) -> Vec<Value> {
    status["nodes"].as_array().unwrap().iter().map(|node| node["id"].clone()).collect()
}

async fn wait_well(ring: &Ring) -> Value {
    ring.wait_status("a settled ring with no rollback", |status| {
        let is_well = |node: &Node| !has_problem(status, "rolled_back", node.name());
        status["settled"] == true && ring.nodes().iter().all(is_well)
    })
    .await
}

/// Changes every partition and adds chunks, and waits until all nodes have that.
async fn move_on(ring: &Ring, user: &User, label: &str, files: &mut Vec<File>) {
    let through = ring.running().remove(0);
    for number in 0..2 {
        files.push(File::upload(&through, user, &format!("{label}{number}"), FILE_BYTES).await);
        ring.wait_settled().await;
    }
    put_cells(&through, user, label).await;
    ring.wait_settled().await;
}

/// Waits for the status to name the rollback, and then for a new member under the old name.
async fn wait_refilled(ring: &Ring, node: &Node, old: &Value) {
    let name = node.name();
    let status = ring.wait_status("the rollback", |it| has_problem(it, "rolled_back", name)).await;
    if node_in(&status, name)["id"] == node_in(old, name)["id"] {
        assert_eq!(status["settled"], false, "{status}");
        assert_eq!(status["can_stop"], 0, "{status}");
        assert!(status["can_lose"].as_u64() <= Some(1), "{status}");
    }
    assert_ne!(node_in(&wait_well(ring).await, name)["id"], node_in(old, name)["id"]);
    assert!(!keeps_old_database(node));
}

/// A second process under a node's name, at other addresses.
struct Twin {
    process: Child,
    ports: Ports,
    log: PathBuf,
}

impl Twin {
    fn start(ring: &Ring, node: &Node, data: &Path) -> Self {
        let (ports, mut config) = (reserve_ports(), ring.config());
        let mut entries = config["nodes"].as_array_mut().unwrap().iter_mut();
        let entry = entries.find(|entry| entry["name"] == node.name()).unwrap();
        entry["peer"] = ports.address(0).to_string().into();
        entry["http"] = ports.address(1).to_string().into();
        let (file, log) = (ring.folder().join("twin.json"), ring.folder().join("twin.log"));
        fs::write(&file, config.to_string()).unwrap();
        let mut command = ring.node_command(&["run", "--name", node.name(), "--stop-with-stdin"]);
        command.arg("--config").arg(file).arg("--data").arg(data);
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(fs::File::create(&log).unwrap());
        Self { process: command.spawn().unwrap(), ports, log }
    }

    fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }
}

#[tokio::test]
async fn an_older_copy_of_a_data_folder_is_noticed_and_refilled_as_a_new_member() {
    let ring = eager(3).start().await;
    let (ada, c, mut files) = (ring.sign_up("ada").await, ring.node("c"), Vec::new());
    ring.wait_settled().await;
    assert!(c.stop().await.success());
    let copy = take_copy(&c, "old");
    c.start().await;
    move_on(&ring, &ada, "new", &mut files).await;

    // The witnesses remember through a restart of their own.
    let before = ring.status().await;
    ring.kill_all();
    put_back(&c, &copy, "");
    ring.nodes().iter().for_each(Node::spawn);
    wait_refilled(&ring, &c, &before).await;
    assert_eq!(c.chunk_bytes(), 2 * FILE_BYTES as u64);

    // The same copy once more is of a member that has been retired.
    let before = ring.status().await;
    put_back(&c, &copy, "");
    c.spawn();
    ring.wait_status("another member", |it| ids(it) != ids(&before)).await;
    wait_well(&ring).await;

    ring.node("a").kill();
    check_cells(&c, &ada, "new").await;
    put_cells(&c, &ada, "with a node down").await;
    check_everywhere(&ring, &ada, &files).await;
}

#[tokio::test]
async fn the_database_or_the_chunks_alone_are_noticed_when_they_are_put_back() {
    let ring = eager(3).start().await;
    let (ada, c, mut files) = (ring.sign_up("ada").await, ring.node("c"), Vec::new());
    for part in ["blobs", "meta"] {
        let copy = take_copy(&c, part);
        move_on(&ring, &ada, part, &mut files).await;
        let before = ring.status().await;
        put_back(&c, &copy, part);
        c.spawn();
        wait_refilled(&ring, &c, &before).await;
        assert_eq!(c.chunk_bytes(), (files.len() * FILE_BYTES) as u64);
        check_cells(&c, &ada, part).await;
    }
}

#[tokio::test]
async fn a_machine_that_is_resumed_from_the_past_with_its_memory_is_refilled() {
    let ring = eager(3).start().await;
    let (ada, c, mut files) = (ring.sign_up("ada").await, ring.node("c"), Vec::new());
    let before = ring.wait_balanced().await;

    // The frozen process is the snapshot, and a copy of its folder lives on in its place.
    c.freeze();
    wait_until_frozen(&c);
    let later = c.data().with_extension("later");
    copy_tree(&c.data(), &later);
    let mut twin = Twin::start(&ring, &c, &later);
    let address = twin.ports.address(0).to_string();
    ring.wait_status("the copy to take over", |it| node_in(it, "c")["peer"] == *address).await;
    move_on(&ring, &ada, "new", &mut files).await;
    twin.process.kill().await.unwrap();
    ring.wait_state("c", "crashed").await;

    c.thaw();
    wait_refilled(&ring, &c, &before).await;
    check_cells(&c, &ada, "new").await;
    assert_eq!(c.chunk_bytes(), 2 * FILE_BYTES as u64);
}

#[tokio::test]
async fn a_rolled_back_node_keeps_its_folder_while_the_ring_has_no_quorum_and_recover_uses_it() {
    let ring = eager(3).start().await;
    let (ada, mut files) = (ring.sign_up("ada").await, Vec::new());
    let (a, b, c) = (ring.node("a"), ring.node("b"), ring.node("c"));
    move_on(&ring, &ada, "old", &mut files).await;
    let copy = take_copy(&c, "old");
    move_on(&ring, &ada, "new", &mut files).await;
    let before = ring.status().await;
    b.kill();
    put_back(&c, &copy, "");
    c.spawn();

    // Its vote would give every partition a majority.
    let status = ring.wait_status("the rollback", |it| has_problem(it, "rolled_back", "c")).await;
    assert_eq!(status["partitions_without_quorum"], status["partitions"], "{status}");
    assert_eq!(status["can_lose"], 0, "{status}");
    a.api(&ada).put("/kv/row0/cell").body("lost").await.expect(503);
    c.anonymous().at_root("GET", "/readyz").await.expect(503);
    // It does not forget what it was told, though its witness is gone when it starts again.
    a.kill();
    c.kill();
    c.spawn();
    c.wait_listening().await;
    assert!(c.anonymous().at_root("GET", "/readyz").await.text().contains("rolled back"));
    assert!(!keeps_old_database(&c));

    // The first chunks are now only in the folder that was put back.
    let on_c: Vec<_> =
        c.chunk_files().iter().map(|it| it.file_name().unwrap().to_owned()).collect();
    let of_c = |path: &&PathBuf| on_c.iter().any(|name| path.ends_with(name));
    a.chunk_files().iter().filter(of_c).for_each(|path| fs::remove_file(path).unwrap());
    a.spawn();
    a.wait_listening().await;
    ring.recover().await.expect(0);
    assert_eq!(node_in(&wait_well(&ring).await, "c")["id"], node_in(&before, "c")["id"]);
    check_cells(&c, &ada, "new").await;
    put_cells(&c, &ada, "recovered").await;
    check_everywhere(&ring, &ada, &files).await;
}

#[tokio::test]
async fn folders_that_are_all_put_back_from_different_moments_go_on_from_the_newest() {
    let ring = eager(3).start().await;
    let (ada, mut files) = (ring.sign_up("ada").await, Vec::new());
    let before = ring.wait_settled().await;
    // First one copy is behind the two others, and then two are behind the third.
    for (round, moments) in [[&["a"][..], &["b", "c"]], [&["a", "b"], &["c"]]].iter().enumerate() {
        let mut copies = Vec::new();
        for (moment, names) in moments.iter().enumerate() {
            let label = format!("round{round}moment{moment}");
            move_on(&ring, &ada, &label, &mut files).await;
            let nodes = names.iter().map(|name| ring.node(*name));
            copies.extend(nodes.map(|node| (take_copy(&node, &label), node)));
        }
        put_cells(&ring.node("a"), &ada, "in no copy").await;
        ring.kill_all();
        copies.iter().for_each(|(copy, node)| put_back(node, copy, ""));
        ring.start_all().await;

        assert_eq!(ids(&wait_well(&ring).await), ids(&before));
        wait_chunk_bytes(&ring, 3 * files.len() * FILE_BYTES).await;
        for node in ring.nodes() {
            check_cells(&node, &ada, &format!("round{round}moment1")).await;
            assert!(!node.log().contains("set aside"), "on node {}", node.name());
        }
    }
    ring.node("c").kill();
    check_everywhere(&ring, &ada, &files).await;
    check_cells(&ring.node("a"), &ada, "round1moment1").await;
}

#[tokio::test]
async fn replicas_agree_again_after_a_rollback_whose_only_witness_was_down() {
    let ring = eager(3).start().await;
    let (ada, _) = (ring.sign_up("ada").await, ring.admin().await);
    let (a, b, c) = (ring.node("a"), ring.node("b"), ring.node("c"));
    put_cells(&a, &ada, "old").await;
    ring.wait_settled().await;
    b.kill();
    put_cells(&a, &ada, "old").await;
    let copy = take_copy(&a, "old");
    put_cells(&a, &ada, "lost").await;
    check_cells(&c, &ada, "lost").await;
    ring.kill_all();
    put_back(&a, &copy, "meta");
    [&a, &b].into_iter().for_each(Node::spawn);
    a.wait_ready().await;
    check_cells(&a, &ada, "old").await;
    a.api(&ada).put("/kv/other/cell").body("new").await.expect(200);

    c.spawn();
    c.wait_for_log("set aside").await;
    wait_well(&ring).await;
    a.kill();
    check_cells(&c, &ada, "old").await;
    assert_eq!(c.api(&ada).get("/kv/other/cell").await.expect(200).text(), "new");
}

#[tokio::test]
async fn crashes_under_writes_are_never_taken_for_rollbacks() {
    let ring = eager(3).start().await;
    let (ada, before) = (ring.sign_up("ada").await, ring.wait_settled().await);
    let crashes = async {
        for node in ring.nodes() {
            node.restart().await;
        }
        ring.kill_all();
        ring.start_all().await;
        put_cells(&ring.node("a"), &ada, "after").await;
    };
    under_writes(&ring, &ada, crashes).await;
    assert_eq!(ids(&ring.wait_settled().await), ids(&before));
    for node in ring.nodes() {
        let log = node.log();
        assert!(!log.contains("rolled back") && !log.contains("turned away"), "{log}");
    }
}

#[tokio::test]
async fn a_copy_of_a_running_node_is_turned_away_and_the_layout_stays() {
    let ring = eager(3).start().await;
    let (ada, c) = (ring.sign_up("ada").await, ring.node("c"));
    ring.wait_settled().await;
    let copy = take_copy(&c, "clone");
    let before = ring.wait_settled().await;
    let mut twin = Twin::start(&ring, &c, &copy);
    let status = ring.wait_status("the clone", |it| has_problem(it, "cloned", "c")).await;
    assert!(status["problems"].to_string().contains(&twin.ports.address(0).to_string()));
    assert!(twin.log().contains("turned away"), "{}", twin.log());

    // It takes the place of neither a peer's link that is made anew, nor a node that restarts.
    ring.node("b").restart().await;
    c.restart().await;
    put_cells(&c, &ada, "beside the clone").await;
    let status = ring.wait_settled().await;
    assert_eq!(
        (ids(&status), &status["layout_version"]),
        (ids(&before), &before["layout_version"])
    );
    assert!(has_problem(&status, "cloned", "c") && !has_problem(&status, "rolled_back", "c"));
    assert!(!twin.log().contains("set aside") && !c.log().contains("turned away"));

    twin.process.kill().await.unwrap();
    ring.wait_status("no clone", |it| !has_problem(it, "cloned", "c")).await;

    // Two copies that are alike and start together leave one of them, whichever it is.
    c.kill();
    ring.wait_state("c", "crashed").await;
    let _twin = Twin::start(&ring, &c, &take_copy(&c, "alike"));
    c.spawn();
    let is_decided = |it: &Value| has_problem(it, "cloned", "c") && it["settled"] == true;
    ring.wait_status("one of the two to stay", is_decided).await;
    put_cells(&ring.node("a"), &ada, "beside the other").await;
    let status = ring.wait_status("the same one to stay", is_decided).await;
    assert_eq!(ids(&status), ids(&before));
    assert!(
        status["layout_version"].as_u64() <= before["layout_version"].as_u64().map(|it| it + 1)
    );
}

#[tokio::test]
#[ignore = "needs release 1, which is built from git's history"]
async fn one_witness_is_enough_beside_a_node_of_release_1() {
    let ring = eager(3).build();
    let (b, c) = (ring.node("b"), ring.node("c"));
    b.run_release(Some(1));
    ring.start_all().await;
    let (ada, mut files) = (ring.sign_up("ada").await, Vec::new());
    let copy = take_copy(&c, "old");
    move_on(&ring, &ada, "new", &mut files).await;
    let before = ring.status().await;
    put_back(&c, &copy, "");
    c.spawn();
    wait_refilled(&ring, &c, &before).await;
    eventually("the chunks", || async { c.chunk_bytes() == 2 * FILE_BYTES as u64 }).await;
    ring.node("a").kill();
    check_cells(&b, &ada, "new").await;
}
