//! What an account wants done with its arriving mail: blocked senders, plain rules, Sieve scripts,
//! forwarding and a holiday reply.
//!
//! [`RuleBook`] reads and changes them. [`Rules`] turns them and a message into a [`Plan`], which
//! the delivery service carries out. They are kept in the mail row, from feature level 2:
//!
//! | Column | Value |
//! | --- | --- |
//! | `v` | `Settings`: all but the scripts' texts. Its version guards every change |
//! | `vf` | `Failure`: the last time that a script failed on a message |
//! | `vr` | The id of the lost account in whose place a restore made this one |
//! | `y` hash | The text of each script that `Settings` names |

mod book;
mod error;
mod matching;
mod plain;
mod plan;
mod planner;
mod salvage;
mod scripts;
#[cfg(test)]
mod tests;
mod vacation;

pub use book::RuleBook;
pub use error::{Result, RulesError};
pub use plan::{Keep, Place, Plan, Reply};
pub use planner::{Arrival, Rules};
pub use ringbox_proto::limits::rules as limits;
pub use ringbox_sieve::EXTENSIONS;
pub(crate) use salvage::Restored;
pub use salvage::{AllRules, NamedScript};
pub use scripts::{SoundScript, tag_of};

use crate::family::Family;

const SETTINGS: &[u8] = b"v";
const FAILURE: &[u8] = b"vf";
const STANDS_FOR: &[u8] = b"vr";
const SCRIPT_TEXT: Family = Family(b'y');
