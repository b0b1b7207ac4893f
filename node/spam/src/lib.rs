//! The spam classifier. It does no I/O, and any bytes give an answer.
//!
//! - [`Features`] is a message as the filter sees it.
//! - A [`Model`] is what one account has taught. It learns a message, gives the [`Change`] that
//!   this made, and judges other messages.
//! - A [`Verdict`] is a score, with reasons that a person can read.
//!
//! Its bounds are in `ringbox_proto::limits::spam`. The `spam` benchmark measures any change here.

mod counts;
mod encoding;
mod features;
mod model;
mod scoring;
#[cfg(test)]
mod tests;
mod verdict;
mod words;

pub use encoding::Damaged;
pub use features::Features;
pub use model::{Change, Lesson, Model};
pub use ringbox_proto::limits::spam as limits;
pub use verdict::Verdict;
