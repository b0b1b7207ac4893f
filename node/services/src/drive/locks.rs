//! WebDAV's write locks (RFC 4918 §6 and §7), which hold on every node and against every door.
//!
//! A lock is on a path. Every change checks the locks that it read, and is conditional on no other
//! having been taken above, on or under its paths since.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Batch, Cell, Page, Range, Read, Scan};
use uuid::Uuid;

use super::{DrivePath, DriveSpace, Error, Guard, Result, columns, later, limits};

/// Written as a `urn:uuid:` URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockToken(pub(super) Uuid);

impl fmt::Display for LockToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.urn().fmt(f)
    }
}

impl FromStr for LockToken {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        text.parse().map(Self).map_err(|_| Error::NoSuch("lock"))
    }
}

#[derive(Clone, Debug)]
pub struct Lock {
    pub token: LockToken,
    /// The lock's root.
    pub path: DrivePath,
    /// Whether the root is a folder.
    pub folder: bool,
    pub exclusive: bool,
    pub deep: bool,
    pub owner: String,
    pub expires_ms: i64,
    pub(super) version: u64,
}

impl Lock {
    pub fn covers(&self, path: &DrivePath) -> bool {
        self.path == *path || (self.deep && self.path.contains(path))
    }

    /// One that would last far longer than any may was stamped by release 1 in a wrong future.
    fn is_live(&self, now_ms: i64) -> bool {
        now_ms < self.expires_ms && self.expires_ms <= later(now_ms, 2 * limits::LOCK_TIME)
    }

    fn decode(cell: &Cell) -> Result<Self> {
        let pb::Lock { path, exclusive, deep, owner, expires_ms, folder } =
            pb::Lock::decode(cell.value.clone())?;
        let token =
            LockToken(Uuid::from_bytes(cell.column.last_chunk().copied().unwrap_or([0; 16])));
        let (path, version) = (path.parse()?, cell.version);
        Ok(Self { token, path, folder, exclusive, deep, owner, expires_ms, version })
    }

    pub(super) fn column(&self) -> Bytes {
        [&columns::locks_on(&self.path)[..], self.token.0.as_bytes()].concat().into()
    }
}

/// The live locks above, on and under some path.
#[derive(Clone, Debug, Default)]
pub struct Locks(Vec<Lock>);

impl Locks {
    /// Those that cover `path`, which must be the path asked about or lie under it.
    pub fn covering<'a>(&'a self, path: &'a DrivePath) -> impl Iterator<Item = &'a Lock> {
        self.0.iter().filter(move |lock| lock.covers(path))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Lock> {
        self.0.iter()
    }
}

/// What a change does at a path, as far as locks care.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    /// Its content or its properties.
    Alter,
    /// A folder gains a member: the deepest on the path that exists, `depth` names down.
    Create { depth: usize },
    /// Its folder loses a member, and the locks on and under it end.
    Remove,
    /// Another entry takes its place. The locks under it end; one on the path itself stays, for
    /// the editor that saves by moving a new file over the one it has locked.
    Replace,
}

/// The locks as one view saw them.
pub(super) struct SeenLocks {
    /// Of all the account's locks, in order.
    pub columns: Vec<Bytes>,
    /// Those above, on or under the view's paths, expired or not.
    near: Vec<Lock>,
}

impl SeenLocks {
    pub fn scan() -> Scan {
        Scan::new(columns::LOCK.all(), ringbox_store::limits::SCAN_CELLS).columns_only()
    }

    pub fn live(&self, now_ms: i64) -> impl Iterator<Item = &Lock> {
        self.near.iter().filter(move |lock| lock.is_live(now_ms))
    }

