//! What the holder of a share link can do: read the shared entry, and what lies under it.
//!
//! A visitor's paths are resolved from the shared entry's id, so none can lead out of it, and no
//! error shows where in the drive it is.

use std::net::IpAddr;

use prost::Message;
use ringbox_proto::pb::drive as pb;
use ringbox_store::Ctx;

use super::places::Places;
use super::shares::NO_SUCH_LINK;
use super::view::Trail;
use super::{
    Contents, Drive, DrivePath, DriveSpace, Entry, Error, File, Name, Order, Page, Paging, Reader,
    Result, ShareToken, columns, later, limits,
};
use crate::spaces::{Actor, SpaceId};
use crate::tries::Tries;

/// A link that was live, and open to the caller, when this request read it.
pub struct ShareAccess {
    drive: DriveSpace,
    entry: Entry,
    expires_ms: Option<i64>,
}

impl Drive {
    /// Follows a link. `key` is what [`unlock`](Self::unlock) gave, if it has a password.
    pub async fn open_share(
        &self,
        ctx: &Ctx,
        token: &ShareToken,
        key: Option<&str>,
    ) -> Result<ShareAccess> {
        let (drive, link) = self.live_link(ctx, token).await?;
        let entry = drive.shared_entry(token).await?;
        if link.password_hash.is_some() && !key.is_some_and(|key| drive.key_opens(token, key)) {
            return Err(Error::PasswordNeeded);
        }
        Ok(ShareAccess { drive, entry, expires_ms: link.expires_ms })
    }

    /// Trades a link's password for a key that every node honours for [`limits::SHARE_KEY_TIME`].
    /// Guesses are slowed as at sign-in.
    pub async fn unlock(
        &self,
        ctx: &Ctx,
        token: &ShareToken,
        password: &str,
        from: IpAddr,
    ) -> Result<String> {
        let (drive, link) = self.live_link(ctx, token).await?;
        if let Some(hash) = &link.password_hash {
            let attempt = self.0.auth.throttle().attempt(&format!("share/{token}"), from).await?;
            if !self.0.auth.passwords().verify(password, hash).await? {
                attempt.failed().await;
                return Err(Error::WrongPassword);
            }
            attempt.passed().await;
        }
        let until_ms = later(drive.now_ms(), limits::SHARE_KEY_TIME);
        Ok(format!("{until_ms}.{}", drive.seal(token, until_ms)))
    }

    async fn live_link(&self, ctx: &Ctx, token: &ShareToken) -> Result<(DriveSpace, pb::Share)> {
        let drive = match self.open_as(ctx, Actor::Visitor, SpaceId::home(token.account)).await {
            Err(Error::Denied(_)) => return Err(NO_SUCH_LINK),
            opened => opened?,
        };
        let link =
            pb::Share::decode(drive.space.get(token.column()).await?.ok_or(NO_SUCH_LINK)?.value)?;
        if link.expires_ms.is_some_and(|at_ms| at_ms <= drive.date_ms()) {
            return Err(NO_SUCH_LINK);
        }
        Ok((drive, link))
    }
}

impl DriveSpace {
    /// The link's entry, if a path from the root leads to it.
    async fn shared_entry(&self, token: &ShareToken) -> Result<Entry> {
        let mut tries = Tries::new();
        loop {
            let mut places = Places::default();
            places.learn(self, &[token.entry]).await?;
            let place = places.path(token.entry).and(places.place(token.entry));
            let (parent, name) = place.ok_or(NO_SUCH_LINK)?;
            let cell = self.space.get(columns::entry(*parent, name)).await?;
            let entry = cell.as_ref().map(Entry::decode).transpose()?;
            if let Some(entry) = entry.filter(|entry| entry.id == token.entry) {
                return Ok(entry);
            }
            tries.again().await?;
        }
    }

    fn seal(&self, token: &ShareToken, until_ms: i64) -> blake3::Hash {
        let key = self.store().secret().derive("share keys");
        blake3::keyed_hash(&key, format!("{token} {until_ms}").as_bytes())
    }

    fn key_opens(&self, token: &ShareToken, key: &str) -> bool {
        let Some((until_ms, seal)) = key.split_once('.') else { return false };
        let (Ok(until_ms), Ok(seal)) = (until_ms.parse(), blake3::Hash::from_hex(seal)) else {
            return false;
        };
        // Hashes are compared in constant time.
        until_ms > self.now_ms() && seal == self.seal(token, until_ms)
    }
}

/// Paths start at the shared entry, which is itself the root.
impl ShareAccess {
    pub fn entry(&self) -> &Entry {
        &self.entry
    }

    pub fn expires_ms(&self) -> Option<i64> {
        self.expires_ms
    }

    pub async fn list(
        &self,
        path: &DrivePath,
        order: Order,
        paging: &Paging,
    ) -> Result<Page<Entry>> {
        let page = self.drive.list_folder(self.trail(path).await?.folder()?, order, paging).await?;
        page.ok_or_else(|| Error::NotFound(path.clone()))
    }

    pub async fn open(&self, path: &DrivePath) -> Result<File> {
        if self.entry.is_folder() || !path.is_root() {
            return self.trail(path).await?.file();
        }
        let file = self.drive.reopen(&[&self.entry]).await?.pop().flatten();
        file.filter(|file| file.entry.id == self.entry.id).ok_or(Error::Busy)
    }

    pub fn reader(&self) -> Reader {
        self.drive.reader()
    }

    /// Like [`DriveSpace::contents`].
    pub async fn contents(&self, folder: &DrivePath, names: &[Name]) -> Result<Contents> {
        self.drive.contents_of(self.trail(folder).await?.folder()?, folder, names).await
    }

    async fn trail(&self, path: &DrivePath) -> Result<Trail> {
        self.drive.trail_from(self.entry.clone(), path, true).await
    }
}
