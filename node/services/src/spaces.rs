//! Who may reach a drive or a set of mailboxes.
//!
//! A *volume* is one of those: one row, with one quota. A *space* is what one actor may reach of a
//! volume. [`Volumes::open`] is the only way to get a space, and the drive and mail services learn a
//! row's name, and write to it, only through one. Each account owns one volume of each kind. It also
//! reaches the shared mailbox of each group that it is in, and no other volume.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use ringbox_store::{
    Batch, Cell, Content, Ctx, Download, Error as StoreError, Found, Level, Page, Placement, Read,
    Scan, Store, Term, Upload, Watch, Written,
};

use crate::auth::{Auth, Caller};
use crate::{AccountId, Live};

/// Names a space. Knowing it gives no right to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpaceId(AccountId);

impl SpaceId {
    /// The whole of the drive, or of the mail, that this account owns.
    pub fn home(account: AccountId) -> Self {
        Self(account)
    }

    /// What a request of this account means by `home`, or by the id of a space.
    pub fn parse(text: &str, account: AccountId) -> Result<Self, Denied> {
        match text {
            "home" => Ok(Self(account)),
            id => id.parse().map(Self).map_err(|_| Denied::NoSuchSpace),
        }
    }
}

impl fmt::Display for SpaceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Denied {
    /// Also for a space that is there, so that a stranger learns nothing.
    #[error("there is no such space")]
    NoSuchSpace,
    #[error("this space may only be read")]
    ReadOnly,
    #[error("this account has been deleted")]
    AccountDeleted,
}

/// Who asks for a space. A door can only bring a [`Caller`]; the rest are the services' own.
#[derive(Clone, Copy)]
pub(crate) enum Actor<'a> {
    Account(&'a Caller),
    /// Looks at how full a volume is.
    Admin(&'a Caller),
    /// Holds a share link, whose record the drive goes on to check.
    Visitor,
    /// Files mail, or adds what is restored or handed over, even for an account that is disabled.
    Delivery,
    /// The jobs that free what is deleted or has expired.
    Cleanup,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    Read,
    Write,
    /// Writes that only free, and so need neither room nor an owner who still exists.
    Free,
}

#[derive(Clone, Copy)]
pub(crate) enum VolumeKind {
    Drive,
    Mail,
}

impl VolumeKind {
    pub const ALL: [Self; 2] = [Self::Drive, Self::Mail];

    pub const fn row_prefix(self) -> &'static str {
        match self {
            Self::Drive => "drive/",
            Self::Mail => "mail/",
        }
    }

    pub fn row(self, owner: AccountId) -> String {
        format!("{}{owner}", self.row_prefix())
    }

    /// The whole of the volume that is kept in `row`.
    pub fn space_in(self, row: &str) -> Option<SpaceId> {
        row.strip_prefix(self.row_prefix())?.parse().ok().map(SpaceId)
    }
}

/// All the volumes of one kind.
pub(crate) struct Volumes {
    store: Store,
    auth: Auth,
    kind: VolumeKind,
    /// For owners that have no quota of their own.
    pub quota_bytes: Live<Option<u64>>,
}

impl Volumes {
    pub fn new(store: &Store, auth: &Auth, kind: VolumeKind, quota: Option<u64>) -> Arc<Self> {
        Arc::new(Self {
            store: store.clone(),
            auth: auth.clone(),
            kind,
            quota_bytes: Live::new(quota),
        })
    }

    /// The one access check. A volume is empty until it is written, so none has to be made first.
    pub async fn open<E: From<Denied> + From<StoreError>>(
        self: &Arc<Self>,
        ctx: &Ctx,
        actor: Actor<'_>,
        SpaceId(owner): SpaceId,
    ) -> Result<Space, E> {
        let mut member = None;
        let access = match actor {
            Actor::Account(caller) if owner.is_shared() => {
                member = Some(caller.account().id);
                matches!(self.kind, VolumeKind::Mail).then_some(Access::Write)
            }
            Actor::Account(caller) => (caller.account().id == owner).then_some(Access::Write),
            Actor::Admin(caller) => caller.require_admin().is_ok().then_some(Access::Read),
            Actor::Visitor => {
                let owner = self.auth.account_by_id(ctx, owner).await?;
                owner.is_some_and(|owner| !owner.disabled).then_some(Access::Read)
            }
            Actor::Delivery => Some(Access::Write),
            Actor::Cleanup => Some(Access::Free),
        };
        let access = access.ok_or(Denied::NoSuchSpace)?;
        let row = self.kind.row(owner).into();
        let space = Space { volumes: self.clone(), ctx: ctx.clone(), owner, member, row, access };
        Ok(space.is_open().await?.then_some(space).ok_or(Denied::NoSuchSpace)?)
    }
}

