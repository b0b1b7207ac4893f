//! Drives that are large enough to be searched by the index of names, and to be purged many folders
//! at a time.

use std::path::Path;

use ringbox_tests::{Api, Ring, encode_path, eventually, run};
use serde_json::{Value, json};
use tokio::process::Command;

use super::client::{each, text};

async fn transfer(api: &Api, route: &str, from: &str, to: &str) {
    let reply = api.post(route).json(json!({"from": from, "to": to})).await;
    assert!(matches!(reply.status, 200 | 201), "{reply:?}");
}

/// Makes `/tree` a tree of 512 folders, each with a file of one byte.
async fn grow_tree(api: &Api) {
    api.put("/files/tree/leaf.dat").body("x").await.expect(201);
    for level in 0..9 {
        transfer(api, "/copy", "/tree", "/twin").await;
        transfer(api, "/move", "/twin", &format!("/tree/{level}")).await;
    }
}

/// The first cells of the only drive of a ring of one.
async fn first_cells(ring: &Ring, admin: &Api) -> Vec<Value> {
    let node = format!("/admin/nodes/{}", ring.node(0).name());
    let held = admin.get(&format!("{node}/partitions")).await.expect(200).json();
    for held in held["partitions"].as_array().unwrap() {
        let rows = admin.get(&format!("{node}/partitions/{}", held["partition"])).await;
        let rows = rows.expect(200).json();
        let mut rows = rows["rows"].as_array().unwrap().iter().map(text);
        if let Some(row) = rows.find(|row| row.starts_with("drive/")) {
            let cells = admin.get(&format!("{node}/cells")).query("row", row).await;
            return cells.expect(200).json()["cells"].as_array().unwrap().clone();
        }
    }
    panic!("the node holds no drive")
}

/// The paths on all pages.
async fn found(api: &Api, route: &str, key: &str, value: &str) -> Vec<String> {
    let list = if route == "/find" { "matches" } else { "entries" };
    let (mut paths, mut after) = (Vec::new(), String::new());
    loop {
        let request = api.get(route).query(key, value).query("limit", 200).query("after", &after);
        let page = request.await.expect(200).json();
        paths.extend(each(&page[list], "path"));
        let Some(next) = page["next"].as_str() else { return paths };
        next.clone_into(&mut after);
    }
}

#[tokio::test]
async fn the_index_of_names_takes_in_what_format_1_stored_and_follows_every_change() {
    let ring = Ring::start(1).await;
    let backup = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/format-1/backup");
    run(Command::new("cp").arg("-r").arg(backup).arg(ring.folder()), b"").await.expect(0);
    run(&mut ring.node_command(&["restore", "backup"]), b"").await.expect(0);
    let node = ring.node(0);
    let ada = node.anonymous().log_in("ada", "a password of format one").await;
    let said = run(&mut ring.node_command(&["reset-admin", "--data", "data/a"]), b"").await;
    let said = said.expect(0).stdout;
    let password = said.lines().next().unwrap().rsplit(' ').next().unwrap();
    let (api, admin) =
        (node.api(&ada), node.api(&node.anonymous().log_in("admin", password).await));
    grow_tree(&api).await;

    eventually("the index of names to be complete", || async {
        assert_eq!(found(&api, "/search", "q", "INLINE").await, ["/notes/inline.txt"]);
        let cells = first_cells(&ring, &admin).await;
        cells.iter().any(|cell| cell["column"] == "#names" && cell["size"] == 0)
    })
    .await;

    let new = "/notes/ΟΔΟΣ Été 東京 [1].txt";
    api.put(&format!("/files{}", encode_path(new))).body("new").await.expect(201);
    for (route, key, value, paths) in [
        ("/search", "q", "nlin", &["/notes/inline.txt"][..]),
        ("/search", "q", "ote", &["/notes"]),
        ("/search", "q", "éTÉ οδος", &[new]),
        ("/search", "q", "京", &[new]),
        ("/search", "q", "ete οδός", &[new]),
        ("/search", "q", "inline chunk", &[]),
        ("/find", "name", "ΟΔΟΣ Été 東京 [1].txt", &[new]),
        ("/find", "name", "{chunk,inline}.t?t", &["/notes/chunk.txt", "/notes/inline.txt"]),
        ("/find", "name", "*n[ek].txt", &["/notes/chunk.txt", "/notes/inline.txt"]),
        ("/find", "name", "Inline*", &[]),
    ] {
        assert_eq!(found(&api, route, key, value).await, paths, "{value}");
    }
    assert_eq!(found(&api, "/find", "name", "leaf*").await.len(), 512);

    transfer(&api, "/move", "/notes/inline.txt", "/notes/walrus.txt").await;
    transfer(&api, "/copy", "/notes", "/copied").await;
    let trashed = api.delete("/files/notes").query("recursive", true).await.expect(204);
    assert!(found(&api, "/search", "q", "inline").await.is_empty());
    assert_eq!(found(&api, "/search", "q", "walrus").await, ["/copied/walrus.txt"]);
    let item = trashed.header("ringbox-trash-id").unwrap();
    api.post(&format!("/trash/{item}/restore")).await.expect(200);
    node.restart().await;
    let api = node.api(&ada);
    let both = ["/copied/walrus.txt", "/notes/walrus.txt"];
    assert_eq!(found(&api, "/search", "q", "walrus").await, both);
}

#[tokio::test]
async fn a_tree_is_purged_in_far_fewer_writes_than_it_has_folders_and_leaves_only_counters_and_the_log()
 {
    let ring = Ring::start(1).await;
    let api = ring.node(0).api(&ring.sign_up("ada").await);
    let admin = ring.node(0).api(&ring.admin().await);
    grow_tree(&api).await;
    api.put("/files/tree/3/leaf.dat").body("with a version").await.expect(200);
    let used_version = |cells: &[Value]| {
        let used = cells.iter().find(|cell| cell["column"] == "#used").unwrap();
        used["version"].as_u64().unwrap()
    };
    let before = used_version(&first_cells(&ring, &admin).await);

    api.delete("/files/tree?recursive=true&permanent=true").await.expect(204);
    let left = eventually("the purge to end", || async {
        let cells = first_cells(&ring, &admin).await;
        let is_kept = |cell: &Value| text(&cell["column"]).starts_with(['#', 'j']);
        // A full page could hide other columns behind the log's.
        (cells.len() < 100 && cells.iter().all(is_kept)).then_some(cells)
    })
    .await;
    assert_eq!(api.get("/usage").await.expect(200).json()["used"], 0);
    let writes = used_version(&left) - before;
    assert!(writes < 128, "512 folders took {writes} writes");
}
