//! Read-only links to a file or a folder.
//!
//! A link hangs from its entry's id, so it follows the entry through moves, stops while the entry
//! is in the trash, and never shows what later takes the same path. Every request of a visitor
//! reads the link anew, so a revoked one stops at once on all nodes.
//!
//! A link stops on its date. It is deleted only once the time that it had left has also passed in
//! ring time, so one that a wrong date has stopped works again when the clocks are put right.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::{Cell, Read, Scan};

use super::columns::{self, EntryId};
use super::edit::Edit;
use super::places::place_in;
use super::{DrivePath, DriveSpace, Entry, Error, Kind, Page, Paging, Result, limits};
use crate::tries::Tries;
use crate::{AccountId, family};

pub(super) const NO_SUCH_LINK: Error = Error::NoSuch("link");

type Secret = [u8; 16];

/// Leads to the link's row and column, of which 128 bits are random.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ShareToken {
    pub(super) account: AccountId,
    pub(super) entry: EntryId,
    secret: Secret,
}

impl ShareToken {
    pub(super) fn column(&self) -> Bytes {
        columns::SHARE.with(&[&self.entry.0, &self.secret])
    }

    fn from_parts(account: AccountId, entry_and_secret: &[u8]) -> Option<Self> {
        let (entry, secret) = EntryId::split(entry_and_secret).ok()?;
        Some(Self { account, entry, secret: secret.try_into().ok()? })
    }
}

/// Where the secret starts, if this column of a drive's row is a link's.
pub(crate) fn secret_in_column(column: &[u8]) -> Option<usize> {
    column.starts_with(&[columns::SHARE.0]).then_some(1 + columns::ID_BYTES)
}

impl fmt::Display for ShareToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = [&self.account.to_bytes()[..], &self.entry.0, &self.secret].concat();
        f.write_str(&URL_SAFE_NO_PAD.encode(bytes))
    }
}

impl FromStr for ShareToken {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let token = URL_SAFE_NO_PAD.decode(text).ok().and_then(|bytes| {
            let (account, rest) = bytes.split_at_checked(columns::ID_BYTES)?;
            Self::from_parts(AccountId::from_bytes(account)?, rest)
        });
        token.ok_or(NO_SUCH_LINK)
    }
}

#[derive(Clone, Debug)]
pub struct Share {
    pub token: ShareToken,
    /// `None` while what it shares is in the trash.
    pub path: Option<DrivePath>,
    pub kind: Kind,
    pub has_password: bool,
    pub created_ms: i64,
    pub expires_ms: Option<i64>,
}

impl Share {
    fn new(token: ShareToken, record: &pb::Share, path: Option<DrivePath>) -> Self {
        Self {
            token,
            path,
            kind: if record.folder { Kind::Folder } else { Kind::File },
            has_password: record.password_hash.is_some(),
            created_ms: record.created_ms,
            expires_ms: record.expires_ms,
        }
    }
}

impl Edit {
    /// The ring time at which it will be this date.
    fn deadline_on(&self, date_ms: i64) -> i64 {
        self.now_ms.saturating_add(date_ms.saturating_sub(self.date_ms))
    }
}

