//! The two programs as a user meets them: `ringbox`, and `ringbox-node`'s commands.

mod care;
mod client;
mod layers;
mod node;
mod snapshots;