/// What one actor may reach of a volume, for one request or command. Cheap to clone.
#[derive(Clone)]
pub(crate) struct Space {
    volumes: Arc<Volumes>,
    ctx: Ctx,
    owner: AccountId,
    /// The account that reaches it as a member of the group that owns it.
    member: Option<AccountId>,
    row: Arc<str>,
    access: Access,
}

impl Space {
    pub fn ctx(&self) -> &Ctx {
        &self.ctx
    }

    pub fn owner(&self) -> AccountId {
        self.owner
    }

    pub fn row(&self) -> &str {
        &self.row
    }

    pub fn only_frees(&self) -> bool {
        self.access == Access::Free
    }

    /// Whether a member has not left the group, as of a second ago at most. Each write asks, and
    /// whatever reads for long must.
    pub async fn is_open(&self) -> Result<bool, StoreError> {
        match self.member {
            Some(member) => self.volumes.auth.shares_in(&self.ctx, member, self.owner).await,
            None => Ok(true),
        }
    }

    /// As it was at most a second ago.
    pub async fn quota(&self) -> Result<Option<u64>, StoreError> {
        if self.only_frees() {
            return Ok(None);
        }
        let Volumes { auth, kind, quota_bytes, .. } = &*self.volumes;
        if let Some(shared) = auth.shared_mailbox(&self.ctx, self.owner).await? {
            return Ok(shared.quota_bytes.or(quota_bytes.get()));
        }
        let own = auth.account_by_id(&self.ctx, self.owner).await?.and_then(|owner| match kind {
            VolumeKind::Drive => owner.drive_quota_bytes,
            VolumeKind::Mail => owner.mail_quota_bytes,
        });
        Ok(own.or(quota_bytes.get()))
    }

    pub async fn read(&self, read: Read) -> Result<Found, StoreError> {
        self.volumes.store.read(&self.ctx, &self.row, read).await
    }

    pub async fn get(&self, column: impl Into<Bytes>) -> Result<Option<Cell>, StoreError> {
        self.volumes.store.get(&self.ctx, &self.row, column.into()).await
    }

    pub async fn scan(&self, scan: Scan) -> Result<Page, StoreError> {
        self.volumes.store.scan(&self.ctx, &self.row, scan).await
    }

    pub async fn search(&self, terms: Vec<Term>, scan: Scan) -> Result<Page, StoreError> {
        self.volumes.store.search(&self.ctx, &self.row, terms, scan).await
    }

    pub async fn download(&self, of: &Content, range: Range<u64>) -> Result<Download, StoreError> {
        self.volumes.store.download(&self.ctx, &self.row, of, range).await
    }

    /// The bytes become part of the volume only by a [`write`](Self::write).
    pub fn upload(&self, placement: Placement) -> Upload {
        self.volumes.store.upload(&self.ctx, &self.row, placement)
    }

    pub fn level(&self) -> Level {
        self.volumes.store.feature_level()
    }

    /// Tells when anything in the volume may have changed. Make the watch first, then read.
    pub fn watch(&self) -> Watch {
        self.volumes.store.watch(&self.row)
    }

    /// The inner error is the store's, for the caller to tell its conflicts apart.
    pub async fn write(&self, batch: Batch) -> Result<Result<Written, StoreError>, Denied> {
        self.write_at_level(|_| batch.clone()).await
    }

    /// Every batch on a volume goes through here. It is made again if the feature level rises.
    pub async fn write_at_level(
        &self,
        make: impl Fn(Level) -> Batch + Sync,
    ) -> Result<Result<Written, StoreError>, Denied> {
        let Volumes { store, auth, .. } = &*self.volumes;
        let write = store.write_at_level(&self.ctx, &self.row, make);
        match self.access {
            Access::Read => Err(Denied::ReadOnly),
            Access::Write => {
                match self.is_open().await {
                    Ok(true) => {}
                    Ok(false) => return Err(Denied::NoSuchSpace),
                    Err(error) => return Ok(Err(error)),
                }
                let written = auth.write_for(&self.ctx, self.owner, write).await;
                written.transpose().ok_or(Denied::AccountDeleted)
            }
            Access::Free => Ok(write.await),
        }
    }
}
