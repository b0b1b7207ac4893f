//! Where each record lives in a drive's row. This is a stored format.
//!
//! | Column | Value |
//! | --- | --- |
//! | `e` parent, name key | the entry's id, then `Entry`; indexed |
//! | `o` parent, [`Index`], sort key, name key | nothing |
//! | `c` id | `Content` of a file |
//! | `p` id | the parent's id, then the name: for folders and shared files |
//! | `m` id | nothing; written at each move from one place under this folder to another |
//! | `x` id | `Properties` |
//! | `v` id, number | `Version` |
//! | `s` id, secret | `Share` |
//! | `g` id | `Garbage` |
//! | `t` number | `Trashed` |
//! | `l` hashed names, token | `Lock` |
//! | `u` upload | `Upload` |
//! | `w` upload, offset | `Content` of one piece |
//! | `j` number | from level 2: the ids of the folders whose contents a batch changed; the [`log`] |
//! | `#…` | counters, the sequences of the trash and the log, the log's floor, and how far the index of names is |
//!
//! A value that starts with an id lets the next step of a read use it, so a path resolves in one
//! round trip.

use bytes::Bytes;
use ringbox_store::{Range, Template};
use uuid::Uuid;

use super::{DrivePath, Error, Name, Result, limits};
use crate::change_log::Log;
use crate::family::{self, Family};

/// The store's list of the cells that the cleanup job is handed when they are due.
pub const QUEUE: &str = "drive";

pub const ENTRY: Family = Family(b'e');
pub const CONTENT: Family = Family(b'c');
pub const PLACE: Family = Family(b'p');
pub const MOVED_WITHIN: Family = Family(b'm');
pub const PROPERTIES: Family = Family(b'x');
pub const VERSION: Family = Family(b'v');
pub const SHARE: Family = Family(b's');
pub const GARBAGE: Family = Family(b'g');
pub const TRASH: Family = Family(b't');
pub const LOCK: Family = Family(b'l');
pub const UPLOAD: Family = Family(b'u');
pub const PIECE: Family = Family(b'w');
const INDEX: Family = Family(b'o');

pub const USED: Bytes = Bytes::from_static(b"#used");
pub const USED_BY_VERSIONS: Bytes = Bytes::from_static(b"#versions");
pub const TRASH_SEQUENCE: Bytes = Bytes::from_static(b"#trash");
pub const NAME_INDEX: Bytes = Bytes::from_static(b"#names");

pub const ID_BYTES: usize = 16;

pub fn log() -> Log {
    Log {
        sequence: Bytes::from_static(b"#changes"),
        floor: Bytes::from_static(b"#floor"),
        entries: Family(b'j').with(&[]),
        kept: limits::CHANGES_KEPT,
        items: None,
    }
}

/// The identity of a file or a folder, which it keeps when it is moved or replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct EntryId(pub [u8; ID_BYTES]);

impl EntryId {
    pub const ROOT: Self = Self([0; ID_BYTES]);

    /// Ids rise with time, so that new cells land side by side in the database.
    pub fn fresh() -> Self {
        Self(Uuid::now_v7().into_bytes())
    }

    /// Splits off the id that `bytes` start with.
    pub fn split(bytes: &[u8]) -> Result<(Self, &[u8])> {
        let split = bytes.split_first_chunk().map(|(id, rest)| (Self(*id), rest));
        split.ok_or_else(|| Error::Damaged("an id is cut short".into()))
    }

    /// Splits off the id that follows a column's first byte.
    pub fn in_column(column: &[u8]) -> Result<(Self, &[u8])> {
        Self::split(family::parts(column))
    }

    pub fn column(self, kind: Family) -> Bytes {
        kind.with(&[&self.0])
    }

    pub fn range(self, kind: Family) -> Range {
        Range::prefix(self.column(kind))
    }
}

/// In a read: the column of this kind for the id that the step before found.
pub fn of_previous(kind: Family) -> Template {
    Template::new().bytes(kind.with(&[])).previous(0, ID_BYTES as u32)
}

