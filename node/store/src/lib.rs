//! Rows and blobs, replicated round the ring.
#![allow(unused, clippy::all)]

mod blobs;
mod ctx;
mod error;
pub mod limits;
mod outline;
mod rows;

pub use blobs::{Content, ContentExt, Staged};
pub use ctx::Ctx;
pub use error::{Error, Result};
pub use outline::*;
pub use ringbox_proto::pb::rows::{Cell, Page, Term, term::Field};
pub use rows::batch::{Batch, Written};
pub use rows::read::{Found, Range, Read, Scan, number};
pub use rows::template::{Taken, Template};
