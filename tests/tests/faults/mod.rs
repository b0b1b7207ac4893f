//! The promises under faults: real nodes, each with a network, a clock and a disk that can fail.
//!
//! A test builds a [`rig`], lets the [`clients`] work through every node while things go wrong, and
//! then runs the [`checks`] on what they were told and on what the ring holds.

mod breaks;
mod checks;
mod clients;
mod crashes;
mod disk;
mod fault;
mod machine;
mod mix;
mod operator;
mod record;
mod recovery;
mod rig;
mod rollback;
mod sick_disks;
