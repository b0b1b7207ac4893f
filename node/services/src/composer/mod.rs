//! Does for an account what a mail program would: writes a message, keeps it as a draft, and sends
//! it now or later.
//!
//! - `building` makes the message, with its `attachments`, its cleaned `markup` and a `plain` part.
//!   `editing` goes the other way, for a reply, a forward or a reopened draft.
//! - `drafts` saves and `sending` sends. Both go by the draft's `record`, which says how far it has
//!   come. `later` is the job that sends what is due, and finishes what a dead node began.
//! - `identities` has the names and signatures.
//!
//! These columns of the mail row are this module's, all from level 2:
//!
//! | Column | Value |
//! | --- | --- |
//! | `dr` draft | The id of its message, then `DraftRecord`. Always due at some time |
//! | `dw` draft | Empty: the draft is scheduled, being sent or held |
//! | `q` | `Preferences` |

mod attachments;
mod building;
mod drafts;
mod editing;
mod identities;
mod later;
mod markup;
mod plain;
mod record;
mod sending;

use ringbox_store::{Ctx, Level, Store};

pub(crate) use self::identities::{restore_identities, stored_identities};
pub use self::later::start;
pub use self::record::DraftId;
pub(crate) use self::record::hold;
pub use self::sending::Sent;
use crate::auth::Caller;
use crate::delivery::{self, Delivery};
use crate::drive::{self, Drive};
use crate::mail::{Mail, MailError, MailSpace};
use crate::spaces::Denied;
pub use ringbox_proto::limits::writing as limits;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("this account has no mail address; an admin must add a domain to the ring")]
    NoAddress,
    #[error("the message has no such attachment")]
    NoSuchAttachment,
    #[error("there is no such draft")]
    NoSuchDraft,
    #[error("the draft has been saved from somewhere else meanwhile")]
    DraftChanged,
    #[error("the draft is waiting to be sent; cancel that first")]
    DraftScheduled,
    #[error("the draft has been sent")]
    DraftSent,
    #[error("the draft has been discarded, or sent or replaced by another program")]
    DraftGone,
    #[error(transparent)]
    Mail(#[from] MailError),
    #[error(transparent)]
    Drive(#[from] drive::Error),
    #[error(transparent)]
    Delivery(#[from] delivery::Error),
}

impl From<ringbox_store::Error> for Error {
    fn from(error: ringbox_store::Error) -> Self {
        Self::Mail(error.into())
    }
}

impl From<Denied> for Error {
    fn from(denied: Denied) -> Self {
        Self::Mail(denied.into())
    }
}

fn invalid(why: impl Into<String>) -> Error {
    MailError::Invalid(why.into()).into()
}

/// Made for one request of one account.
pub struct Composer<'a> {
    pub store: &'a Store,
    pub mail: &'a Mail,
    pub drive: &'a Drive,
    pub delivery: &'a Delivery,
    pub ctx: &'a Ctx,
    pub caller: &'a Caller,
    /// Where drafts and sent mail are kept, and forwarded mail is found. It may be a shared mailbox.
    pub mailboxes: &'a MailSpace,
}

/// The drafts of one space, for a request or for the ring's own job.
#[derive(Clone, Copy)]
struct Drafts<'a> {
    store: &'a Store,
    mail: &'a Mail,
    delivery: &'a Delivery,
    mailboxes: &'a MailSpace,
}

impl Composer<'_> {
    fn drafts(&self) -> Drafts<'_> {
        let Self { store, mail, delivery, mailboxes, .. } = *self;
        Drafts { store, mail, delivery, mailboxes }
    }
}

/// Below level 2 a draft is only its message.
fn keeps_records(mailboxes: &MailSpace) -> bool {
    mailboxes.space().level() >= Level::SECOND
}

fn require_level(mailboxes: &MailSpace, feature: &str) -> Result<(), MailError> {
    keeps_records(mailboxes).then_some(()).ok_or_else(|| {
        MailError::Unavailable(format!(
            "{feature} needs feature level 2, and the ring's upgrade is not finished; \
             `ringbox status` names the nodes that it waits for"
        ))
    })
}