    /// Refuses the change if it needs a lock that the guard does not hold.
    pub fn permit(
        &self,
        batch: &mut Batch,
        now_ms: i64,
        path: &DrivePath,
        change: Change,
        guard: &Guard,
    ) -> Result<()> {
        self.rely_on(batch, now_ms, path);
        if self.near.is_empty() {
            return Ok(());
        }
        let held = |lock: &Lock| guard.lock_tokens.contains(&lock.token);
        // Any one of the shared locks on a path will do.
        let open = |path: &DrivePath| {
            let mut covering = self.live(now_ms).filter(|lock| lock.covers(path)).peekable();
            let first = covering.peek().map(|lock| lock.path.clone());
            first.filter(|_| !covering.any(held)).map_or(Ok(()), |root| Err(Error::Locked(root)))
        };
        open(path)?;
        match change {
            Change::Alter => return Ok(()),
            Change::Create { depth } => return open(&path.ancestor(depth)),
            Change::Remove | Change::Replace => open(&path.parent())?,
        }
        for lock in self.live(now_ms).filter(|lock| path.contains(&lock.path)) {
            open(&lock.path)?;
            if change == Change::Remove || lock.path != *path {
                batch.delete(lock.column());
            }
        }
        Ok(())
    }

    /// Makes the batch fail if a lock has been taken, or revived, above, on or under `path`.
    pub fn rely_on(&self, batch: &mut Batch, now_ms: i64, path: &DrivePath) {
        if self.columns.is_empty() {
            batch.expect_empty(columns::LOCK.all());
            return;
        }
        for prefix in prefixes_near(path) {
            let whole = Range::prefix(prefix.clone());
            let mut gap = whole.clone();
            for column in self.columns.iter().filter(|column| column.starts_with(&prefix)) {
                batch.expect_empty(gap.before(column));
                gap = whole.clone().after(column);
            }
            batch.expect_empty(gap);
        }
        for lock in self.near.iter().filter(|lock| !lock.is_live(now_ms)) {
            // A refresh may be on its way from a node whose clock is a moment behind.
            batch.expect_version(lock.column(), lock.version);
            batch.delete(lock.column());
        }
    }

    pub fn find(&self, path: &DrivePath, tokens: &[LockToken], now_ms: i64) -> Result<Lock> {
        let mut live = self.live(now_ms);
        let lock = live.find(|lock| tokens.contains(&lock.token) && lock.covers(path));
        lock.cloned().ok_or(Error::NoSuch("lock"))
    }
}

/// What the columns of the locks above, on and under `path` start with.
fn prefixes_near(path: &DrivePath) -> Vec<Vec<u8>> {
    let above = (0..path.names().len()).map(|depth| columns::locks_on(&path.ancestor(depth)));
    above.chain([columns::locks_under(path)]).collect()
}

impl DriveSpace {
    /// Fetches those of the scanned locks that bear on `paths`; mostly there are none.
    pub(super) async fn locks_near(
        &self,
        scanned: Page,
        paths: &[&DrivePath],
    ) -> Result<SeenLocks> {
        let columns: Vec<_> = scanned.cells.into_iter().map(|cell| cell.column).collect();
        if scanned.more {
            return Err(Error::Busy);
        }
        if columns.is_empty() {
            return Ok(SeenLocks { columns, near: Vec::new() });
        }
        let prefixes: Vec<_> = paths.iter().flat_map(|path| prefixes_near(path)).collect();
        let is_near = |column: &&Bytes| prefixes.iter().any(|prefix| column.starts_with(prefix));
        let mut read = Read::new();
        let wanted = columns.iter().filter(is_near).map(|column| read.get(column.clone())).count();
        let found = if wanted == 0 { Default::default() } else { self.space.read(read).await? };
        let cells = found.pages.iter().flat_map(|page| &page.cells);
        Ok(SeenLocks { columns, near: cells.map(Lock::decode).collect::<Result<_>>()? })
    }

    pub(super) async fn seen_locks(&self, path: &DrivePath) -> Result<SeenLocks> {
        self.locks_near(self.space.scan(SeenLocks::scan()).await?, &[path]).await
    }

    /// The live locks above, on and under `path`: all that a listing of it can show.
    pub async fn locks(&self, path: &DrivePath) -> Result<Locks> {
        Ok(Locks(self.seen_locks(path).await?.live(self.now_ms()).cloned().collect()))
    }
}
