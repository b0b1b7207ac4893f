//! Files and folders: the rules behind the JSON API, the web pages and WebDAV.
//!
//! An account's drive is one row, laid out as [`columns`] describes. A change reads a
//! [`view`] of the paths it touches and writes one [`edit`], on the condition that those paths
//! and their locks are still as it saw them; otherwise it looks again. Work that grows with a
//! folder is done in bounded steps on trees that no path leads to ([`copy`], [`purge`]).

mod cleanup;
mod columns;
mod copy;
mod edit;
mod entry;
mod error;
mod files;
mod folders;
mod guard;
mod listing;
mod locking;
mod locks;
mod name_index;
mod page;
mod path;
mod pattern;
mod places;
mod properties;
mod purge;
mod quota;
mod search;
mod share_access;
mod shares;
mod trash;
mod uploads;
mod versions;
mod view;
mod walk;

use std::sync::Arc;
use std::time::Duration;

use ringbox_store::{Cell, Ctx, Found, Range, Read, Store};

pub use entry::{Entry, File};
pub use error::{Error, Result};
pub use files::{NewFile, Reader, Stored};
pub use folders::{Removal, Transfer};
pub use guard::{Guard, Tags};
pub use listing::Order;
pub use locking::NewLock;
pub use locks::{Lock, LockToken, Locks};
pub use page::{Page, Paging};
pub use path::{DrivePath, Name};
pub use pattern::Pattern;
pub use properties::{Amendment, Property, PropertyChange};
pub use quota::Usage;
pub use ringbox_proto::api::drive::{Kind, Sort, Summary};
pub use ringbox_proto::limits::drive as limits;
pub use search::Whereabouts;
pub use share_access::ShareAccess;
pub(crate) use shares::secret_in_column;
pub use shares::{Share, ShareToken};
pub use trash::{TrashId, Trashed};
pub use uploads::{NewUpload, Upload, UploadId};
pub use versions::{Version, VersionId};
pub use walk::{Contents, Member};

use crate::auth::{Account, Auth};
use crate::{AccountId, readable};

pub(crate) const ROW_PREFIX: &str = "drive/";

pub(crate) fn row(account: AccountId) -> String {
    format!("{ROW_PREFIX}{account}")
}

#[derive(Clone, Debug)]
pub struct DriveSettings {
    /// Zero keeps nothing.
    pub keep_trash: Duration,
    /// Zero keeps nothing.
    pub keep_versions: Duration,
    /// For accounts that have no quota of their own.
    pub quota_bytes: Option<u64>,
}

/// The drives of all accounts.
#[derive(Clone)]
pub struct Drive(Arc<Service>);

struct Service {
    store: Store,
    auth: Auth,
    settings: DriveSettings,
}

impl Drive {
    /// Also starts the job that frees what is deleted or has expired.
    pub fn start(store: Store, auth: Auth, settings: DriveSettings) -> Self {
        let drive = Self(Arc::new(Service { store, auth, settings }));
        name_index::start(&drive.0.store);
        cleanup::start(&drive);
        drive
    }

    pub fn settings(&self) -> &DriveSettings {
        &self.0.settings
    }

    /// One account's drive, for one request. This costs nothing: a drive is empty until written.
    pub fn of(&self, ctx: &Ctx, account: &Account) -> AccountDrive {
        let quota = account.drive_quota_bytes.or(self.settings().quota_bytes);
        AccountDrive { quota, is_for_cleanup: false, ..self.for_cleanup(ctx, account.id) }
    }

    fn for_cleanup(&self, ctx: &Ctx, account: AccountId) -> AccountDrive {
        let (service, ctx, row) = (self.0.clone(), ctx.clone(), row(account).into());
        AccountDrive { service, ctx, account, row, quota: None, is_for_cleanup: true }
    }
}

/// One account's drive as one request sees it. Nothing reached through it is another account's.
#[derive(Clone)]
pub struct AccountDrive {
    service: Arc<Service>,
    ctx: Ctx,
    account: AccountId,
    row: Arc<str>,
    quota: Option<u64>,
    /// It only frees, so it need not know that the account still exists.
    is_for_cleanup: bool,
}

impl AccountDrive {
    pub fn ctx(&self) -> &Ctx {
        &self.ctx
    }

    fn store(&self) -> &Store {
        &self.service.store
    }

    fn now_ms(&self) -> i64 {
        self.store().now_ms()
    }

    fn date_ms(&self) -> i64 {
        self.store().date_ms()
    }

    /// The date on which a deadline falls, such as the end of an item in the trash.
    pub fn date_of(&self, deadline_ms: i64) -> i64 {
        self.store().date_of(deadline_ms)
    }

    async fn read(&self, read: Read) -> Result<Found> {
        Ok(self.store().read(&self.ctx, &self.row, read).await?)
    }

    async fn get(&self, column: bytes::Bytes) -> Result<Option<Cell>> {
        Ok(self.store().get(&self.ctx, &self.row, column).await?)
    }

    async fn scan(&self, scan: ringbox_store::Scan) -> Result<ringbox_store::Page> {
        Ok(self.store().scan(&self.ctx, &self.row, scan).await?)
    }

    /// One step's cells of a range that is being freed; see [`readable::scan`].
    async fn scan_readable<T>(
        &self,
        range: Range,
        decode: fn(&Cell) -> Result<T>,
    ) -> Result<ringbox_store::Page> {
        let step = (range, limits::STEP_ENTRIES);
        readable::scan(self.store(), &self.ctx, &self.row, step, decode).await
    }
}

/// The time `span` after `from_ms`.
fn later(from_ms: i64, span: Duration) -> i64 {
    from_ms.saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX))
}
