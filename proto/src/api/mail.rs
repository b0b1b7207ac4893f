//! Types of the mail routes, which are all under `/api/v1`.
//!
//! `{mailbox}` is a whole name, percent-encoded with its slashes (`Lists%2FRust`).

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

/// Someone that a message names. Either half may be empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Person {
    pub name: String,
    pub address: String,
}

/// The reply to `GET /mailboxes`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MailOverview {
    /// The standard ones, then the others by name.
    pub mailboxes: Vec<MailboxInfo>,
    /// What the account may send as; the first is the default.
    pub addresses: Vec<String>,
    pub used: u64,
    pub quota: Option<u64>,
    /// The largest message, as encoded.
    pub max_size: u64,
    /// Differs after any change to the account's mail.
    pub state: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct OverviewQuery {
    /// A `state`: the reply waits some seconds for it to change.
    pub wait: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MailboxInfo {
    /// With `/` between levels.
    pub name: String,
    /// One of the six that every account has.
    pub standard: bool,
    pub messages: u64,
    pub unseen: u64,
    pub uid_validity: u32,
    pub uid_next: u32,
    /// Rises with every change to the mailbox's messages.
    pub modseq: u64,
}

/// The body of `POST /mailboxes` and `PATCH /mailboxes/{mailbox}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MailboxNaming {
    pub name: String,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct MailboxRemoval {
    /// Deletes the mailbox's messages for good; without it, one that has any is refused.
    #[serde(default)]
    pub recursive: bool,
}

/// Which messages a list holds.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct MessageFilter {
    /// Words and `"phrases"`, each perhaps after `from:`, `to:`, `subject:` or `body:`.
    pub q: Option<String>,
    /// Only those not read.
    #[serde(default)]
    pub unseen: bool,
    /// Only those starred.
    #[serde(default)]
    pub flagged: bool,
}

/// A page of messages, newest first.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MessagePage {
    pub messages: Vec<MessageSummary>,
    /// How many match, on all pages.
    pub total: u64,
    /// A search of all mailboxes left out the older matches of some: search those one by one.
    pub truncated: bool,
    pub next: Option<String>,
}

/// What is known of a message without reading its body.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MessageSummary {
    pub mailbox: String,
    pub uid: u32,
    pub subject: String,
    pub from: Person,
    pub to: Vec<Person>,
    /// The message's own, or else `received`.
    #[schema(value_type = String, format = DateTime)]
    pub date: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    pub received: Timestamp,
    /// As IMAP spells them: `\Seen`, `\Flagged`, keywords.
    pub flags: Vec<String>,
    pub size: u64,
    pub thread: String,
    /// Without its angle brackets, like the other ids.
    pub message_id: Option<String>,
    pub preview: String,
    pub has_attachments: bool,
}

