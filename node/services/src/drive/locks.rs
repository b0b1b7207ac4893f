//! WebDAV's write locks (RFC 4918 §6 and §7), which hold on every node and against every door.
//!
//! A lock is on a path. Every change checks the locks that it read, and is conditional on no other
//! having been taken above, on or under its paths since.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Cell, Content, Page, Range, Read, Scan};
use uuid::Uuid;

use super::edit::{Edit, Tries};
use super::view::Trail;
use super::{AccountDrive, DrivePath, Error, Guard, Result, columns, later, limits};

/// Written as a `urn:uuid:` URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockToken(Uuid);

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
pub struct NewLock {
    pub exclusive: bool,
    /// Also covers everything under the path.
    pub deep: bool,
    /// The client's own description, given back as it came.
    pub owner: String,
    /// Cut to [`limits::LOCK_TIME`].
    pub timeout: Duration,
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
    version: u64,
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

    fn column(&self) -> Bytes {
        [&columns::locks_on(&self.path)[..], self.token.0.as_bytes()].concat().into()
    }

    /// Stores it, to last for `timeout` from now.
    fn save(&mut self, edit: &mut Edit, timeout: Duration) {
        self.expires_ms = later(edit.now_ms, timeout.min(limits::LOCK_TIME));
        let record = pb::Lock {
            path: self.path.to_string(),
            folder: self.folder,
            exclusive: self.exclusive,
            deep: self.deep,
            owner: self.owner.clone(),
            expires_ms: self.expires_ms,
        };
        edit.put_until(self.column(), &record, self.expires_ms);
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
    /// Its folder gains a member.
    Create,
    /// Its folder loses a member, and the locks on and under it end.
    Remove,
    /// Another entry takes its place. The locks under it end; one on the path itself stays, for
    /// the editor that saves by moving a new file over the one it has locked.
    Replace,
}

/// The locks as one view saw them.
pub(super) struct SeenLocks {
    /// Of all the account's locks, in order.
    columns: Vec<Bytes>,
    /// Those above, on or under the view's paths, expired or not.
    near: Vec<Lock>,
}

impl SeenLocks {
    pub fn scan() -> Scan {
        Scan::new(columns::all(columns::LOCK), ringbox_store::limits::SCAN_CELLS).columns_only()
    }

    fn live(&self, now_ms: i64) -> impl Iterator<Item = &Lock> {
        self.near.iter().filter(move |lock| lock.is_live(now_ms))
    }

    /// Refuses the change if it needs a lock that the guard does not hold.
    pub fn permit(
        &self,
        edit: &mut Edit,
        trail: &Trail,
        change: Change,
        guard: &Guard,
    ) -> Result<()> {
        let (path, now_ms) = (&trail.path, edit.now_ms);
        self.rely_on(edit, path);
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
            Change::Create => return open(&path.ancestor(trail.depth())),
            Change::Remove | Change::Replace => open(&path.parent())?,
        }
        for lock in self.live(now_ms).filter(|lock| path.contains(&lock.path)) {
            open(&lock.path)?;
            if change == Change::Remove || lock.path != *path {
                edit.batch.delete(lock.column());
            }
        }
        Ok(())
    }

    /// Makes the edit fail if a lock has been taken, or revived, above, on or under `path`.
    fn rely_on(&self, edit: &mut Edit, path: &DrivePath) {
        if self.columns.is_empty() {
            edit.batch.expect_empty(columns::all(columns::LOCK));
            return;
        }
        for prefix in prefixes_near(path) {
            let whole = Range::prefix(prefix.clone());
            let mut gap = whole.clone();
            for column in self.columns.iter().filter(|column| column.starts_with(&prefix)) {
                edit.batch.expect_empty(gap.before(column));
                gap = whole.clone().after(column);
            }
            edit.batch.expect_empty(gap);
        }
        for lock in self.near.iter().filter(|lock| !lock.is_live(edit.now_ms)) {
            // A refresh may be on its way from a node whose clock is a moment behind.
            edit.batch.expect_version(lock.column(), lock.version);
            edit.batch.delete(lock.column());
        }
    }

