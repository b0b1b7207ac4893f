//! The bound on a script's work. It counts steps and not time, so a script that fails on one node
//! fails on all, and a delivery that is tried again does the same.

use crate::limits;

/// What it costs to begin on a command, a test, a value or a key.
pub const ITEM: usize = 32;
/// What it costs to make or to parse one byte. It also bounds what a run holds in memory.
pub const BYTE_MADE: usize = 16;

pub struct Budget(usize);

/// Why a run ends early. The interpreter adds the line.
#[derive(Debug)]
pub struct Failure(pub String);

impl Budget {
    pub fn full() -> Self {
        Self(limits::STEPS)
    }

    pub fn spend(&mut self, steps: usize) -> Result<(), Failure> {
        let spent = || Failure("the script has too much work to do on this message".to_owned());
        self.0 = self.0.checked_sub(steps).ok_or_else(spent)?;
        Ok(())
    }
}
