//! The tests of whole rings. They are one program, so that the tests of one suite start while the
//! slowest of another still run. `cargo test --test rings imap::` runs one suite.

mod accounts;
mod care;
mod composing;
mod drive;
mod faults;
mod finding;
mod forwarding;
mod groups;
mod imap;
mod limits;
mod mail;
mod moving_in;
mod postfix;
mod programs;
mod reading;
mod releases;
mod reports;
mod ring;
mod rules;
mod smtp;
mod spam;
mod walls;
mod web;
mod webdav;
mod writing;