    fn find(&self, path: &DrivePath, tokens: &[LockToken], now_ms: i64) -> Result<Lock> {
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

impl AccountDrive {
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
        let found = if wanted == 0 { Default::default() } else { self.read(read).await? };
        let cells = found.pages.iter().flat_map(|page| &page.cells);
        Ok(SeenLocks { columns, near: cells.map(Lock::decode).collect::<Result<_>>()? })
    }

    async fn seen_locks(&self, path: &DrivePath) -> Result<SeenLocks> {
        self.locks_near(self.scan(SeenLocks::scan()).await?, &[path]).await
    }

    /// The live locks above, on and under `path`: all that a listing of it can show.
    pub async fn locks(&self, path: &DrivePath) -> Result<Locks> {
        Ok(Locks(self.seen_locks(path).await?.live(self.now_ms()).cloned().collect()))
    }

    /// Takes a lock. Where there is nothing, it makes an empty file in the same step and also
    /// gives `true` (RFC 4918 §7.3).
    pub async fn lock(
        &self,
        path: &DrivePath,
        new: NewLock,
        guard: &Guard,
    ) -> Result<(Lock, bool)> {
        if new.owner.len() > limits::LOCK_OWNER_BYTES {
            let most = limits::LOCK_OWNER_BYTES;
            return Err(Error::TooLarge(format!("a lock's owner can be {most} bytes at most")));
        }
        let mut tries = Tries::new();
        loop {
            let view = self.view([path]).await?;
            let [trail] = &view.trails;
            guard.check(path, trail.target())?;
            if view.locks.columns.len() >= limits::LOCKS {
                let most = limits::LOCKS;
                return Err(Error::TooLarge(format!("an account can hold {most} locks at most")));
            }
            let mut edit = self.edit_from(&view);
            let mut lock = Lock {
                token: LockToken(Uuid::new_v4()),
                path: path.clone(),
                folder: trail.target().is_some_and(|entry| entry.is_folder()),
                exclusive: new.exclusive,
                deep: new.deep,
                owner: new.owner.clone(),
                expires_ms: 0,
                version: 0,
            };
            let rival = view.locks.live(edit.now_ms).find(|other| {
                (lock.exclusive || other.exclusive)
                    && (other.covers(path) || lock.covers(&other.path))
            });
            if let Some(rival) = rival {
                return Err(Error::Locked(rival.path.clone()));
            }
            let created = trail.target().is_none();
            if created {
                edit.put_file(&view, &Content::default(), None, guard)?;
            } else {
                view.locks.rely_on(&mut edit, path);
            }
            lock.save(&mut edit, new.timeout);
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok((lock, created));
            }
        }
    }

    /// Restarts the time of whichever of `tokens` covers `path`. [`Error::NoSuch`] if none does.
    pub async fn refresh_lock(
        &self,
        path: &DrivePath,
        tokens: &[LockToken],
        timeout: Duration,
    ) -> Result<Lock> {
        let mut lock = self.seen_locks(path).await?.find(path, tokens, self.now_ms())?;
        let mut edit = self.edit();
        edit.batch.expect_present(lock.column());
        lock.save(&mut edit, timeout);
        self.try_commit(edit).await?.map(|_| lock).ok_or(Error::NoSuch("lock"))
    }

    /// [`Error::NoSuch`] unless `token` is of a live lock that covers `path`.
    pub async fn unlock(&self, path: &DrivePath, token: LockToken) -> Result<()> {
        let lock = self.seen_locks(path).await?.find(path, &[token], self.now_ms())?;
        let mut edit = self.edit();
        edit.batch.delete(lock.column());
        self.try_commit(edit).await.map(drop)
    }

    /// Removes a lock whose time has come. Tells whether there was anything to do yet.
    pub(super) async fn expire_lock(&self, cell: &Cell) -> Result<bool> {
        let expires_ms = pb::Lock::decode(cell.value.clone())?.expires_ms;
        let Some(edit) = self.expiry_of(cell, expires_ms) else { return Ok(false) };
        self.try_commit(edit).await.map(|_| true)
    }
}
