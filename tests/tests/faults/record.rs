//! What a run has done and found: how its operations ended, and each promise that was seen broken.

use std::cell::RefCell;
use std::collections::BTreeMap;

/// How an operation ended, as far as its client can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The ring decided it, for or against.
    Answered,
    /// It may have taken effect, or may yet.
    Unknown,
    /// It certainly had no effect.
    Refused,
    /// A read whose reply was marked as stale.
    Stale,
}

#[derive(Default)]
pub struct Record {
    operations: RefCell<BTreeMap<&'static str, [u64; 4]>>,
    violations: RefCell<Vec<String>>,
}

/// Prints a line with the time of day, in the form that the nodes' logs have.
pub fn say(line: impl AsRef<str>) {
    println!("{} {}", time_of_day(), line.as_ref());
}

pub fn time_of_day() -> String {
    jiff::Timestamp::now().strftime("%T%.3f").to_string()
}

impl Record {
    pub fn count(&self, operation: &'static str, outcome: Outcome) {
        self.operations.borrow_mut().entry(operation).or_default()[outcome as usize] += 1;
    }

    pub fn violation(&self, text: String) {
        say(format!("VIOLATION: {text}"));
        self.violations.borrow_mut().push(text);
    }

    /// The first violation, if there was one.
    pub fn verdict(&self) -> Result<(), String> {
        self.violations.borrow().first().cloned().map_or(Ok(()), Err)
    }

    pub fn print_operations(&self) {
        println!(
            "{:16}{:>10}{:>10}{:>10}{:>10}",
            "operation", "answered", "unknown", "refused", "stale"
        );
        for (name, [answered, unknown, refused, stale]) in &*self.operations.borrow() {
            println!("{name:16}{answered:10}{unknown:10}{refused:10}{stale:10}");
        }
    }
}
