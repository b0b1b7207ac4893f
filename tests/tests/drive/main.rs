//! The drive and its JSON API, on rings of real processes.

mod bad_input;
mod drive;
mod files;
mod links;
mod model;
mod search;
mod shares;
mod space;
mod tree;
mod uploads;
mod zips;
