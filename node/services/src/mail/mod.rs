//! Mailboxes and messages: the rules that SMTP, IMAP, webmail and the JSON API share.
//!
//! [`Mail`] knows the ring's addresses; [`Mail::open`] gives the mail of an account or a group,
//! which is one row (mapped in `columns`). A message is three cells, so that lists never read more than they show:
//! its small changing state, its head, and its body. Raw bytes are kept exactly as they came.

mod actions;
mod addresses;
mod aliases;
mod bodies;
pub mod catalog;
mod changes;
mod choosing;
mod columns;
mod compose;
mod contacts;
mod dissolving;
mod edit;
mod error;
mod finding;
mod flags;
mod importing;
mod intake;
mod key;
mod leaving;
mod list_fields;
mod listing;
mod mailbox;
mod matching;
mod message;
mod opening;
mod picking;
mod purge;
mod query;
mod records;
mod replacing;
mod resolving;
pub(crate) mod salvage;
mod search;
mod shared;
mod sifting;
mod snapshot;
mod snippets;
mod sorting;
mod targets;
pub(crate) mod teaching;
mod threads;
mod transfer;
mod tree;

use std::collections::BTreeMap;
use std::sync::Arc;

use ringbox_store::{Ctx, Store, Watch, number};
use tokio::sync::Semaphore;

pub use actions::{ActionId, Deed};
pub use bodies::{Body, MemoryPermit};
pub use changes::{Carried, Expunge};
pub use choosing::{AsOf, Choice};
pub use compose::{Draft, Enclosure, recipient, with_fields};
pub use dissolving::HeldMail;
pub use error::{MailError, Result};
pub use finding::{Filter, Match, Matches};
pub use flags::{Flag, FlagChange, Flags};
pub use intake::{Filed, Filing, Intake};
pub use key::{Key, Numbers, fold};
pub use leaving::ListOffer;
pub use listing::{Change, Changes, Listed, Listing, Order};
pub use mailbox::{Mailbox, MailboxId, MailboxName, Role, Status, Subscriptions};
pub use matching::Candidate;
pub use message::{Head, Message, MessageId, Received, ThreadId, Uid};
pub use query::{Condition, Query, Setting};
pub use records::{Depth, Record};
pub use resolving::{Recipient, Target};
pub use ringbox_proto::limits::mail as limits;
pub use snapshot::{Run, Snapshot};
pub use sorting::{Rank, Sort, SortedPage};

use crate::AccountId;
pub use crate::ModSeq;
use crate::auth::{Auth, Caller};
use crate::spaces::{Actor, Space, SpaceId, VolumeKind, Volumes};

#[derive(Clone, Debug)]
pub struct MailSettings {
    /// Those of `nodes.json`. The first is the one that accounts send from by default.
    pub domains: Vec<String>,
    /// Local part or whole address, to user name.
    pub aliases: BTreeMap<String, String>,
    pub max_message_bytes: u64,
    /// A larger message, which came in through a node with more memory, is only streamed.
    pub max_parsed_bytes: u64,
    /// For accounts that have no quota of their own.
    pub quota_bytes: Option<u64>,
}

#[derive(Clone)]
pub struct Mail(Arc<Shared>);

struct Shared {
    store: Store,
    auth: Auth,
    volumes: Arc<Volumes>,
    settings: MailSettings,
    /// One permit a byte of the large messages that are held whole.
    memory: Arc<Semaphore>,
    snapshots: snapshot::Snapshots,
    catalogs: catalog::Catalogs,
}

