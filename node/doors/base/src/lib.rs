//! What every door of a node stands on: the services, the settings, listening, TLS, DNS, the
//! shares of memory and of open files, and what the node notes about itself.

mod app;
pub mod certificate;
pub mod config;
pub mod dns;
pub mod listen;
pub mod monitor;
pub mod private_file;
pub mod public;
pub mod room;
pub mod sockets;
pub mod spam_checks;
pub mod tls;

pub use app::{App, NODE_RECORDS, Node};
