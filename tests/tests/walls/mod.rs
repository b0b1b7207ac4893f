//! What keeps users from each other, strangers from the ring, and secrets from logs and files.

mod belongings;
mod doors;
mod files;
mod logs;
mod peers;
mod routes;
mod rules;
mod shared;
