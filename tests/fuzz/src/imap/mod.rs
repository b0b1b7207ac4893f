//! IMAP's commands, its searches, and its view of a message.

#[path = "../../../../node/src/imap/connection.rs"]
pub mod connection;
#[path = "../../../../node/src/imap/search/key.rs"]
pub mod key;
#[path = "../../../../node/src/imap/mime/mod.rs"]
pub mod mime;
#[path = "../../../../node/src/imap/numbers.rs"]
pub mod numbers;
#[path = "../../../../node/src/imap/outcome.rs"]
pub mod outcome;
#[path = "../../../../node/src/imap/search/parse.rs"]
mod parse;
#[path = "../../../../node/src/imap/pattern.rs"]
mod pattern;
#[path = "../../../../node/src/imap/request.rs"]
pub mod request;
#[path = "../../../../node/src/imap/utf7.rs"]
pub mod utf7;
#[path = "../../../../node/src/imap/wire.rs"]
pub mod wire;

pub mod commands;
pub mod searches;
pub mod structures;

use crate::limits::imap as limits;
