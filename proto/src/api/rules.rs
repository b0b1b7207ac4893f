//! Types of the routes for rules: plain rules, blocked senders, forwarding, the holiday reply and
//! Sieve scripts. Make one with `default()` or `new`, and then set its fields.

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

/// What webmail's editor shows. It runs before the account's Sieve script, and never changes it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct MailRules {
    /// Send back the one that you read, and the change is refused if another came in between.
    pub revision: Option<u64>,
    /// In the order in which they run.
    pub rules: Vec<MailRule>,
    /// Addresses, and domains with their subdomains, whose mail goes to Junk.
    pub blocked: Vec<String>,
    pub forwarding: Forwarding,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct MailRule {
    pub name: String,
    pub enabled: bool,
    /// One condition is enough. Otherwise all must hold.
    pub any: bool,
    /// With none, the rule applies to every message.
    pub conditions: Vec<RuleCondition>,
    /// A mailbox, which is made if it is missing.
    pub move_to: Option<String>,
    pub mark_read: bool,
    pub flag: bool,
    /// An address that gets a copy.
    pub forward_to: Option<String>,
    /// The message is not put in INBOX.
    pub discard: bool,
    /// No later rule runs, and nor does the script.
    pub stop: bool,
}

impl Default for MailRule {
    fn default() -> Self {
        Self {
            name: String::new(),
            enabled: true,
            any: false,
            conditions: Vec::new(),
            move_to: None,
            mark_read: false,
            flag: false,
            forward_to: None,
            discard: false,
            stop: false,
        }
    }
}

/// Letter case never matters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RuleCondition {
    pub field: RuleField,
    /// The field's name, for `header`.
    pub header: Option<String>,
    pub test: RuleTest,
    /// The condition holds if the test fails.
    #[serde(default)]
    pub negate: bool,
    /// For `size`, a number of bytes in decimal digits.
    pub value: String,
}

impl RuleCondition {
    pub fn new(field: RuleField, test: RuleTest, value: String) -> Self {
        Self { field, header: None, test, negate: false, value }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RuleField {
    /// The name or the address in From.
    From,
    /// Any name or address in To or Cc, or the address that the message was delivered to.
    To,
    Subject,
    Body,
    Header,
    Size,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RuleTest {
    Contains,
    Is,
    BeginsWith,
    EndsWith,
    /// The only test of `size`, and of nothing else.
    LargerThan,
}

/// Sends on all mail but what is blocked, discarded, rejected or filed in Junk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Forwarding {
    /// It is also off while `to` is empty.
    pub enabled: bool,
    pub to: Vec<String>,
    /// INBOX gets the message too.
    pub keep_copy: bool,
}

impl Default for Forwarding {
    fn default() -> Self {
        Self { enabled: true, to: Vec::new(), keep_copy: true }
    }
}

/// The holiday reply.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Vacation {
    pub enabled: bool,
    /// If empty, the reply takes the subject of the message that it answers.
    #[serde(default, deserialize_with = "null_as_empty")]
    pub subject: String,
    #[serde(default, deserialize_with = "null_as_empty")]
    pub text: String,
    /// The first day, as `2027-07-01` in UTC, or an instant, as `2027-07-01T00:00:00+02:00`. It is
    /// given back as it was written.
    pub from: Option<String>,
    /// The last day, or an instant.
    pub until: Option<String>,
}

fn null_as_empty<'de, D: Deserializer<'de>>(from: D) -> Result<String, D::Error> {
    Ok(Option::deserialize(from)?.unwrap_or_default())
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SieveScripts {
    /// In the order of their names.
    pub scripts: Vec<SieveScript>,
    /// The last time that the active script, as it is now, failed on a message.
    pub failure: Option<SieveFailure>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SieveScript {
    pub name: String,
    pub size: u32,
    pub active: bool,
}

impl SieveScript {
    pub fn new(name: String, size: u32, active: bool) -> Self {
        Self { name, size, active }
    }
}

/// The message was kept in INBOX.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SieveFailure {
    pub line: u32,
    pub message: String,
    #[schema(value_type = String, format = DateTime)]
    pub at: Timestamp,
}

impl SieveFailure {
    pub fn new(line: u32, message: String, at: Timestamp) -> Self {
        Self { line, message, at }
    }
}

/// The body of the 400 for a script that does not compile: an error's usual two fields, and a line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SieveRefusal {
    /// `invalid_script`.
    pub error: String,
    /// It begins with the line, as in `line 3: …`.
    pub message: String,
    /// The first is 1.
    pub line: u32,
}

impl SieveRefusal {
    pub fn new(message: String, line: u32) -> Self {
        Self { error: "invalid_script".to_owned(), message, line }
    }
}
