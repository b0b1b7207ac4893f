//! All that one account has, as a stream of items: for an export, for handing it to another account,
//! and for restoring from a backup into a living ring.
//!
//! A [`Source`] goes through the rows of the living ring or of a snapshot, and gives each [`Item`] to
//! a [`Sink`]. [`Receiver`] is the sink that adds to an account. It overwrites nothing, and knows what
//! it has added before, so any run can be cut off and repeated.

mod receiver;
mod source;

use futures_util::future::BoxFuture;
use ringbox_proto::api::care::Progress;
use ringbox_proto::limits::care::NAMED_FAILURES;
use ringbox_store::{Error, Result};
use serde::{Deserialize, Serialize};

pub use self::receiver::{Destination, Receiver, Receivers, Step};
pub use self::source::{Owner, Selection, Source};
use crate::drive;
use crate::kv::KvError;
use crate::mail::MailError;
pub use crate::row_reader::Body;
use crate::rules::RulesError;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Item {
    Folder {
        path: String,
        modified_ms: i64,
    },
    File {
        path: String,
        size: u64,
        modified_ms: i64,
        revision: u64,
    },
    Mailbox {
        name: String,
    },
    Message {
        mailbox: String,
        id: (u64, u32),
        size: u64,
        flags: Vec<String>,
        received_s: i64,
        zone_s: i32,
    },
    Cell {
        row: String,
        column: String,
        size: u64,
    },
    /// Its body is [`AllRules`](crate::rules::AllRules), in JSON.
    Rules,
    /// Names and signatures. Its body is that of `PUT /mail/identities`.
    Identities,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Added,
    /// Under another name, since something else has its own; or, for rules, switched off.
    Beside,
    AlreadyThere,
}

pub trait Sink: Send {
    /// [`Error::Invalid`] and [`Error::Gone`] concern this item alone. Any other error ends the run.
    fn take(&mut self, item: Item, body: Body) -> BoxFuture<'_, Result<Outcome>>;
}

impl Item {
    fn show(&self) -> String {
        match self {
            Self::Folder { path, .. } | Self::File { path, .. } => path.clone(),
            Self::Mailbox { name } => format!("the mailbox {name}"),
            Self::Message { mailbox, id, .. } => format!("message {} of {mailbox}", id.1),
            Self::Cell { row, column, .. } => format!("the cell {column} of the table row {row}"),
            Self::Rules => "the rules for mail".to_owned(),
            Self::Identities => "the names and signatures".to_owned(),
        }
    }
}

/// Counts how one item went, and gives back an error that ends the run.
fn count(progress: &mut Progress, item: &Item, outcome: Result<Outcome>) -> Result<()> {
    let is_counted = !matches!(item, Item::Folder { .. } | Item::Mailbox { .. });
    let why = match outcome {
        Ok(outcome) => {
            *match outcome {
                Outcome::Added => &mut progress.added,
                Outcome::Beside => &mut progress.beside,
                Outcome::AlreadyThere => &mut progress.already_there,
            } += u64::from(is_counted);
            return Ok(());
        }
        Err(Error::Invalid(why)) => why,
        Err(Error::Gone) => "it was changed or deleted meanwhile".to_owned(),
        Err(error) => return Err(error),
    };
    progress.failed += 1;
    if progress.failures.len() < NAMED_FAILURES {
        progress.failures.push(format!("{}: {why}", item.show()));
    }
    Ok(())
}

/// Sorts a service's error by what a run can do next.
trait Sorted {
    fn sorted(self) -> Error;
}

impl Sorted for drive::Error {
    fn sorted(self) -> Error {
        match self {
            Self::Store(error) => error,
            Self::OverQuota | Self::Denied(_) => Error::NoSpace(self.to_string()),
            Self::Busy | Self::CutOff(_) => Error::Unavailable(self.to_string()),
            other => Error::Invalid(other.to_string()),
        }
    }
}

impl Sorted for MailError {
    fn sorted(self) -> Error {
        match self {
            Self::OverQuota | Self::NoSpace(_) | Self::Denied(_) => {
                Error::NoSpace(self.to_string())
            }
            Self::Unavailable(_) | Self::Unknown(_) => Error::Unavailable(self.to_string()),
            other => Error::Invalid(other.to_string()),
        }
    }
}

impl Sorted for RulesError {
    fn sorted(self) -> Error {
        match self {
            Self::Mail(error) => error.sorted(),
            other => Error::Invalid(other.to_string()),
        }
    }
}

impl Sorted for KvError {
    fn sorted(self) -> Error {
        match self {
            Self::Store(error) => error,
            other => Error::NoSpace(other.to_string()),
        }
    }
}
