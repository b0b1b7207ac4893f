//! The `ringbox-node` program: its commands, its reading of `nodes.json`, and the wiring that puts
//! the store, the services and the doors together.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

pub mod cli;
mod config;
#[cfg(test)]
mod door_tests;
mod wiring;
