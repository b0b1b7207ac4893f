//! Types of the routes that look after a ring: machines, settings, the checklist, backups and tasks.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::drive::Kind;

/// Lets one machine join the ring.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct NodeInvitation {
    /// One word for `ringbox-node join`. Whoever has it can read all that the ring holds.
    pub invitation: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires: Timestamp,
}

impl NodeInvitation {
    pub fn new(invitation: String, expires: Timestamp) -> Self {
        Self { invitation, expires }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct LockOut {
    /// The node to remove. With none, only the keys are changed.
    pub node: Option<String>,
}

impl LockOut {
    pub fn new(node: Option<String>) -> Self {
        Self { node }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct LockedOut {
    /// The ring's new authority, in PEM.
    pub authority: String,
    /// The members that were off, and come back by an invitation.
    pub left_behind: Vec<String>,
}

impl LockedOut {
    pub fn new(authority: String, left_behind: Vec<String>) -> Self {
        Self { authority, left_behind }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RingSettings {
    pub settings: Vec<Setting>,
}

impl RingSettings {
    pub fn new(settings: Vec<Setting>) -> Self {
        Self { settings }
    }
}

/// One setting that belongs to the whole ring.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Setting {
    /// Its path in `nodes.json`, with dots.
    pub key: String,
    pub meaning: String,
    /// Null if it is not set, or is a secret.
    pub value: Option<Value>,
    pub is_set: bool,
    pub secret: bool,
    pub list: bool,
    /// The `nodes.json` of the node that answers has it, and wins.
    pub fixed: bool,
}

impl Setting {
    pub fn new(
        key: String,
        meaning: String,
        value: Option<Value>,
        is_set: bool,
        secret: bool,
        list: bool,
        fixed: bool,
    ) -> Self {
        Self { key, meaning, value, is_set, secret, list, fixed }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Checklist {
    pub checks: Vec<Check>,
}

impl Checklist {
    pub fn new(checks: Vec<Check>) -> Self {
        Self { checks }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Check {
    /// `machines`, `dns`, `ports`, `certificates`, `backup` or `alerts`.
    pub area: String,
    pub state: CheckState,
    pub finding: String,
    /// What to type, and where.
    pub advice: Option<String>,
}

impl Check {
    pub fn new(area: String, state: CheckState, finding: String, advice: Option<String>) -> Self {
        Self { area, state, finding, advice }
    }
}

/// How one check went. A warning is also given for what could not be checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CheckState {
    Ok,
    Warning,
    Failed,
}

/// The scheduled backup, as its last run left it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct BackupStatus {
    /// Null if no backup is set up.
    pub place: Option<String>,
    pub encrypted: bool,
    pub running_on: Option<String>,
    #[schema(value_type = Option<String>, format = DateTime)]
    pub last_success: Option<Timestamp>,
    /// Why the last run failed, or what it found damaged.
    pub error: Option<String>,
    /// Oldest first.
    pub snapshots: Vec<SnapshotInfo>,
}

impl BackupStatus {
    pub fn new(
        place: Option<String>,
        encrypted: bool,
        running_on: Option<String>,
        last_success: Option<Timestamp>,
        error: Option<String>,
        snapshots: Vec<SnapshotInfo>,
    ) -> Self {
        Self { place, encrypted, running_on, last_success, error, snapshots }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SnapshotInfo {
    pub id: String,
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
}

impl SnapshotInfo {
    pub fn new(id: String, time: Timestamp) -> Self {
        Self { id, time }
    }
}

/// What a snapshot holds: its accounts, or the mailboxes and one folder of one of them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SnapshotContents {
    pub accounts: Vec<String>,
    pub mailboxes: Vec<String>,
    pub entries: Vec<BackupEntry>,
    pub next: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct BackupEntry {
    pub name: String,
    pub kind: Kind,
    pub size: u64,
}

impl BackupEntry {
    pub fn new(name: String, kind: Kind, size: u64) -> Self {
        Self { name, kind, size }
    }
}

/// With neither a path nor a mailbox, it is the whole account.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RestoreRequest {
    /// An id, a day or an instant. With none, the newest.
    pub snapshot: Option<String>,
    /// The name that it had then.
    pub account: String,
    pub path: Option<String>,
    pub mailbox: Option<String>,
}

impl RestoreRequest {
    pub fn new(
        snapshot: Option<String>,
        account: String,
        path: Option<String>,
        mailbox: Option<String>,
    ) -> Self {
        Self { snapshot, account, path, mailbox }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TaskList {
    /// Newest first.
    pub tasks: Vec<Task>,
}

impl TaskList {
    pub fn new(tasks: Vec<Task>) -> Self {
        Self { tasks }
    }
}

/// Long work that an admin has ordered, and any node finishes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Task {
    pub id: String,
    pub summary: String,
    #[schema(value_type = String, format = DateTime)]
    pub ordered: Timestamp,
    pub state: TaskState,
    pub progress: Progress,
    /// Why it failed, or why it waits.
    pub error: Option<String>,
}

impl Task {
    pub fn new(
        id: String,
        summary: String,
        ordered: Timestamp,
        state: TaskState,
        progress: Progress,
        error: Option<String>,
    ) -> Self {
        Self { id, summary, ordered, state, progress, error }
    }
}

/// `failed` is also for a task that left some items out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum TaskState {
    Running,
    Done,
    Failed,
}

/// Counts of files, messages and cells.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Progress {
    pub added: u64,
    /// Added under another name, since something else has their own.
    pub beside: u64,
    pub already_there: u64,
    pub failed: u64,
    /// The first of those that failed, each with its cause.
    pub failures: Vec<String>,
}
