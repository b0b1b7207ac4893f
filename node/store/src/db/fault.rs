//! What can go wrong with the database, and what it means for the node.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use rusqlite::ErrorCode;

use crate::alarm::Alarm;
use crate::folder::{Area, Folder};
use crate::{Error, Halt};

pub(crate) type DbResult<T> = Result<T, Fault>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error(transparent)]
    Sql(#[from] rusqlite::Error),
    #[error("{0}")]
    Damaged(String),
}

impl From<prost::DecodeError> for Fault {
    fn from(error: prost::DecodeError) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl Fault {
    fn code(&self) -> Option<ErrorCode> {
        let Self::Sql(error) = self else { return None };
        error.sqlite_error_code()
    }

    pub fn is_damage(&self) -> bool {
        use rusqlite::Error::{
            FromSqlConversionFailure, IntegralValueOutOfRange, InvalidColumnType, Utf8Error,
        };
        matches!(self.code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
            || matches!(
                self,
                Self::Damaged(_)
                    | Self::Sql(
                        FromSqlConversionFailure(..)
                            | IntegralValueOutOfRange(..)
                            | InvalidColumnType(..)
                            | Utf8Error(..)
                    )
            )
    }

    pub(super) fn is_busy(&self) -> bool {
        self.code() == Some(ErrorCode::DatabaseBusy)
    }
}

pub(super) struct Health {
    pub folder: Arc<Folder>,
    pub alarm: Alarm,
    /// With no peer to refill from, a damaged file is worth more than none.
    pub alone: bool,
    pub chores: super::shrink::Chores,
    pub holes: super::holes::Holes,
    /// The first damage that was met. The node serves on with it until its peers can refill it.
    pub damage: OnceLock<String>,
    /// The writer is waiting for room for its commit.
    pub stalled: AtomicBool,
}

impl Health {
    /// Whether a commit failed only because the disk is full. It blocks.
    pub fn is_for_want_of_room(&self, fault: &Fault) -> bool {
        match fault.code() {
            Some(ErrorCode::DiskFull) => true,
            Some(ErrorCode::SystemIoFailure) => self.folder.is_full(),
            _ => false,
        }
    }

    /// SQLite calls a file malformed when a read of it gives EIO, so the disk is tried first. Real
    /// damage is met again once the disk is back. It blocks.
    fn is_failed_read(&self, fault: &Fault) -> bool {
        let disk = &self.folder.disk;
        if fault.code() != Some(ErrorCode::DatabaseCorrupt) || self.damage.get().is_some() {
            return false;
        }
        if disk.fault().is_none() {
            disk.probe(Area::Database);
        }
        disk.fault().is_some()
    }

    pub fn note(&self, fault: &Fault) {
        if matches!(fault.code(), Some(ErrorCode::SystemIoFailure | ErrorCode::ReadOnly)) {
            self.folder.disk.note_fault(Area::Database, fault);
        }
        if self.is_failed_read(fault) {
            return self.folder.disk.restart_when_back();
        }
        if fault.is_damage() && self.damage.set(fault.to_string()).is_ok() {
            tracing::error!("the database is damaged: {fault}");
        }
    }

    pub fn report(&self, fault: &Fault) -> Error {
        self.note(fault);
        Error::Unavailable(format!("this node's database failed: {fault}"))
    }

    pub fn halt_for(&self, fault: &Fault) -> Halt {
        self.note(fault);
        let path = self.folder.database();
        Halt::Failed(match self.damage.get() {
            Some(damage) => format!(
                "{} is damaged ({damage}), and too few other nodes are running to refill it; start \
                 them and then this one, or restore a backup",
                path.display()
            ),
            None => format!("cannot use {}: {fault}", path.display()),
        })
    }

    /// For a file that a node cannot even start with, and that is so of no use where it is.
    pub fn halt_at_start(&self, fault: &Fault) -> Halt {
        let failed = self.halt_for(fault);
        match self.damage.get() {
            Some(damage) if !self.alone => self.folder.note_damage(damage),
            _ => failed,
        }
    }
}
