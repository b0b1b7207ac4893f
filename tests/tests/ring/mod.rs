//! The ring's promises, on real processes that are killed, wiped, added and removed.

mod addresses;
mod backups;
mod catching_up;
mod clocks;
mod copies;
mod damage;
mod deletion;
mod disasters;
mod formats;
mod founding;
mod machines;
mod membership;
mod network;
mod problems;
mod race;
mod replicas;
mod rollbacks;
mod room;
mod rows;
mod slow_links;
mod stock;
mod stuck;
mod tables;