impl DriveSpace {
    /// Makes a new link. An entry can have many.
    pub async fn share(
        &self,
        path: &DrivePath,
        password: Option<&str>,
        expires_ms: Option<i64>,
    ) -> Result<Share> {
        if path.is_root() {
            return Err(Error::InvalidPath("the root cannot be shared; choose a folder".into()));
        }
        if expires_ms.is_some_and(|expires_ms| expires_ms <= self.date_ms()) {
            return Err(Error::Invalid("a link's expiry must lie in the future".into()));
        }
        let password_hash = match password {
            Some(password)
                if password.is_empty() || password.len() > limits::SHARE_PASSWORD_BYTES =>
            {
                let most = limits::SHARE_PASSWORD_BYTES;
                let why = format!("a link's password has 1 to {most} bytes; leave it out for none");
                return Err(Error::Invalid(why));
            }
            Some(password) => Some(self.service.auth.passwords().hash(password).await?),
            None => None,
        };
        let mut tries = Tries::new();
        loop {
            let trail = self.trail(path, false).await?;
            let entry = trail.existing()?;
            let mut edit = self.edit();
            edit.rely_on(&trail);
            // Also if it is shared already, so that a racing revocation of its last link fails.
            edit.update(entry, |record| record.shared = true);
            let token =
                ShareToken { account: self.space.owner(), entry: entry.id, secret: rand::random() };
            let record = pb::Share {
                folder: entry.is_folder(),
                created_ms: edit.date_ms,
                expires_ms,
                password_hash: password_hash.clone(),
            };
            match expires_ms {
                Some(at_ms) => edit.put_until(token.column(), &record, edit.deadline_on(at_ms)),
                None => edit.batch.put(token.column(), record.encode_to_vec()),
            }
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok(Share::new(token, &record, Some(path.clone())));
            }
        }
    }

    /// The links to one entry, or else all. A page may be short without being the last.
    pub async fn shares(&self, to: Option<&DrivePath>, paging: &Paging) -> Result<Page<Share>> {
        let range = match to {
            Some(path) => self.stat(path).await?.id.range(columns::SHARE),
            None => columns::SHARE.all(),
        };
        let decode = |cell: &Cell| {
            Ok(Share::new(self.token_of(cell)?, &pb::Share::decode(cell.value.clone())?, None))
        };
        let mut page = self.newest_first(columns::SHARE, range, paging, decode).await?;
        let date_ms = self.date_ms();
        page.items.retain(|share| share.expires_ms.is_none_or(|at_ms| at_ms > date_ms));
        let ids: Vec<_> = page.items.iter().map(|share| share.token.entry).collect();
        for (share, path) in page.items.iter_mut().zip(self.paths_of(&ids).await?) {
            share.path = path;
        }
        Ok(page)
    }

    pub async fn revoke_share(&self, token: &ShareToken) -> Result<()> {
        if token.account != self.space.owner() {
            return Err(NO_SUCH_LINK);
        }
        let mut tries = Tries::new();
        while !self.try_revoke(token).await? {
            tries.again().await?;
        }
        Ok(())
    }

    /// Deletes the link, and with an entry's last link its mark. `false` if something changed.
    async fn try_revoke(&self, token: &ShareToken) -> Result<bool> {
        let place_column = token.entry.column(columns::PLACE);
        let mut read = Read::new();
        let links = read.scan(Scan::new(token.entry.range(columns::SHARE), 2).columns_only());
        let (link, place) = (read.get(token.column()), read.get(place_column.clone()));
        let mut found = self.space.read(read).await?;
        let links = found.take(links).cells;

        let mut edit = self.edit();
        edit.take(found.cell(link).ok_or(NO_SUCH_LINK)?);
        if let Some(other) = links.iter().find(|cell| cell.column != token.column()) {
            edit.batch.expect_present(other.column.clone());
        } else if let Some(place) = found.cell(place) {
            let (parent, name) = place_in(place)?;
            let cell = self.space.get(columns::entry(parent, &name)).await?;
            let entry = cell.as_ref().map(Entry::decode).transpose()?;
            let Some(entry) = entry.filter(|entry| entry.id == token.entry) else {
                return Ok(false);
            };
            edit.batch.expect_version(place_column, place.version);
            edit.batch.expect_version(entry.column(), entry.version);
            edit.update(&entry, |record| record.shared = false);
        } else {
            // It is in the trash, and its mark is put right when it is restored.
            edit.batch.expect_absent(place_column);
        }
        Ok(self.try_commit(edit).await?.is_some())
    }

    pub(super) async fn expire_share(&self, cell: &Cell) -> Result<bool> {
        let (record, mut edit) = (pb::Share::decode(cell.value.clone())?, self.edit());
        let deadline_ms = edit.deadline_on(record.expires_ms.unwrap_or(i64::MAX));
        if deadline_ms > edit.now_ms {
            // The date has gone back since, and the link must not stay at the head of the queue.
            edit.batch.expect_version(cell.column.clone(), cell.version);
            edit.put_until(cell.column.clone(), &record, deadline_ms);
            return self.try_commit(edit).await.map(|_| true);
        }
        if !self.store().has_passed(deadline_ms) {
            return Ok(false);
        }
        match self.try_revoke(&self.token_of(cell)?).await {
            Ok(_) | Err(Error::NoSuch(_)) => Ok(true),
            Err(error) => Err(error),
        }
    }

    fn token_of(&self, cell: &Cell) -> Result<ShareToken> {
        let token = ShareToken::from_parts(self.space.owner(), family::parts(&cell.column));
        token.ok_or_else(|| Error::Damaged("a link's column is cut short".into()))
    }
}
