//! Setting a ring up, and how it looks after itself.

mod alerts;
mod backups;
mod certificates;
mod checks;
mod founding;
mod healing;
pub mod machines;
mod stolen;
