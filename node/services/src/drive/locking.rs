//! Taking, refreshing and ending the [`locks`](super::locks).

use std::time::Duration;

use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Cell, Content};
use uuid::Uuid;

use super::edit::Edit;
use super::{DrivePath, DriveSpace, Error, Guard, Lock, LockToken, Result, later, limits};
use crate::tries::Tries;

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

impl Lock {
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

impl DriveSpace {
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
                view.locks.rely_on(&mut edit.batch, edit.now_ms, path);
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
