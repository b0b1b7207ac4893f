//! The two programs as a user meets them: `ringbox`, and `ringbox-node`'s commands.

mod client;
mod layers;
mod node;
mod snapshots;
