//! The drive, its JSON API and the admin's view of what is stored, on rings of real processes.

mod bad_input;
mod client;
mod files;
mod large;
mod links;
mod model;
mod raw_data;
mod search;
mod shares;
mod space;
mod tree;
mod uploads;
mod zips;
