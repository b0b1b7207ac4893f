//! The IMAP door, on rings of real processes.

mod commands;
mod dovecot;
mod extensions;
mod limits;
mod nodes;
mod programs;
mod reselect;
mod resync;
mod samples;
mod settings;
mod words;

use ringbox_tests::{Ring, User, imap as client};

/// A ring with its mail ports open, and an account on it.
async fn ring_with_ada(nodes: usize) -> (Ring, User) {
    let ring = Ring::builder(nodes).mail_ports().start().await;
    let ada = ring.sign_up("ada").await;
    (ring, ada)
}

fn note(subject: &str) -> String {
    format!("From: bob@example.test\r\nSubject: {subject}\r\n\r\nAbout {subject}.\r\n")
}
