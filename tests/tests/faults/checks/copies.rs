//! What each node has on its own disk, against what the others have.

use std::collections::BTreeMap;

use futures_util::{StreamExt, TryStreamExt, stream};
use ringbox_tests::{Api, DEADLINE};
use serde_json::Value;

use super::READS_AT_ONCE;
use crate::faults::rig::{Rig, get_list, persist};

pub const COPIES: usize = 3;

async fn list_of(admin: &Api, node: &str, what: &str, field: &str) -> Result<Vec<Value>, String> {
    get_list(admin, &format!("/admin/nodes/{node}/{what}"), &[], field).await
}

/// Each partition's number, with the nodes that have a replica of it.
async fn holders(rig: &Rig) -> Result<BTreeMap<u64, Vec<String>>, String> {
    let (admin, mut holders) = (rig.admin_api(), BTreeMap::<_, Vec<_>>::new());
    for node in rig.members().iter().map(|machine| machine.name()) {
        for replica in list_of(&admin, node, "partitions", "partitions").await? {
            holders
                .entry(replica["partition"].as_u64().unwrap())
                .or_default()
                .push(node.to_owned());
        }
    }
    Ok(holders)
}

/// Each row, with the nodes that have it.
pub async fn rows_of(rig: &Rig) -> Result<BTreeMap<String, Vec<String>>, String> {
    let (admin, mut rows) = (rig.admin_api(), BTreeMap::<_, Vec<_>>::new());
    for (partition, nodes) in holders(rig).await? {
        for node in nodes {
            for row in list_of(&admin, &node, &format!("partitions/{partition}"), "rows").await? {
                rows.entry(row.as_str().unwrap().to_owned()).or_default().push(node.clone());
            }
        }
    }
    Ok(rows)
}

/// Each with its column in hex, its version, its size and the first 4 KiB of its value.
pub async fn cells_of(admin: &Api, node: &str, row: &str) -> Result<Vec<Value>, String> {
    let route = format!("/admin/nodes/{node}/cells");
    get_list(admin, &route, &[("row", row), ("format", "hex")], "cells").await
}

/// Gives the number of cells.
pub async fn replicas_agree(rig: &Rig) -> Result<usize, String> {
    const AUDIT: &str = "audit";
    let (admin, rows) = (rig.admin_api(), rows_of(rig).await?);
    // Each of these reads is audited, so that row is compared as far as it went before them.
    let mut audited = None;
    for node in rows.get(AUDIT).into_iter().flatten().take(1) {
        let cells = cells_of(&admin, node, AUDIT).await?;
        audited = cells.iter().map(|cell| cell["version"].as_u64().unwrap()).max();
    }
    let compare = async |(row, nodes): (String, Vec<String>)| {
        if nodes.len() != COPIES {
            return Err(format!("the row {row} is on {nodes:?}"));
        }
        let read = async |node: &str| {
            let mut cells = cells_of(&admin, node, &row).await?;
            cells.retain(|cell| row != AUDIT || cell["version"].as_u64() <= audited);
            Ok::<_, String>(cells)
        };
        let first = read(&nodes[0]).await?;
        for node in &nodes[1..] {
            let cells = read(node).await?;
            if cells != first {
                let pair = cells.iter().zip(&first).find(|(one, other)| one != other);
                return Err(format!("{node} and {} differ in the row {row}: {pair:?}", nodes[0]));
            }
        }
        Ok(first.len())
    };
    let mut rows = Vec::from_iter(rows);
    rows.sort_by_key(|(row, _)| row == AUDIT);
    let counts = stream::iter(rows).map(compare).buffer_unordered(READS_AT_ONCE);
    counts.try_fold(0, async |sum, count| Ok(sum + count)).await
}

/// Each chunk that a node lists has a sound file on its partition's holders, and is listed nowhere
/// else. Gives the number of chunks.
pub async fn chunks_are_in_place(rig: &Rig) -> Result<usize, String> {
    let (admin, holders) = (rig.admin_api(), holders(rig).await?);
    let mut places = BTreeMap::<_, Vec<_>>::new();
    for machine in rig.members() {
        let listed = list_of(&admin, machine.name(), "chunks", "chunks").await?;
        let files = machine.disk.borrow().chunk_files();
        let by_id = files.iter().filter_map(|(path, hash)| Some((path.split_once('.')?.1, hash)));
        let hashes: BTreeMap<_, _> = by_id.collect();
        for chunk in listed {
            let id = format!("{}.{}", chunk["blob"].as_str().unwrap(), chunk["index"]);
            if hashes.get(&id[..]).is_none_or(|hash| chunk["hash"] != hash[..]) {
                return Err(format!("node {} has no sound file of {chunk}", machine.name()));
            }
            let key = (chunk["partition"].as_u64().unwrap(), id);
            places.entry(key).or_default().push(machine.name().to_owned());
        }
    }
    match places.iter().find(|((partition, _), nodes)| holders.get(partition) != Some(nodes)) {
        Some((chunk, nodes)) => Err(format!("the chunk {chunk:?} is on {nodes:?}: {holders:?}")),
        None => Ok(places.len()),
    }
}

pub async fn no_chunk_is_listed(rig: &Rig) -> Result<(), String> {
    for node in rig.members().iter().map(|machine| machine.name()) {
        if let left @ [first, ..] = &list_of(&rig.admin_api(), node, "chunks", "chunks").await?[..]
        {
            return Err(format!("node {node} has leaked {} chunks, such as {first}", left.len()));
        }
    }
    Ok(())
}

/// A crash can leave a file that its node has not listed, which only a scrub looks for. Gives how
/// many there were.
pub async fn scrub_leaves_no_file(rig: &Rig) -> Result<usize, String> {
    let files = || -> Vec<_> {
        rig.members().iter().flat_map(|machine| machine.disk.borrow().chunk_files()).collect()
    };
    let strays = files().len();
    let order = async || match rig.admin_api().post("/admin/scrub").try_send().await {
        Ok(reply) if reply.status == 202 => Ok(()),
        other => Err(format!("cannot order a scrub: {other:?}")),
    };
    persist(DEADLINE, order).await?;
    let is_clean = async || match &files()[..] {
        [] => Ok(strays),
        left => Err(format!("{} chunk files are leaked, such as {}", left.len(), left[0].0)),
    };
    persist(DEADLINE, is_clean).await
}
