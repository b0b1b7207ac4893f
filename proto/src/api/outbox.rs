//! Types of the routes for the outgoing queue and for mail's DNS records.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A page of the queue, in the order of the ids.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct QueuePage {
    pub messages: Vec<QueuedMessage>,
    pub next: Option<String>,
}

/// A message that some recipients do not have yet. Times are RFC 3339.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct QueuedMessage {
    pub id: String,
    /// The envelope's sender; empty for a bounce.
    pub from: String,
    pub recipients: Vec<QueuedRecipient>,
    pub size: u64,
    pub queued: String,
    /// How many attempts have ended.
    pub attempts: u32,
    /// Null while a node is sending it, and while it is held after a restore.
    pub next_attempt: Option<String>,
    /// The node that is sending it now.
    pub sending_on: Option<String>,
}

/// A recipient who is still waiting.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct QueuedRecipient {
    pub address: String,
    /// Why the last attempt failed.
    pub error: Option<String>,
}

/// What to publish for mail.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DnsRecords {
    pub records: Vec<DnsRecord>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DnsRecord {
    /// The full name, with no final dot.
    pub name: String,
    /// `MX` or `TXT`; and for a ring with a public name, `A`, `AAAA` or `CNAME`.
    #[serde(rename = "type")]
    pub kind: String,
    pub value: String,
    /// Present when the check was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub check: Option<DnsCheck>,
}

/// What the node's resolver says of one record.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DnsCheck {
    pub state: DnsState,
    /// The published records of the same purpose.
    pub found: Vec<String>,
    /// Why the state is `unknown`.
    pub error: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DnsState {
    /// Published as given, or in a form that does the same job.
    Ok,
    Missing,
    Different,
    /// The look-up failed, or look-ups are off.
    Unknown,
}

impl DnsRecord {
    /// The record as a line of a zone file.
    pub fn zone_line(&self) -> String {
        /// The longest string in a TXT record (RFC 1035 §3.3).
        const STRING_BYTES: usize = 255;
        let Self { name, kind, value, .. } = self;
        let quote = |bytes| format!("\"{}\"", String::from_utf8_lossy(bytes));
        let data = match kind.as_str() {
            "TXT" => Vec::from_iter(value.as_bytes().chunks(STRING_BYTES).map(quote)).join(" "),
            _ => value.clone(),
        };
        format!("{name}. IN {kind} {data}")
    }
}
