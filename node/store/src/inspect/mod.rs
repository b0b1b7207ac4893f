//! Looking into nodes, for the admin: their own data (`local`), the steps that a request took on
//! each (`trace`), and the questions by which one node asks another for such things (`questions`).

mod counts;
mod local;
mod questions;
mod trace;

pub use self::local::{LocalChunk, LocalPartition};
pub(crate) use self::questions::Topics;
pub use self::trace::Hop;
pub(crate) use self::trace::Steps;
