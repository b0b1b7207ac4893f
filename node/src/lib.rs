//! A Ringbox node: its configuration, its start-up and its doors.
//!
//! This crate is internal to Ringbox, and may change in any way between releases.

pub mod api;
pub mod app;
pub mod cli;
pub mod config;
pub mod dav;
pub mod delivery;
pub mod http;
pub mod imap;
pub mod mail_door;
pub mod monitor;
mod private_file;
pub mod room;
pub mod smtp;
pub mod sockets;
pub mod tls;
pub mod web;
