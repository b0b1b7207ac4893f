//! Types of the routes for writing mail: rich text, drafts with an id, sending later, and names and
//! signatures. Make one with `default()`, and then set its fields.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::mail::Person;

/// A message as its author gives it. A recipient is `address` or `Name <address>`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Writing {
    /// One of the account's addresses. Without a name, it gets the one that is set for it.
    pub from: Option<String>,
    pub to: Vec<String>,
    pub cc: Vec<String>,
    pub bcc: Vec<String>,
    pub subject: String,
    /// Made from `html` if it is empty.
    pub text: String,
    /// The node cleans it. A picture is a `data:` URL, or `cid:` and an attachment's `cid`.
    pub html: Option<String>,
    /// The `message_id` of the message that this answers.
    pub in_reply_to: Option<String>,
    pub references: Vec<String>,
    pub attachments: Vec<Attaching>,
}

/// A file for a message. It has one of `data`, `path` and `message`; or only a `cid`, to keep that
/// attachment of the draft that is being replaced.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Attaching {
    /// Names it within the message: letters, digits and `.-_@`.
    pub cid: Option<String>,
    pub name: Option<String>,
    /// Guessed from the name if it is left out.
    #[serde(rename = "type")]
    pub media_type: Option<String>,
    /// In base64.
    pub data: Option<String>,
    /// A file of the drive.
    pub path: Option<String>,
    /// The `id` of a message, wherever it is now.
    pub message: Option<String>,
    /// One of that message's attachments. Without it, the whole message is attached.
    pub index: Option<usize>,
}

/// The body of `PUT /mail/drafts/{id}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DraftSaving {
    /// The one that this replaces; null for a new draft.
    #[serde(default)]
    pub revision: Option<String>,
    #[serde(flatten)]
    pub message: Writing,
}

/// The body of `POST /mail/drafts/{id}/send`. With no `at` and no `delay_seconds`, it goes now.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DraftSending {
    /// The one that the caller has seen.
    pub revision: String,
    #[serde(default)]
    #[schema(value_type = Option<String>, format = DateTime)]
    pub at: Option<Timestamp>,
    /// The time in which the sending can be undone.
    #[serde(default)]
    pub delay_seconds: Option<u32>,
}

/// Where a draft stands.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct DraftStatus {
    pub id: String,
    /// The `id` of its message, which is new after each save.
    pub revision: String,
    /// `draft`, `scheduled`, `sending`, `sent`, `held` or `discarded`.
    pub state: String,
    /// Where its message is, if it still exists.
    pub mailbox: Option<String>,
    pub uid: Option<u32>,
    pub subject: String,
    pub to: Vec<Person>,
    /// When it goes, or was to go.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub at: Option<Timestamp>,
    /// Why it is `held`.
    pub failure: Option<String>,
    /// Once it is `sent`: the recipients who had it at once.
    pub delivered: usize,
    /// And those for whom it was queued.
    pub queued: usize,
    /// It was sent, but something else could not be done.
    pub warning: Option<String>,
}

/// The reply to `GET /mail/scheduled`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ScheduledDrafts {
    /// Those that are `scheduled`, `sending` or `held`, the earliest first.
    pub drafts: Vec<DraftStatus>,
}

/// A message in the form in which it is quoted, forwarded or edited.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct EditableMessage {
    /// Names the message through every move.
    pub id: String,
    /// Cleaned, with its own pictures as `data:` URLs. Null if the message has only plain text.
    pub html: Option<String>,
    pub text: String,
    /// All but the pictures that are in `html`.
    pub attachments: Vec<EditableAttachment>,
    /// For a message in Drafts.
    pub draft: Option<DraftStatus>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct EditableAttachment {
    pub index: usize,
    pub name: String,
    #[serde(rename = "type")]
    pub media_type: String,
    pub size: u64,
}

/// The reply to `GET /mail/identities`, and the body of its `PUT`, which leaves alone what it does
/// not name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Identities {
    /// One for each address, the default first.
    pub identities: Vec<Identity>,
    /// How long webmail waits before it sends.
    pub undo_seconds: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Identity {
    pub address: String,
    /// Stands before the address in `From`.
    pub name: String,
    /// As plain text. Made from `signature_html` if there is one.
    pub signature: String,
    /// The node cleans it.
    pub signature_html: Option<String>,
    /// Mail is from this address unless it names another.
    pub default: bool,
}
