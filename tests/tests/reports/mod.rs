//! Transport security for arriving mail: the ring's MTA-STS policy, its keys, and others' reports.

mod intake;
mod policy;
mod printers;
