//! The drive as a whole: what a walk from its root finds, against what its row holds.

use ringbox_tests::Api;

use super::copies::{cells_of, rows_of};
use crate::faults::rig::{Rig, get_json, get_list};

/// Every path, with its size if it is a file.
pub async fn walk(api: &Api) -> Result<Vec<(String, Option<u64>)>, String> {
    let (mut entries, mut folders) = (Vec::new(), vec![String::new()]);
    while let Some(folder) = folders.pop() {
        let route = format!("/list/{}", folder.trim_start_matches('/'));
        for entry in get_list(api, &route, &[], "entries").await? {
            let path = format!("{folder}/{}", entry["name"].as_str().unwrap());
            let size = entry["size"].as_u64().filter(|_| entry["kind"] == "file");
            folders.extend(size.is_none().then(|| path.clone()));
            entries.push((path, size));
        }
    }
    Ok(entries)
}

/// For a drive with an empty trash. An entry in a cycle, or whose folder is gone, would have a cell
/// that no walk reaches. Gives the number of entries.
pub async fn adds_up(rig: &Rig, api: &Api) -> Result<usize, String> {
    let entries = walk(api).await?;
    let sizes: Vec<_> = entries.iter().filter_map(|(_, size)| *size).collect();
    let (bytes, usage) = (sizes.iter().sum::<u64>(), get_json(api, "/usage", &[]).await?);
    if usage["used"] != bytes {
        return Err(format!("the files have {bytes} bytes, and the quota counts {usage}"));
    }
    let (admin, rows) = (rig.admin_api(), rows_of(rig).await?);
    let (row, holders) =
        rows.iter().find(|it| it.0.starts_with("drive/")).ok_or("no drive's row")?;
    let cells = cells_of(&admin, &holders[0], row).await?;
    // The columns are those of `node/services/src/drive/columns.rs`.
    for (letter, reached) in [(b'e', entries.len()), (b'c', sizes.len())] {
        let start = format!("{letter:02x}");
        let stored = cells.iter().filter(|it| it["column"].as_str().unwrap().starts_with(&start));
        let (stored, letter) = (stored.count(), char::from(letter));
        if stored != reached {
            return Err(format!(
                "the drive has {stored} cells `{letter}`, and a walk finds {reached}"
            ));
        }
    }
    Ok(entries.len())
}

pub async fn delete_all(api: &Api) -> Result<(), String> {
    for entry in get_list(api, "/list/", &[], "entries").await? {
        let delete = api.delete(&format!("/files/{}", entry["name"].as_str().unwrap()));
        match delete.query("recursive", true).query("permanent", true).try_send().await {
            Ok(reply) if reply.status == 204 => {}
            other => return Err(format!("cannot delete: {other:?}")),
        }
    }
    Ok(())
}

pub async fn empty_trash(api: &Api) -> Result<(), String> {
    match api.delete("/trash").try_send().await {
        Ok(reply) if reply.status == 204 => Ok(()),
        other => Err(format!("cannot empty the trash: {other:?}")),
    }
}
