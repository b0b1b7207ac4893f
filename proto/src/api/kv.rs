//! An account's own tables: the scan of a row, and the atomic batch.
//!
//! A value is `value` where it is UTF-8 text, and `value_base64` where it is not. A cell's `ETag` is
//! its version in quotes.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KvCell {
    pub column: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value_base64: Option<String>,
    pub version: u64,
}

/// The reply to `GET /kv/{row}`, in the bytewise order of the columns.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KvPage {
    pub cells: Vec<KvCell>,
    pub next: Option<String>,
}

/// The body of `POST /kv/{row}`. If every condition holds, all the writes are applied; else none.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KvBatch {
    #[serde(default)]
    pub conditions: Vec<KvCondition>,
    pub writes: Vec<KvWrite>,
}

/// A column, and exactly one of the other fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KvCondition {
    pub column: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value_base64: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub version: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exists: Option<bool>,
}

/// A column, and exactly one of the other fields.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct KvWrite {
    pub column: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value_base64: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub delete: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct KvWritten {
    /// The version of every cell that was written.
    pub version: u64,
}

/// What an account's tables use and may use, apart from its drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct TablesUsage {
    /// Bytes of values and names, and a fixed overhead for each cell.
    pub used: u64,
    /// Null if there is no limit.
    pub quota: Option<u64>,
    /// False if part of the ring could not tell, so that `used` may be too low.
    pub complete: bool,
}

impl TablesUsage {
    pub fn new(used: u64, quota: Option<u64>, complete: bool) -> Self {
        Self { used, quota, complete }
    }
}
