//! A backup's snapshots: listing them, adding one, and pruning.
//!
//! The newest one's index is `index`, and each older one's is in `snapshots/`. Every index has a copy.
//! Objects are synced before the index that names them, and deleted only after the last index that
//! did, so a backup that is cut off leaves all those before it whole.

use std::collections::{BTreeSet, HashSet};

use bytes::Bytes;
use jiff::Timestamp;
use prost::Message;
use ringbox_proto::pb::backup::{Index, Piece};
use ringbox_proto::pb::raft::StoredCell;
use ringbox_ring::Level;

use super::Repository;
use super::place::DRAFT;
use super::repository::OBJECTS;
use crate::blobs::chunks_of;
use crate::{Error, Result};

const NEWEST: &str = "index";
const OLDER: &str = "snapshots";
const COPY: &str = ".copy";
const SUBJECT: Bytes = Bytes::from_static(b"index");

/// Which snapshots outlast a backup. Both are counts, so no jump of a clock prunes them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keep {
    pub newest: u32,
    /// The last snapshot of each of so many months, counting only months that have one.
    pub months: u32,
}

/// The ring at one time.
#[derive(Clone)]
pub struct Snapshot {
    pub(super) backup: Repository,
    pub(super) index: Index,
    /// A line for each copy of the index that is damaged.
    pub(super) damage: Vec<String>,
}

impl Snapshot {
    pub fn id(&self) -> String {
        format!("{}-{}", self.time().strftime("%Y%m%d-%H%M%S"), self.index.number)
    }

    /// When its backup began.
    pub fn time(&self) -> Timestamp {
        Timestamp::from_millisecond(self.index.taken_ms).unwrap_or_default()
    }
}

impl Keep {
    /// For each of these months of snapshots, oldest first, whether its snapshot stays.
    fn choose(self, months: &[String]) -> Vec<bool> {
        let mut seen = BTreeSet::new();
        let stays = months.iter().rev().zip(0..).map(|(month, age)| {
            let ends_a_month = seen.insert(month) && seen.len() <= self.months as usize;
            age < self.newest.max(1) || ends_a_month
        });
        stays.collect::<Vec<_>>().into_iter().rev().collect()
    }
}

impl Repository {
    /// Oldest first.
    pub async fn snapshots(&self) -> Result<Vec<Snapshot>> {
        match self.read_indexes().await? {
            (snapshots, lost) if snapshots.is_empty() && !lost.is_empty() => {
                Err(Error::Invalid(lost.join(", and ")))
            }
            (snapshots, _) => Ok(snapshots),
        }
    }

    /// The snapshot of this id, or the last one up to this day or instant, or else the newest.
    pub async fn snapshot(&self, wanted: Option<&str>) -> Result<Snapshot> {
        let ((all, lost), shown) = (self.read_indexes().await?, self.show());
        let Some(wanted) = wanted else {
            // The one whose index is lost may be the newest, so no other stands in unasked.
            if lost.iter().any(|line| line.starts_with(&self.place.show(NEWEST))) {
                return Err(Error::Invalid(lost.join(", and ")));
            }
            let unfinished = || Error::Invalid(format!("no backup has been finished in {shown}"));
            return all.into_iter().next_back().ok_or_else(unfinished);
        };
        let end_of_day = || format!("{wanted}T23:59:59.999Z").parse().ok();
        let until: Option<Timestamp> = wanted.parse().ok().or_else(end_of_day);
        let found = all.into_iter().rfind(|it| it.id() == wanted || Some(it.time()) <= until);
        found.ok_or_else(|| {
            Error::Invalid(format!(
                "{shown} has no snapshot {wanted}; `ringbox-node backups` lists those that it has"
            ))
        })
    }

    /// The snapshots, and a line for each file of an index that has no sound copy.
    pub(super) async fn read_indexes(&self) -> Result<(Vec<Snapshot>, Vec<String>)> {
        let older = self.list(OLDER).await?.into_iter().filter(|name| is_index(name));
        let names = BTreeSet::from_iter(older.map(|name| name.trim_end_matches(COPY).to_owned()));
        let (mut snapshots, mut lost) = (Vec::new(), Vec::new());
        for name in [NEWEST].into_iter().chain(names.iter().map(String::as_str)) {
            match self.read_index(name).await? {
                (Some(index), damage) => {
                    snapshots.push(Snapshot { backup: self.clone(), index, damage })
                }
                (None, damage) => lost.extend(damage),
            }
        }
        snapshots.sort_by_key(|it| (it.index.number, it.index.taken_ms));
        snapshots.dedup_by_key(|it| it.id());
        Ok((snapshots, lost))
    }

    pub(super) async fn newest_index(&self) -> Result<Option<Index>> {
        Ok(self.read_index(NEWEST).await?.0)
    }

    async fn read_index(&self, name: &str) -> Result<(Option<Index>, Vec<String>)> {
        let is_right = |bytes: &[u8]| {
            let split = bytes.split_last_chunk::<{ blake3::OUT_LEN }>();
            split.is_some_and(|(body, hash)| blake3::hash(body) == *hash)
        };
        let (mut index, mut damage) = (None, Vec::new());
        for name in [name.to_owned(), format!("{name}{COPY}")] {
            match self.get_sealed(&name, SUBJECT, is_right).await? {
                Some(Ok(bytes)) => {
                    index = index.or(Index::decode(&bytes[..bytes.len() - blake3::OUT_LEN]).ok());
                }
                Some(Err(why)) => damage.push(why),
                None => {}
            }
        }
        Ok((index, damage))
    }

