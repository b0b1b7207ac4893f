//! Files and folders: the rules behind the JSON API, the web pages and WebDAV.
//!
//! A drive is one row, laid out as [`columns`] describes. A change reads a
//! [`view`] of the paths it touches and writes one [`edit`], on the condition that those paths
//! and their locks are still as it saw them; otherwise it looks again. Work that grows with a
//! folder is done in bounded steps on trees that no path leads to ([`copy`], [`purge`]).

mod changes;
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
pub(crate) mod salvage;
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

use ringbox_store::{Cell, Ctx, Range, Store};

pub use changes::Changes;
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

use crate::auth::{Auth, Caller};
use crate::readable;
use crate::spaces::{Actor, Space, SpaceId, VolumeKind, Volumes};
use crate::{Live, later};

pub(crate) const ROW_PREFIX: &str = VolumeKind::Drive.row_prefix();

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
    volumes: Arc<Volumes>,
    settings: Live<DriveSettings>,
}

impl Drive {
    /// Also starts the job that frees what is deleted or has expired.
    pub fn start(store: Store, auth: Auth, settings: DriveSettings) -> Self {
        let volumes = Volumes::new(&store, &auth, VolumeKind::Drive, settings.quota_bytes);
        let drive = Self(Arc::new(Service { store, auth, volumes, settings: Live::new(settings) }));
        name_index::start(&drive.0.store);
        cleanup::start(&drive);
        drive
    }

    pub fn settings(&self) -> DriveSettings {
        self.0.settings.get()
    }

    pub fn change_settings(&self, settings: DriveSettings) {
        self.0.volumes.quota_bytes.set(settings.quota_bytes);
        self.0.settings.set(settings);
    }

    /// A space for one request, if the caller may reach it.
    pub async fn open(&self, ctx: &Ctx, caller: &Caller, id: SpaceId) -> Result<DriveSpace> {
        self.open_as(ctx, Actor::Account(caller), id).await
    }

    /// How full any drive is, which is all that an admin learns of it here.
    pub async fn usage_for_admin(&self, ctx: &Ctx, admin: &Caller, id: SpaceId) -> Result<Usage> {
        self.open_as(ctx, Actor::Admin(admin), id).await?.usage().await
    }

    pub(crate) async fn open_as(
        &self,
        ctx: &Ctx,
        actor: Actor<'_>,
        id: SpaceId,
    ) -> Result<DriveSpace> {
        let space = self.0.volumes.open::<Error>(ctx, actor, id).await?;
        let quota = space.quota().await?;
        Ok(DriveSpace { service: self.0.clone(), space, quota })
    }
}

/// A space of a drive, as one request sees it. Nothing reached through it lies outside the space.
#[derive(Clone)]
pub struct DriveSpace {
    service: Arc<Service>,
    space: Space,
    quota: Option<u64>,
}

impl DriveSpace {
    pub fn ctx(&self) -> &Ctx {
        self.space.ctx()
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

    /// One step's cells of a range that is being freed; see [`readable::scan`].
    async fn scan_readable<T>(
        &self,
        range: Range,
        decode: fn(&Cell) -> Result<T>,
    ) -> Result<ringbox_store::Page> {
        readable::scan(&self.space, range, limits::STEP_ENTRIES, decode).await
    }
}
