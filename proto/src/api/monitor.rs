//! What an admin watches: traffic, recent events and the audit log.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TrafficChart {
    pub step_seconds: u32,
    /// Oldest first, with no gaps. The last is still filling.
    pub points: Vec<TrafficPoint>,
    /// The nodes that did not answer, and so are not counted.
    pub silent: Vec<String>,
}

/// The HTTP traffic of one step.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct TrafficPoint {
    /// When the step began.
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
    /// Health checks and an admin's requests are left out.
    pub requests: u64,
    /// Those answered with a status of 500 or more.
    pub errors: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum EventLevel {
    Info,
    Warning,
    Error,
}

/// A line of a node's log.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct NodeEvent {
    /// Of its last repeat.
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
    pub node: String,
    pub level: EventLevel,
    pub message: String,
    /// How often it came on end.
    pub repeats: u64,
    pub correlation_id: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct EventList {
    /// Newest first.
    pub events: Vec<NodeEvent>,
    /// The nodes that did not answer.
    pub silent: Vec<String>,
}

/// A change that an admin asked for.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AuditEntry {
    #[schema(value_type = String, format = DateTime)]
    pub time: Timestamp,
    pub admin: String,
    /// The admin's address; `local` for a command on the node's own machine.
    pub address: String,
    /// The node that took the request.
    pub node: String,
    /// Such as "suspend node c".
    pub summary: String,
    /// The method and the route.
    pub request: String,
    /// The HTTP status of the reply.
    pub status: u32,
    pub correlation_id: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AuditLog {
    /// Newest first.
    pub entries: Vec<AuditEntry>,
    pub next: Option<String>,
}
