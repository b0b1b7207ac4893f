//! IMAP's commands, its searches, and its view of a message.

#[path = "../../../../node/doors/imap/src/fetch/binary.rs"]
pub mod binary;
#[path = "../../../../node/doors/imap/src/connection.rs"]
pub mod connection;
#[path = "../../../../node/doors/imap/src/deflate.rs"]
pub mod deflate;
#[path = "../../../../node/doors/imap/src/fetch/describe.rs"]
pub mod describe;
#[path = "../../../../node/doors/imap/src/numbers.rs"]
pub mod numbers;
#[path = "../../../../node/doors/imap/src/outcome.rs"]
pub mod outcome;
#[path = "../../../../node/doors/imap/src/search/parse.rs"]
mod parse;
#[path = "../../../../node/doors/imap/src/pattern.rs"]
mod pattern;
#[path = "../../../../node/doors/imap/src/request/mod.rs"]
pub mod request;
#[path = "../../../../node/doors/imap/src/fetch/section.rs"]
pub mod section;
#[path = "../../../../node/doors/imap/src/search/subject.rs"]
pub mod subject;
#[path = "../../../../node/doors/imap/src/search/thread.rs"]
pub mod thread;
#[path = "../../../../node/doors/imap/src/utf7.rs"]
pub mod utf7;
#[path = "../../../../node/doors/imap/src/wire.rs"]
pub mod wire;

pub mod commands;
pub mod extensions;
pub mod searches;
pub mod structures;

use crate::limits::imap as limits;
