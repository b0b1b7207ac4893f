//! What the spam filter made of a message.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::mail::MessageDetail;
use super::reading::AttachedMessage;

/// The reply to `GET /mailboxes/{mailbox}/messages/{uid}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct JudgedMessage {
    #[serde(flatten)]
    pub message: MessageDetail,
    /// `null` for a message that was not delivered here, such as a draft or an imported one.
    #[serde(default)]
    pub spam: Option<SpamVerdict>,
    /// The messages that are attached to it, opened. Each is among `attachments` too.
    #[serde(default)]
    pub messages: Vec<AttachedMessage>,
}

impl JudgedMessage {
    pub fn new(message: MessageDetail, spam: Option<SpamVerdict>) -> Self {
        Self { message, spam, messages: Vec::new() }
    }
}

/// The filter's verdict when the message arrived. Moving the message does not change it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SpamVerdict {
    /// From 0 for good mail to 1 for spam. Above 0.5, the message was filed in Junk.
    pub score: f64,
    /// Sentences for the reader, as plain text.
    pub reasons: Vec<String>,
}

impl SpamVerdict {
    pub fn new(score: f64, reasons: Vec<String>) -> Self {
        Self { score, reasons }
    }
}
