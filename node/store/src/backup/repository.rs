//! A backup's files: `FORMAT`, perhaps `KEY`, the indexes of its snapshots, and `objects/`, which the
//! snapshots share.
//!
//! The format is the feature level of the ring, or 2 if that is lower and the backup is encrypted or
//! keeps several snapshots. So a release that would misread it refuses it.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use bytes::Bytes;
use ringbox_ring::Level;

use super::cipher::Cipher;
use super::place::Place;
use crate::{Error, Result};

const FORMAT_FILE: &str = "FORMAT";
const FORMAT_NAME: &str = "ringbox backup";
const KEY_FILES: [&str; 2] = ["KEY", "KEY.copy"];
/// Names the run that may change a backup in a place that has no lock.
const WRITER_FILE: &str = "WRITER";
/// Is there if a ring's schedule fills the backup.
const SCHEDULE_FILE: &str = "SCHEDULED";
pub(super) const OBJECTS: &str = "objects";

/// A backup that is open. Cheap to clone.
#[derive(Clone)]
pub struct Repository {
    pub(super) place: Arc<dyn Place>,
    cipher: Option<Cipher>,
    /// What this run has put in [`WRITER_FILE`].
    claim: Option<[u8; 16]>,
}

/// A file's verified bytes, or what is wrong with them. A place that fails is an [`Error`] instead.
pub(super) type Read = std::result::Result<Bytes, String>;

impl Repository {
    /// Like [`open`](Self::open), but starts a backup in a place that is empty.
    pub async fn make(place: Arc<dyn Place>, password: Option<&str>) -> Result<Self> {
        let plain = Self { place: place.clone(), cipher: None, claim: None };
        if place.is_empty().await.map_err(|error| plain.failed("", &error))? {
            plain.write_format(Level::FIRST).await?;
        }
        plain.check_format().await?;
        if let Some(password) = password.map(str::to_owned)
            && plain.key_files().await?.is_empty()
            && plain.list(OBJECTS).await?.is_empty()
        {
            let made = work(move || Cipher::generate(&password)).await?;
            let (_, file) = made.ok_or_else(|| Error::unavailable("cannot make a key"))?;
            plain.raise_format(Level::SECOND).await?;
            for name in KEY_FILES {
                plain.put_file(name, file.clone().into()).await?;
            }
            plain.sync().await?;
        }
        let mut backup = Self::open(place, password).await?;
        if !backup.place.is_near() {
            let claim: [u8; 16] = rand::random();
            backup.put_file(WRITER_FILE, Bytes::copy_from_slice(&claim)).await?;
            backup.claim = Some(claim);
        }
        backup.mend_key_files(password).await?;
        Ok(backup)
    }

    /// Of two runs at once, only the later goes on: each would delete what the other has yet to name.
    pub(super) async fn require_claim(&self) -> Result<()> {
        match self.claim {
            Some(claim) if self.get_file(WRITER_FILE).await?.as_deref() != Some(&claim) => {
                Err(Error::Invalid(format!("another backup to {} has begun", self.show())))
            }
            _ => Ok(()),
        }
    }

    pub async fn mark_as_scheduled(&self) -> Result<()> {
        if self.is_scheduled().await? {
            return Ok(());
        }
        self.put_file(SCHEDULE_FILE, "A ring adds snapshots here, and prunes them.\n".into()).await
    }

    pub async fn is_scheduled(&self) -> Result<bool> {
        Ok(self.get_file(SCHEDULE_FILE).await?.is_some())
    }

    /// Writes a sound copy of the key over one that is missing or damaged.
    async fn mend_key_files(&self, password: Option<&str>) -> Result<()> {
        let (Some(password), files) = (password.map(str::to_owned), self.key_files().await?) else {
            return Ok(());
        };
        if matches!(&files[..], [first, copy] if first == copy) {
            return Ok(());
        }
        let sound =
            work(move || files.into_iter().find(|it| Cipher::unlock(&password, it).is_some()));
        let Some(sound) = sound.await? else { return Ok(()) };
        for name in KEY_FILES {
            if self.get_file(name).await.ok().flatten().as_ref() != Some(&sound) {
                self.put_file(name, sound.clone()).await?;
            }
        }
        self.sync().await
    }

    pub async fn open(place: Arc<dyn Place>, password: Option<&str>) -> Result<Self> {
        let mut backup = Self { place, cipher: None, claim: None };
        backup.check_format().await?;
        let (files, shown) = (backup.key_files().await?, backup.show());
        let refuse = |why: &str| Error::Invalid(format!("the backup in {shown} {why}"));
        match (password.map(str::to_owned), files.is_empty()) {
            (None, true) => {}
            (None, false) => return Err(refuse("is encrypted, and no password was given")),
            (Some(_), true) => {
                return Err(refuse("is not encrypted; give no password, or use an empty folder"));
            }
            (Some(password), false) => {
                let unlock = move || files.iter().find_map(|it| Cipher::unlock(&password, it));
                let wrong = || refuse("is encrypted with another password");
                backup.cipher = Some(work(unlock).await?.ok_or_else(wrong)?);
            }
        }
        Ok(backup)
    }

    pub fn show(&self) -> String {
        self.place.show("")
    }

    async fn key_files(&self) -> Result<Vec<Bytes>> {
        let [first, copy] = KEY_FILES;
        match (self.get_file(first).await, self.get_file(copy).await) {
            (Ok(Some(file)), Err(_)) | (Err(_), Ok(Some(file))) => Ok(vec![file]),
            (first, copy) => Ok(first?.into_iter().chain(copy?).collect()),
        }
    }

