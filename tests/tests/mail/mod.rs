//! Mailboxes, the mail routes, the client's mail commands and webmail, on rings of real processes.

mod account;
mod addresses;
mod client;
mod mailboxes;
mod reading;
mod replication;
mod sending;
mod text_index;
mod webmail;
