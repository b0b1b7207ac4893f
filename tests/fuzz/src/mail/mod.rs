//! Mail as a reader sees it, and what a user types about it.

#[path = "../../../../node/services/src/mail/compose.rs"]
pub mod compose;
#[path = "../../../../node/services/src/mail/flags.rs"]
pub mod flags;
#[path = "../../../../node/store/src/text/folding.rs"]
pub mod folding;
#[path = "../../../../node/services/src/mail/key.rs"]
pub mod key;
#[path = "../../../../node/services/src/mail/list_fields.rs"]
pub mod list_fields;
#[path = "../../../../node/services/src/mail/mailbox.rs"]
#[expect(dead_code, reason = "stored mailboxes are not read here")]
pub mod mailbox;
#[path = "../../../../node/services/src/mail/query.rs"]
pub mod query;

pub mod cleaning;
pub mod letters;
pub mod typed;

pub use crate::limits::mail as limits;
pub use flags::Flag;
pub use key::{Key, Numbers, fold};
pub use mailbox::{Mailbox, MailboxId, Role};

#[derive(Debug)]
pub enum MailError {
    Invalid(String),
    Limit(String),
}

type Result<T> = std::result::Result<T, MailError>;
type ModSeq = u64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Uid(pub u32);
