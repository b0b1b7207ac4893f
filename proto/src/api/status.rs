//! The reply to `GET /api/v1/admin/status`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The ring's status, with what needs a person.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RingReport {
    #[serde(flatten)]
    pub status: RingStatus,
    /// What the ring may store and send. It rises once every node has been upgraded.
    #[serde(default = "first_level")]
    #[schema(required = true)]
    pub feature_level: u32,
    /// Empty when nothing needs a person.
    #[serde(default)]
    #[schema(required = true)]
    pub problems: Vec<Problem>,
    /// The nodes that are down, and whose copies the others are going to take over.
    #[serde(default)]
    #[schema(required = true)]
    pub healing: Vec<Healing>,
}

/// When the others start to make the copies that a dead node held.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Healing {
    pub node: String,
    pub starts_in_seconds: u64,
}

impl Healing {
    pub fn new(node: String, starts_in_seconds: u64) -> Self {
        Self { node, starts_in_seconds }
    }
}

/// A node of release 1 gives no level.
fn first_level() -> u32 {
    1
}

impl RingReport {
    pub fn new(status: RingStatus, feature_level: u32, problems: Vec<Problem>) -> Self {
        Self { status, feature_level, problems, healing: Vec::new() }
    }
}

/// Something that needs a person.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Problem {
    /// Its kind, such as `node_down` or `disk_failing`. Later releases add more.
    pub code: String,
    /// The node that has it, or null if it is the whole ring's.
    pub node: Option<String>,
    /// What is wrong, and what to do.
    pub message: String,
}

impl Problem {
    pub fn new(code: &str, node: Option<&str>, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), node: node.map(str::to_owned), message: message.into() }
    }
}

/// The codes of problems.
pub mod code {
    pub const NO_QUORUM: &str = "no_quorum";
    pub const NODE_DOWN: &str = "node_down";
    pub const NODE_SUSPENDED: &str = "node_suspended";
    pub const NODE_UNRESPONSIVE: &str = "node_unresponsive";
    pub const TOO_FEW_NODES: &str = "too_few_nodes";
    pub const DISK_FAILING: &str = "disk_failing";
    pub const DISK_SLOW: &str = "disk_slow";
    pub const LINK_SLOW: &str = "link_slow";
    pub const DISK_FULL: &str = "disk_full";
    pub const DATABASE_DAMAGED: &str = "database_damaged";
    pub const REPLICA_STOPPED: &str = "replica_stopped";
    pub const REPLICAS_DIFFER: &str = "replicas_differ";
    pub const ROLLED_BACK: &str = "rolled_back";
    pub const CLONED: &str = "cloned";
    pub const CLOCK_WRONG: &str = "clock_wrong";
    pub const UPGRADE_UNFINISHED: &str = "upgrade_unfinished";
    pub const CERTIFICATE_EXPIRING: &str = "certificate_expiring";
    pub const CERTIFICATE_FAILING: &str = "certificate_failing";
    pub const BACKUP_LATE: &str = "backup_late";
    pub const BACKUP_DAMAGED: &str = "backup_damaged";
    pub const SECRET_OUTDATED: &str = "secret_outdated";
    pub const SETTINGS_UNUSABLE: &str = "settings_unusable";
    pub const QUEUE_STUCK: &str = "queue_stuck";
    pub const SEND_LIMIT: &str = "send_limit";
    pub const WORK_STUCK: &str = "work_stuck";
    pub const PORT_FULL: &str = "port_full";
    pub const PORT_CLOSED: &str = "port_closed";
    pub const SIGN_OUT_PENDING: &str = "sign_out_pending";
}

/// The whole ring, as the nodes that answered describe it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RingStatus {
    pub ring: String,
    /// Every partition and chunk has all its copies, on running nodes, where the layout wants them.
    pub settled: bool,
    /// Partitions and chunks that lack a copy on a running node that should hold one.
    pub under_replicated: u64,
    /// In ring order.
    pub nodes: Vec<NodeStatus>,
    /// A few plain sentences: how many more failures the ring can take, and what to do.
    pub summary: String,
    /// How many more nodes may stop with every partition still writable.
    pub can_stop: u32,
    /// How many more disks may be lost with no data lost.
    pub can_lose: u32,
    /// Too few nodes are left for all the copies.
    pub needs_machine: bool,
    pub copies: u32,
    pub partitions: u32,
    /// Partitions that take no writes now.
    pub partitions_without_quorum: u32,
    /// Partitions whose replicas are not yet where the layout wants them.
    pub partitions_moving: u32,
    /// Chunk copies still to be made, and their size.
    pub owed_copies: u64,
    pub owed_bytes: u64,
    pub layout_version: u64,
    /// The node that gave this reply.
    pub answered_by: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NodeState {
    Running,
    Suspended,
    /// Up, and still catching up.
    Recovering,
    Crashed,
}

/// One member. The figures are zero for a node that did not answer.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct NodeStatus {
    pub name: String,
    pub state: NodeState,
    /// Changes when the node's disk is wiped.
    pub id: String,
    pub peer: String,
    pub http: String,
    /// It is handing its data on, and will then be dropped.
    pub leaving: bool,
    /// It has been dead for `replace_after`, so its successors have taken its place.
    pub replaced: bool,
    /// The nodes that keep the other copies of what it owns.
    pub successors: Vec<String>,
    pub version: String,
    pub uptime_seconds: u64,
    /// Requests in flight.
    pub load: u32,
    pub disk_total_bytes: u64,
    pub disk_free_bytes: u64,
    /// Its disk is down to the reserve, so it refuses new data.
    pub disk_is_full: bool,
    /// The size of its Raft logs.
    pub log_bytes: u64,
    pub chunks: u64,
    pub chunk_bytes: u64,
    /// Chunks found rotten or missing here and not yet fetched again.
    pub damaged_chunks: u64,
    /// Chunk copies that this node knows other nodes to lack.
    pub owed_copies: u64,
    pub partitions_owned: u32,
    pub partitions_held: u32,
    pub partitions_coordinated: u32,
    pub jobs: Vec<JobStatus>,
}

/// One background job on one node.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct JobStatus {
    pub name: String,
    pub running: bool,
    /// Units of work done, and their total if the job knows it.
    pub done: u64,
    pub total: Option<u64>,
    /// Failures since the last success.
    pub failures: u32,
    pub last_error: Option<String>,
    pub last_error_seconds_ago: Option<u64>,
}