    async fn format(&self) -> Result<Option<Level>> {
        let file = match self.place.get(FORMAT_FILE).await {
            Err(error) if is_bad_sector(&error) => None,
            file => file.map_err(|error| self.failed(FORMAT_FILE, &error))?,
        };
        let file = file.unwrap_or_default();
        let number = str::from_utf8(&file).ok().and_then(|text| text.strip_prefix(FORMAT_NAME));
        Ok(number.and_then(|number| number.trim().parse().ok()).map(Level::from_field))
    }

    /// An index that can be read speaks for a `FORMAT` that has been lost.
    async fn check_format(&self) -> Result<()> {
        let indexed = self.newest_index().await?.map(|index| Level::from_field(index.level));
        let locked = (!self.key_files().await?.is_empty()).then_some(Level::SECOND);
        let shown = self.show();
        match self.format().await?.max(indexed).max(locked) {
            Some(format) if format.is_known() => Ok(()),
            Some(newer) => Err(Error::Invalid(format!(
                "{shown} is a backup of format {newer}, from a newer release of Ringbox; use that one"
            ))),
            None => Err(Error::Invalid(format!(
                "{shown} is not a Ringbox backup, nor an empty folder for one"
            ))),
        }
    }

    pub(super) async fn raise_format(&self, level: Level) -> Result<()> {
        if self.format().await? < Some(level) { self.write_format(level).await } else { Ok(()) }
    }

    async fn write_format(&self, level: Level) -> Result<()> {
        self.put_file(FORMAT_FILE, format!("{FORMAT_NAME} {level}\n").into()).await?;
        self.sync().await
    }

    pub(super) fn object_name(&self, hash: &[u8]) -> String {
        let name =
            self.cipher.map_or_else(|| hex::encode(hash), |it| hex::encode(it.disguise(hash)));
        format!("{OBJECTS}/{}/{name}", name.get(..2).unwrap_or_default())
    }

    pub(super) async fn get_object(&self, hash: &Bytes) -> Result<Read> {
        let (name, expected) = (self.object_name(hash), hash.clone());
        let is_right = move |bytes: &[u8]| blake3::hash(bytes).as_bytes()[..] == expected;
        let read = self.get_sealed(&name, hash.clone(), is_right).await?;
        Ok(read.unwrap_or_else(|| Err(format!("{} is missing", self.place.show(&name)))))
    }

    /// Stores the bytes whose hash this is, and reads them back.
    pub(super) async fn put_object(&self, hash: &Bytes, bytes: Bytes) -> Result<()> {
        self.put_sealed(&self.object_name(hash), hash.clone(), bytes).await?;
        self.get_object(hash).await?.map(drop).map_err(Error::Invalid)
    }

    /// `None` if there is no such file.
    pub(super) async fn get_sealed(
        &self,
        name: &str,
        subject: Bytes,
        is_right: impl FnOnce(&[u8]) -> bool + Send + 'static,
    ) -> Result<Option<Read>> {
        let (cipher, shown) = (self.cipher, self.place.show(name));
        let file = match self.place.get(name).await {
            Ok(Some(file)) => file,
            Ok(None) => return Ok(None),
            Err(error) if is_bad_sector(&error) => {
                return Ok(Some(Err(format!("cannot read {shown}: {error}"))));
            }
            Err(error) => return Err(self.failed(name, &error)),
        };
        let check = move || {
            let bytes = match cipher {
                Some(cipher) => cipher.open(&subject, &file).map(Bytes::from),
                None => Some(file),
            };
            bytes.filter(|bytes| is_right(bytes)).ok_or_else(|| format!("{shown} is damaged"))
        };
        work(check).await.map(Some)
    }

    pub(super) async fn put_sealed(
        &self,
        name: &str,
        subject: Bytes,
        mut bytes: Bytes,
    ) -> Result<()> {
        if let Some(cipher) = self.cipher {
            let sealed = work(move || cipher.seal(&subject, &bytes)).await?;
            bytes = sealed.ok_or_else(|| Error::unavailable("cannot encrypt"))?.into();
        }
        self.put_file(name, bytes).await
    }

    async fn get_file(&self, name: &str) -> Result<Option<Bytes>> {
        self.place.get(name).await.map_err(|error| self.failed(name, &error))
    }

    async fn put_file(&self, name: &str, bytes: Bytes) -> Result<()> {
        self.place.put(name, bytes).await.map_err(|error| self.failed(name, &error))
    }

    pub(super) async fn delete(&self, name: &str) -> Result<()> {
        self.require_claim().await?;
        self.place.delete(name).await.map_err(|error| self.failed(name, &error))
    }

    pub(super) async fn list(&self, folder: &str) -> Result<Vec<String>> {
        self.place.list(folder).await.map_err(|error| self.failed(folder, &error))
    }

    pub(super) async fn sync(&self) -> Result<()> {
        self.place.sync().await.map_err(|error| self.failed("", &error))
    }

    fn failed(&self, name: &str, error: &io::Error) -> Error {
        match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
                Error::NoSpace(format!("{} has no room left: {error}", self.show()))
            }
            _ => Error::Invalid(format!("cannot use {}: {error}", self.place.show(name))),
        }
    }
}

/// It spoils one file, and must not keep the rest from being restored.
fn is_bad_sector(error: &io::Error) -> bool {
    error.raw_os_error() == Some(rustix::io::Errno::IO.raw_os_error())
}

pub(super) async fn work<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Error::stopping())
}
