//! The body of every error reply.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ErrorBody {
    /// A stable `snake_case` code.
    pub error: String,
    /// The cause, and what to do.
    pub message: String,
}
