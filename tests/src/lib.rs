//! The harness for tests of whole Ringbox rings: real node processes on loopback.
//!
//! ```text
//! let ring = Ring::builder(3).set("storage.sweep_every", "200ms").start().await;
//! let ada = ring.sign_up("ada").await;
//! ring.node("a").api(&ada).put("/files/notes.txt").body("hello").await.expect(201);
//! ring.node("a").kill();
//! assert_eq!(ring.node("b").api(&ada).get("/files/notes.txt").await.expect(200).text(), "hello");
//! ```
//!
//! Everything here panics on failure, with a message for the test's reader. Dropping a [`Ring`]
//! kills its nodes, and prints the ends of their logs if the test is failing.

mod api;
mod binaries;
pub mod browser;
mod builder;
mod certificate;
mod command;
pub mod imap;
pub mod mail_rig;
pub mod measure;
pub mod network;
mod node;
mod ports;
pub mod relay;
mod releases;
mod ring;
mod wait;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

pub use api::{Api, Reply, Request, User, encode_path, http_client};
pub use binaries::{cargo, client_binary, node_binary, workspace};
pub use builder::RingBuilder;
pub use certificate::Certificate;
pub use command::{Cli, Outcome, isolated, run};
pub use node::Node;
pub use ports::{Ports, reserve_ports};
pub use releases::{NEXT_RELEASE, RELEASES, release_binary, release_client, release_source};
pub use ring::{ADMIN_PASSWORD, DOMAIN, Ring, WhichNode};
pub use wait::{DEADLINE, Progress, eventually, eventually_within};

/// Bytes that do not compress, and are the same for the same seed.
pub fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}
