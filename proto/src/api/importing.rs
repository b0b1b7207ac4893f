//! Types of the routes that bring mail in from another server.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// Has the ring copy the mail of an account on another IMAP server. It has no `Debug`, which would
/// show the password.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ImportOrder {
    /// `imaps://USER@HOST[:PORT]`, or `imap://…` for STARTTLS.
    pub source: String,
    /// Kept until the import ends, and never shown.
    pub password: String,
    /// The mailbox that is to hold all the folders. With none, each goes beside the account's own.
    pub mailbox: Option<String>,
}

impl ImportOrder {
    pub fn new(source: String, password: String, mailbox: Option<String>) -> Self {
        Self { source, password, mailbox }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImportState {
    Running,
    /// It went through every folder. `progress.failed` counts what it could not take.
    Done,
    Failed,
    Cancelled,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ImportProgress {
    /// The messages in all the source's folders. Gmail shows one message in several.
    pub total: u64,
    /// How many of those have been dealt with.
    pub done: u64,
    pub imported: u64,
    /// Messages that the account had already.
    pub present: u64,
    /// Messages and folders that could not be taken.
    pub failed: u64,
    /// The first of those, each with its cause.
    pub failures: Vec<String>,
    /// The mailbox that is being filled.
    pub mailbox: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ImportTask {
    pub source: String,
    pub mailbox: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    pub started: Timestamp,
    pub state: ImportState,
    pub progress: ImportProgress,
    /// Why it failed, or why it is waiting.
    pub error: Option<String>,
}

impl ImportTask {
    /// One that is running, and has done nothing yet.
    pub fn new(source: String, mailbox: Option<String>, started: Timestamp) -> Self {
        let (state, progress) = (ImportState::Running, ImportProgress::default());
        Self { source, mailbox, started, state, progress, error: None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct LatestImport {
    /// Null if there is none.
    pub task: Option<ImportTask>,
}

impl LatestImport {
    pub fn new(task: Option<ImportTask>) -> Self {
        Self { task }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct FingerprintQuery {
    /// The `next` of the page before.
    pub after: Option<u32>,
}

/// What an import needs to recognise a message that the account has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MessageFingerprint {
    pub uid: u32,
    /// A hash of its Message-ID, Date, From and Subject.
    pub fingerprint: String,
    pub size: u64,
    /// Its size without its header.
    pub body_size: u64,
    #[schema(value_type = String, format = DateTime)]
    pub received: Timestamp,
}

impl MessageFingerprint {
    pub fn new(
        uid: u32,
        fingerprint: String,
        size: u64,
        body_size: u64,
        received: Timestamp,
    ) -> Self {
        Self { uid, fingerprint, size, body_size, received }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct FingerprintPage {
    /// By ascending UID.
    pub messages: Vec<MessageFingerprint>,
    pub next: Option<u32>,
}

impl FingerprintPage {
    pub fn new(messages: Vec<MessageFingerprint>, next: Option<u32>) -> Self {
        Self { messages, next }
    }
}
