//! Clients that move a fixed set of folders into each other, and copy them and delete the copies.
//!
//! Whatever is moved, each folder must stay in the tree once, with its one file.

use std::cell::Cell;
use std::ops::RangeInclusive;

use rand::RngExt;
use rand::seq::IndexedRandom;
use ringbox_tests::Api;
use serde_json::json;

use super::{Desk, Ended, bytes_of};
use crate::faults::rig::get_list;

const FOLDERS: usize = 6;
const LEAF_BYTES: usize = 20_000;
const TRASHED: &str = "/trashed";

pub struct Folders {
    copies: Cell<u64>,
}

impl Folders {
    /// Also puts a file in the trash, from which no wrong clock may take it.
    pub(super) async fn plant(api: &Api) -> Self {
        let leaves = (0..FOLDERS).map(|number| format!("/tree/folder{number}/leaf"));
        for path in leaves.chain([TRASHED.to_owned()]) {
            api.put(&format!("/files{path}")).body(bytes_of(0, LEAF_BYTES)).await.expect(201);
        }
        api.delete(&format!("/files{TRASHED}")).await.expect(204);
        for path in ["/copies", "/registers"] {
            api.post("/folders").json(json!({"path": path})).await.expect(201);
        }
        Self { copies: Cell::new(0) }
    }

    pub(super) async fn take_turn(&self, desk: &mut Desk<'_>) {
        let search = desk.api.get("/search").query("q", "folder").query("in", "/tree");
        let Ended::Answered(found) = desk.send("folder search", search, &[200]).await else {
            return;
        };
        let found = found.json();
        let paths =
            found["entries"].as_array().unwrap().iter().map(|it| it["path"].as_str().unwrap());
        let paths: Vec<_> = paths.collect();
        let Some([one, other]) = paths.sample_array(&mut desk.random) else { return };
        match desk.random.random_range(0..6) {
            0..3 => {
                // Each would be right alone, and both together would make a cycle.
                let members = desk.rig.members();
                let far = Desk::new(desk.rig, members.choose(&mut desk.random).unwrap(), 0);
                tokio::join!(move_into(desk, one, other), move_into(&far, other, one));
            }
            3 => move_into(desk, one, "/tree").await,
            4 => {
                let to = format!("/copies/copy{}", self.copies.replace(self.copies.get() + 1));
                let copy = desk.api.post("/copy").json(json!({"from": one, "to": to}));
                desk.send("folder copy", copy, &[201, 404]).await;
            }
            _ => delete_copies(desk).await,
        }
    }

    /// `entries` are the drive's paths, each with its size if it is a file. `trashed` is how many
    /// files other clients have put in the trash.
    pub async fn check(
        &self,
        api: &Api,
        entries: &[(String, Option<u64>)],
        trashed: RangeInclusive<usize>,
    ) -> Result<(), String> {
        for name in (0..FOLDERS).map(|number| format!("/folder{number}")) {
            let places =
                entries.iter().filter(|it| it.0.starts_with("/tree/") && it.0.ends_with(&name));
            let places: Vec<_> = places.collect();
            if places.len() != 1 {
                return Err(format!("the tree has {name} at {places:?}"));
            }
        }
        let is_inner = |path: &str| path.starts_with("/tree/") || path.starts_with("/copies/");
        for (folder, _) in entries.iter().filter(|(path, size)| size.is_none() && is_inner(path)) {
            match api.get(&format!("/files{folder}/leaf")).try_send().await {
                Ok(reply) if reply.body == bytes_of(0, LEAF_BYTES) => {}
                other => return Err(format!("{folder} has lost its file: {other:?}")),
            }
        }
        let items = get_list(api, "/trash", &[], "items").await?;
        let (planted, others): (Vec<_>, Vec<_>) =
            items.iter().partition(|it| it["path"] == TRASHED);
        if planted.len() != 1 || !trashed.contains(&others.len()) {
            let (planted, others) = (planted.len(), others.len());
            return Err(format!(
                "the trash has {TRASHED} {planted} times, and {others} of {trashed:?} others"
            ));
        }
        Ok(())
    }
}

async fn move_into(desk: &Desk<'_>, from: &str, folder: &str) {
    let to = format!("{folder}/{}", from.rsplit('/').next().unwrap());
    if to != from {
        let request = desk.api.post("/move").json(json!({"from": from, "to": to}));
        desk.send("folder move", request, &[200, 404, 409]).await;
    }
}

/// All but the first two in the listing, which so leaves some for the check.
async fn delete_copies(desk: &Desk<'_>) {
    let list = desk.api.get("/list/copies").query("limit", 6);
    let Ended::Answered(listing) = desk.send("folder list", list, &[200]).await else { return };
    for entry in listing.json()["entries"].as_array().unwrap().iter().skip(2) {
        let delete = desk.api.delete(&format!("/files/copies/{}", entry["name"].as_str().unwrap()));
        let delete = delete.query("recursive", true).query("permanent", true);
        desk.send("folder delete", delete, &[204, 404]).await;
    }
}