/// Sorts without regard to ASCII case, which no Unicode version will change, yet tells cases apart.
pub fn name_key(name: &Name) -> Vec<u8> {
    let exact = name.nfc().as_bytes();
    let mut key = exact.to_ascii_lowercase();
    if key != exact {
        key.push(0);
        key.extend_from_slice(exact);
    }
    key
}

/// The NFC name in a [`name_key`].
pub fn name_in_key(key: &[u8]) -> &str {
    let exact = key.rsplit(|byte| *byte == 0).next().unwrap_or_default();
    str::from_utf8(exact).unwrap_or_default()
}

pub fn entry(parent: EntryId, name: &Name) -> Bytes {
    ENTRY.with(&[&parent.0, &name_key(name)])
}

/// An order of one folder's entries other than that of the entries' own columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Index {
    FoldersByName = b'd',
    FoldersByTime = b'm',
    FilesBySize = b's',
    FilesByTime = b't',
}

impl Index {
    pub fn prefix(self, parent: EntryId) -> Bytes {
        INDEX.with(&[&parent.0, &[self as u8]])
    }

    pub fn column(self, parent: EntryId, sort_key: u64, name_key: &[u8]) -> Bytes {
        INDEX.with(&[&parent.0, &[self as u8], &sort_key.to_be_bytes(), name_key])
    }

    /// The column of the entry that an index's column stands for.
    pub fn entry_of(index_column: &[u8]) -> Result<Bytes> {
        let (parent, rest) = EntryId::in_column(index_column)?;
        Ok(ENTRY.with(&[&parent.0, rest.get(1 + size_of::<u64>()..).unwrap_or_default()]))
    }
}

/// What the columns of the locks on `path`, and on all under it, start with. Names are hashed
/// because a path can be longer than a column.
pub fn locks_under(path: &DrivePath) -> Vec<u8> {
    let mut prefix = vec![LOCK.0];
    for name in path.names() {
        prefix.push(1);
        prefix.extend_from_slice(&blake3::hash(name.nfc().as_bytes()).as_bytes()[..8]);
    }
    prefix
}

/// What the columns of the locks on `path` itself start with.
pub fn locks_on(path: &DrivePath) -> Vec<u8> {
    let mut prefix = locks_under(path);
    prefix.push(0);
    prefix
}

#[cfg(test)]
mod tests {
    use ringbox_store::limits::COLUMN_BYTES;

    use super::*;

    #[test]
    fn columns_are_spelled_as_release_1_stored_them() {
        let (id, name) = (EntryId(*b"0123456789abcdef"), Name::new("Ab").unwrap());
        assert_eq!(entry(id, &name), &b"e0123456789abcdefab\0Ab"[..]);
        assert_eq!(id.column(CONTENT), &b"c0123456789abcdef"[..]);
        let index = Index::FilesBySize.column(id, 258, b"ab");
        assert_eq!(index, &b"o0123456789abcdefs\0\0\0\0\0\0\x01\x02ab"[..]);
        assert_eq!(locks_on(&DrivePath::root()), b"l\0");
    }

    #[test]
    fn keys_sort_without_regard_to_case_and_give_the_name_back() {
        let names = ["a", "A", "aa", "B", "c"];
        let keys = names.map(|name| name_key(&Name::new(name).unwrap()));
        assert!(keys.is_sorted_by(|one, next| one < next));
        assert_eq!(keys.iter().map(|key| name_in_key(key)).collect::<Vec<_>>(), names);
    }

    #[test]
    fn the_longest_name_and_the_deepest_lock_fit_in_a_column() {
        let name = Name::new(&format!("A{}", "語".repeat(limits::NAME_UNITS - 1))).unwrap();
        let index = Index::FilesBySize.column(EntryId::ROOT, 1, &name_key(&name));
        assert!(index.len() <= COLUMN_BYTES);
        assert_eq!(Index::entry_of(&index).unwrap(), entry(EntryId::ROOT, &name));
        let deepest = "/a".repeat(limits::PATH_DEPTH).parse().unwrap();
        let lock_bytes = locks_on(&deepest).len() + ID_BYTES;
        assert!(lock_bytes <= COLUMN_BYTES);
        assert!(lock_bytes * limits::LOCKS < ringbox_store::limits::PAGE_BYTES);
    }
}
