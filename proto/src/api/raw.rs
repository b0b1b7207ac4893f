//! Types of the admin's routes to one node's own data, and to the route that a request took.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// How bytes are written.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RawFormat)]
pub enum Format {
    /// UTF-8, with `\xNN` for control characters and other bytes, and `\\` for a backslash.
    #[default]
    Text,
    Hex,
}

/// Which bytes of a cell's value or of a chunk to show, and how.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Window {
    #[serde(default)]
    #[param(inline)]
    pub format: Format,
    /// The first of the 4,096 bytes shown.
    #[serde(default)]
    pub offset: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct RowQuery {
    pub row: String,
}

/// A partition of which the node has a replica.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RawPartition {
    pub partition: u32,
    pub coordinator: Option<String>,
    pub voters: Vec<String>,
    pub term: u64,
    /// Log entries applied.
    pub applied: u64,
    /// The version of its last write.
    pub version: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RawPartitions {
    pub partitions: Vec<RawPartition>,
    pub next: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RawRows {
    pub rows: Vec<String>,
    pub next: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RawCell {
    pub column: String,
    pub value: String,
    /// Of the whole value, once masked.
    pub size: usize,
    pub version: u64,
    /// Secrets have been taken out of the column or the value.
    pub masked: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RawCells {
    pub cells: Vec<RawCell>,
    pub next: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RawChunk {
    /// Its number on this node alone.
    pub number: u64,
    pub partition: u32,
    /// The row that it belongs to.
    pub row: String,
    pub blob: String,
    /// Its place in the blob.
    pub index: u32,
    pub size: u32,
    /// BLAKE3.
    pub hash: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RawChunks {
    pub chunks: Vec<RawChunk>,
    pub next: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RawChunkPart {
    #[serde(flatten)]
    pub chunk: RawChunk,
    pub data: String,
    /// The `offset` of the part that follows.
    pub next: Option<usize>,
}

/// What the nodes remember of one request.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RequestRoute {
    /// The nodes of the steps, each once, in the order in which the request reached them.
    pub route: Vec<String>,
    pub steps: Vec<RequestStep>,
    /// The nodes that are down, and whose steps are missing.
    pub silent: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RequestStep {
    pub node: String,
    /// The node that asked for the step; null where a client did.
    pub from: Option<String>,
    pub what: String,
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
}