impl Mail {
    pub fn start(store: Store, auth: Auth, mut settings: MailSettings) -> Self {
        addresses::normalise(&mut settings);
        let memory = Arc::new(Semaphore::new(limits::LOADED_BYTES as usize));
        let snapshots = snapshot::none_remembered();
        let catalogs = catalog::none_remembered();
        let volumes = Volumes::new(&store, &auth, VolumeKind::Mail, settings.quota_bytes);
        let shared =
            Shared { store: store.clone(), auth, volumes, settings, memory, snapshots, catalogs };
        let mail = Self(Arc::new(shared));
        store.index_text(
            VolumeKind::Mail.row_prefix(),
            Arc::new(search::MessageText::new(store.clone())),
        );
        purge::JOB.start(&store, mail.clone(), purge::step);
        actions::JOB.start(&store, mail.clone(), actions::expire);
        mail
    }

    pub fn settings(&self) -> &MailSettings {
        &self.0.settings
    }

    /// For accounts that have no quota of their own.
    pub fn change_quota(&self, bytes: Option<u64>) {
        self.0.volumes.quota_bytes.set(bytes);
    }

    /// Whether a message of this size may be taken.
    pub fn check_size(&self, bytes: u64) -> Result<()> {
        let limit_bytes = self.0.settings.max_message_bytes;
        if bytes > limit_bytes { Err(MailError::TooLarge { limit_bytes }) } else { Ok(()) }
    }

    /// A space, if the caller may reach it.
    pub async fn open(&self, ctx: &Ctx, caller: &Caller, id: SpaceId) -> Result<MailSpace> {
        self.open_as(ctx, Actor::Account(caller), id).await
    }

    /// The owner of every mail volume: the accounts, and then the shared mailboxes.
    pub(crate) async fn owners(&self, ctx: &Ctx) -> Result<Vec<AccountId>> {
        let auth = &self.0.auth;
        let mut owners: Vec<_> = auth.all_accounts(ctx).await?.iter().map(|it| it.id).collect();
        owners
            .extend(auth.groups(ctx).await?.iter().filter_map(|it| Some(it.mailbox.as_ref()?.id)));
        Ok(owners)
    }

    pub(crate) async fn open_as(
        &self,
        ctx: &Ctx,
        actor: Actor<'_>,
        id: SpaceId,
    ) -> Result<MailSpace> {
        let space = self.0.volumes.open::<MailError>(ctx, actor, id).await?;
        Ok(MailSpace { mail: self.clone(), space })
    }
}

/// The mailboxes of one account or one group, as one request or command sees them. Cheap to clone.
#[derive(Clone)]
pub struct MailSpace {
    mail: Mail,
    space: Space,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    /// The sizes of all messages; a copy counts again.
    pub used_bytes: u64,
    pub quota_bytes: Option<u64>,
}

impl MailSpace {
    /// Tells when any of the account's mail may have changed. Make the watch first, then read.
    pub fn watch(&self) -> Watch {
        self.space.watch()
    }

    pub async fn usage(&self) -> Result<Usage> {
        let cell = self.space.get(columns::USED_BYTES).await?;
        let used = cell.and_then(|cell| number(&cell.value)).unwrap_or(0);
        Ok(Usage { used_bytes: used.max(0).unsigned_abs(), quota_bytes: self.space.quota().await? })
    }

    /// Fails with [`MailError::OverQuota`] if `bytes` more would not fit now. It reads nothing for
    /// an account with no quota. Filing checks again.
    pub async fn check_quota(&self, bytes: u64) -> Result<()> {
        match self.space.quota().await? {
            Some(quota) if self.usage().await?.used_bytes.saturating_add(bytes.max(1)) > quota => {
                Err(MailError::OverQuota)
            }
            _ => Ok(()),
        }
    }

    /// For the services that keep records of their own in the row.
    pub(crate) fn space(&self) -> &Space {
        &self.space
    }

    fn store(&self) -> &Store {
        &self.mail.0.store
    }
}

/// Parses or encodes `bytes` of mail, off the async threads unless it is little.
pub async fn work<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    if bytes <= limits::PARSE_IN_PLACE_BYTES {
        return Ok(work());
    }
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| MailError::Unavailable(format!("the message was not processed: {error}")))
}
