//! Lists in a chosen order, actions on many messages, and unsubscribing.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::mail::{Conversation, MessageSummary};

/// How a list is ordered and shown, beside its [`MessageFilter`](super::mail::MessageFilter).
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct ListOptions {
    /// `date` (newest first), `oldest`, `sender`, `subject` (both from A to Z) or `size` (largest
    /// first). Without it, the latest arrival is first.
    pub sort: Option<String>,
    /// Turns `sort` round.
    #[serde(default)]
    pub reverse: bool,
    /// The minutes by which the user's clock is ahead of UTC, for the days that `q` names.
    pub utc_offset: Option<i32>,
    /// Gives each message the part of its text that has the words of `q`.
    #[serde(default)]
    pub snippets: bool,
}

/// A page of a list, which also reads as a [`MessagePage`](super::mail::MessagePage).
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct FoundPage {
    pub messages: Vec<FoundMessage>,
    /// How many match, on all pages.
    pub total: u64,
    /// A search of all mailboxes, with no `sort`, left out the older matches of some.
    pub truncated: bool,
    pub next: Option<String>,
    /// The words and phrases that were searched for, as they were typed.
    #[serde(default)]
    pub words: Vec<String>,
    /// Names the mail that had arrived by now, for an action.
    #[serde(default)]
    pub as_of: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct FoundMessage {
    #[serde(flatten)]
    pub summary: MessageSummary,
    /// With `snippets=true`: the text round the first of the `words`, if the text has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub snippet: Option<String>,
}

impl FoundMessage {
    pub fn new(summary: MessageSummary, snippet: Option<String>) -> Self {
        Self { summary, snippet }
    }
}

/// The reply to `GET /mail/threads/{thread}`, which also reads as a [`Conversation`].
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct FoundConversation {
    #[serde(flatten)]
    pub conversation: Conversation,
    /// Names the mail that had arrived by now, for an action.
    #[serde(default)]
    pub as_of: String,
}

impl FoundConversation {
    pub fn new(conversation: Conversation, as_of: String) -> Self {
        Self { conversation, as_of }
    }
}

/// The body of `PUT /mail/actions/{id}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MailAction {
    /// `flag`, `move`, `delete` (to Trash) or `expunge` (for good).
    pub action: String,
    /// For `flag`: the flags to set.
    pub add: Vec<String>,
    /// For `flag`: the flags to clear.
    pub remove: Vec<String>,
    /// For `move`: a mailbox.
    pub to: Option<String>,
    /// For `move`: the space of `to`, where it differs.
    pub to_space: Option<String>,

    /// Chooses these messages, wherever they are.
    pub messages: Vec<MessagePlace>,
    /// Chooses all messages of these conversations in the mailboxes of the list.
    pub threads: Vec<String>,
    /// Chooses all messages of the list, on any page.
    pub all: bool,
    /// Leaves these conversations out of `all`.
    pub except_threads: Vec<String>,

    /// The list's mailbox. Without it, the list is a search of all mailboxes.
    pub mailbox: Option<String>,
    /// As the list was asked for.
    pub q: Option<String>,
    pub unseen: bool,
    pub flagged: bool,
    pub utc_offset: Option<i32>,
    /// The list's `as_of`, which `threads` and `all` need. Later mail is left alone.
    pub as_of: Option<String>,
    /// Moves and deletes what is in Sent and Drafts too, though the list does not name them.
    pub include_sent: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MessagePlace {
    pub mailbox: String,
    pub uid: u32,
}

impl MessagePlace {
    pub fn new(mailbox: String, uid: u32) -> Self {
        Self { mailbox, uid }
    }
}

/// How far an action, or its undoing, has come.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ActionProgress {
    /// The messages that it changes. Those that were as asked already are not counted.
    pub messages: u64,
    /// How many of them are still to do. Ask again, with the same request, until none is.
    pub remaining: u64,
    /// The sent copies and drafts that it leaves where they are.
    pub kept: u64,
    pub can_undo: bool,
    /// It has been undone, or is being undone.
    pub undone: bool,
}

/// How to leave the list that a message came from, or how that was done.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Unsubscription {
    /// `one_click` or `mail`, which the node does; `link`, which the user must open; or null.
    pub method: Option<String>,
    /// The host that is told, the address that is written to, or the link.
    pub target: Option<String>,
    /// The list has been asked.
    pub done: bool,
}