/// The reply to `GET /mailboxes/{mailbox}/messages/{uid}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MessageDetail {
    #[serde(flatten)]
    pub summary: MessageSummary,
    pub cc: Vec<Person>,
    pub bcc: Vec<Person>,
    pub reply_to: Vec<Person>,
    pub in_reply_to: Option<String>,
    pub references: Vec<String>,
    /// Made from the HTML if the message has no plain text.
    pub text: String,
    /// Sanitised. An embedded image's address is relative to this message's `…/html`.
    pub html: Option<String>,
    /// The HTML names images on other servers.
    pub remote_images: bool,
    pub attachments: Vec<AttachmentInfo>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct HtmlQuery {
    /// Keeps the images that are on other servers.
    #[serde(default)]
    pub images: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AttachmentInfo {
    /// Names it in `…/attachments/{index}`.
    pub index: usize,
    pub name: String,
    #[serde(rename = "type")]
    pub media_type: String,
    pub size: u64,
    /// The HTML shows it in place.
    pub embedded: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AttachmentQuery {
    /// Has a browser show it, if it is of a kind that is safe to show.
    #[serde(default)]
    pub inline: bool,
}

/// The body of `POST …/attachments/{index}/save`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AttachmentSaving {
    /// A folder of the drive. It is made if it is missing.
    pub folder: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SavedAttachment {
    /// Its name has a number added if it was taken.
    pub path: String,
}

/// The reply to `GET /mail/threads/{thread}`: a conversation in all mailboxes, oldest first.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Conversation {
    pub messages: Vec<MessageSummary>,
    /// It has older messages than these.
    pub truncated: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct ContactQuery {
    /// The start of a name or an address.
    pub q: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Contacts {
    /// The likeliest first.
    pub contacts: Vec<Person>,
}

/// The query of `POST /mailboxes/{mailbox}/messages`, whose body is the message itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AppendQuery {
    /// With spaces between them.
    pub flags: Option<String>,
    /// The time of arrival, in RFC 3339.
    #[param(value_type = Option<String>, format = DateTime)]
    pub received: Option<Timestamp>,
    /// Any text. While the account has the message that these bytes made in this mailbox under
    /// this text, adding it again does nothing.
    pub once: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Appended {
    /// Null if the message was there already.
    pub uid: Option<u32>,
}

/// Some messages of one mailbox. Those that are not there are passed over.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct MessageSelection {
    #[serde(default)]
    pub uids: Vec<u32>,
    /// Also every message with a lower UID than this.
    pub below: Option<u32>,
}

/// The body of `POST /mailboxes/{mailbox}/flags`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Flagging {
    #[serde(flatten)]
    pub messages: MessageSelection,
    #[serde(default)]
    pub add: Vec<String>,
    #[serde(default)]
    pub remove: Vec<String>,
}

/// The body of `POST /mailboxes/{mailbox}/move` and `…/copy`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Carrying {
    #[serde(flatten)]
    pub messages: MessageSelection,
    pub to: String,
}

/// The messages that a change reached, by their UIDs where they are now, or last were.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChangedMessages {
    pub uids: Vec<u32>,
}

/// The body of `POST /send` and `POST /drafts`. A recipient is `address` or `Name <address>`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Composition {
    /// One of the account's addresses, perhaps with a name.
    pub from: Option<String>,
    pub to: Vec<String>,
    pub cc: Vec<String>,
    pub bcc: Vec<String>,
    pub subject: String,
    pub text: String,
    /// The `message_id` of the message that this answers.
    pub in_reply_to: Option<String>,
    pub references: Vec<String>,
    pub attachments: Vec<AttachmentSource>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(
    untagged,
    expecting = "an attachment is {name, data} with data in base64, {path} in the drive, or \
                 {mailbox, uid, index} of a message"
)]
pub enum AttachmentSource {
    Data {
        name: String,
        /// Guessed from the name if it is left out.
        #[serde(rename = "type")]
        media_type: Option<String>,
        /// In base64.
        data: String,
    },
    Drive {
        path: String,
    },
    Message {
        mailbox: String,
        uid: u32,
        /// Without it, the whole message is attached.
        index: Option<usize>,
    },
}

/// The reply to `POST /drafts`. The draft's attachments have the indexes they were given in.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SavedDraft {
    pub uid: u32,
}

/// The reply to `POST /send` and `POST /drafts/{uid}/send`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SentMessage {
    /// Recipients who have it.
    pub delivered: usize,
    /// Recipients for whom it is in the queue.
    pub queued: usize,
    /// Of the copy in Sent.
    pub uid: Option<u32>,
    /// The message went out, but something else could not be done.
    pub warning: Option<String>,
}

/// The reply to `GET /admin/addresses`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RingAddresses {
    /// The first is the default.
    pub domains: Vec<MailDomain>,
    pub aliases: Vec<MailAlias>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MailDomain {
    pub name: String,
    /// It is in `nodes.json`, and is changed only there.
    pub fixed: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MailAlias {
    /// A local part, which holds at every domain, or a whole address.
    pub alias: String,
    pub username: String,
    /// It is in `nodes.json`, and is changed only there.
    pub fixed: bool,
    /// Why its mail does not reach that account.
    pub problem: Option<String>,
}

/// The body of `PUT /admin/aliases/{alias}`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AliasTarget {
    pub username: String,
}