    async fn write_index(&self, name: &str, index: &Index) -> Result<()> {
        self.require_claim().await?;
        let mut bytes = index.encode_to_vec();
        bytes.extend(*blake3::hash(&bytes).as_bytes());
        for name in [name.to_owned(), format!("{name}{COPY}")] {
            self.put_sealed(&name, SUBJECT, bytes.clone().into()).await?;
            self.sync().await?;
        }
        Ok(())
    }

    /// Makes `index` the newest snapshot, and prunes. Gives what it found damaged in the older ones.
    pub(super) async fn commit(&self, mut index: Index, keep: Keep) -> Result<Vec<String>> {
        let (older, lost) = self.read_indexes().await?;
        index.number = older.last().map_or(0, |it| it.index.number) + 1;
        let times =
            older.iter().map(Snapshot::time).chain(Timestamp::from_millisecond(index.taken_ms));
        let stays = keep.choose(&Vec::from_iter(times.map(|it| it.strftime("%Y-%m").to_string())));
        let kept: Vec<_> =
            older.iter().zip(stays).filter(|(_, stays)| *stays).map(|(it, _)| it).collect();

        let least = if kept.is_empty() { Level::FIRST } else { Level::SECOND };
        self.raise_format(Level::from_field(index.level).max(least)).await?;
        self.sync().await?;
        let files = self.list(OLDER).await?;
        let names: Vec<_> = kept.iter().map(|it| format!("{OLDER}/{}", it.id())).collect();
        for (snapshot, name) in kept.iter().zip(&names) {
            if !snapshot.damage.is_empty() || !files.contains(&format!("{name}{COPY}")) {
                self.write_index(name, &snapshot.index).await?;
            }
        }
        self.write_index(NEWEST, &index).await?;
        for file in files.iter().filter(|file| is_index(file) || file.ends_with(DRAFT)) {
            let index = file.trim_end_matches(COPY);
            // It may be read again tomorrow, so it is for a person to give its snapshot up.
            let is_lost =
                keep.newest > 1 && lost.iter().any(|it| it.contains(&self.place.show(index)));
            if !is_lost && !names.iter().any(|name| name == index) {
                self.delete(file).await?;
            }
        }
        self.sync().await?;
        let mut damage = if keep.newest > 1 { lost } else { Vec::new() };
        let found = self.sweep().await?;
        damage.retain(|line| !found.contains(line));
        damage.extend(found);
        Ok(damage)
    }

    /// Deletes the objects that no snapshot names. If it cannot tell which those are, it deletes
    /// none, and says why.
    pub(super) async fn sweep(&self) -> Result<Vec<String>> {
        let (snapshots, mut damage) = self.read_indexes().await?;
        let mut used = HashSet::new();
        for snapshot in &snapshots {
            for hash in snapshot.index.rows.iter().flat_map(|row| &row.pieces) {
                if !used.insert(self.object_name(hash)) {
                    continue;
                }
                match self.cells(hash).await? {
                    Ok(cells) => {
                        used.extend(chunks_of(&cells).iter().map(|it| self.object_name(&it.hash)))
                    }
                    Err(why) => damage.push(format!("in the snapshot {}, {why}", snapshot.id())),
                }
            }
        }
        let is_ours = |name: &String| {
            let file = name.rsplit('/').next().unwrap_or_default();
            file.ends_with(DRAFT) || hex::decode(file).is_ok_and(|it| it.len() == blake3::OUT_LEN)
        };
        if damage.is_empty() {
            for name in self.list(OBJECTS).await? {
                if !used.contains(&name) && is_ours(&name) {
                    self.delete(&name).await?;
                }
            }
        }
        Ok(damage)
    }

    /// A piece's cells, or what is wrong with it.
    pub(super) async fn cells(
        &self,
        hash: &Bytes,
    ) -> Result<std::result::Result<Vec<StoredCell>, String>> {
        let decode = |bytes| Piece::decode(bytes).map(|it| it.cells).map_err(|it| it.to_string());
        Ok(self.get_object(hash).await?.and_then(decode))
    }
}

/// Other programs leave files in every folder, such as `.DS_Store`.
fn is_index(name: &str) -> bool {
    let id = name.trim_start_matches(OLDER).trim_start_matches('/').trim_end_matches(COPY);
    !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_snapshots_stay_and_the_last_of_each_recent_month() {
        let months = ["01", "01", "02", "02", "05", "05", "05"].map(String::from);
        let kept = |newest, months_kept| {
            let stays = Keep { newest, months: months_kept }.choose(&months);
            String::from_iter(stays.into_iter().map(|stays| if stays { 'x' } else { '.' }))
        };
        assert_eq!(
            [kept(1, 0), kept(2, 2), kept(1, 9), kept(9, 0)],
            ["......x", "...x.xx", ".x.x..x", "xxxxxxx"]
        );
    }
}
