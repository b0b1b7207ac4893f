//! Groups of accounts, their shared mailboxes, and aliases for several people.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::mail::{MailAlias, MailDomain};

/// The body of `PUT /admin/groups/{name}`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct GroupMembers {
    /// The user names of all its members.
    pub members: Vec<String>,
}

impl GroupMembers {
    pub fn new(members: Vec<String>) -> Self {
        Self { members }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct GroupInfo {
    pub name: String,
    /// User names, in order.
    pub members: Vec<String>,
    pub mailbox: Option<SharedMailboxInfo>,
}

impl GroupInfo {
    pub fn new(name: String, members: Vec<String>, mailbox: Option<SharedMailboxInfo>) -> Self {
        Self { name, members, mailbox }
    }
}

/// The reply to `GET /admin/groups`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct GroupList {
    /// All of them, by name.
    pub groups: Vec<GroupInfo>,
}

impl GroupList {
    pub fn new(groups: Vec<GroupInfo>) -> Self {
        Self { groups }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct GroupRemoval {
    /// Deletes the shared mailbox's messages for good; without it, one that has any is refused.
    #[serde(default)]
    pub erase_mail: bool,
}

/// The body of `PUT /admin/groups/{name}/mailbox`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SharedMailboxSetting {
    /// A whole address, at one of the ring's domains.
    pub address: String,
    /// Null, or left out, for the ring's default.
    pub quota_bytes: Option<u64>,
}

impl SharedMailboxSetting {
    pub fn new(address: String, quota_bytes: Option<u64>) -> Self {
        Self { address, quota_bytes }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct SharedMailboxInfo {
    /// What the mail routes take as `?space=`.
    pub id: String,
    /// Its group's.
    pub name: String,
    pub address: String,
    /// Its own quota; null where the ring's default applies.
    pub quota_bytes: Option<u64>,
    /// The quota that applies; null if there is none.
    pub quota: Option<u64>,
    pub used: u64,
    /// The unread messages of its INBOX.
    pub unseen: u64,
}

/// The reply to `GET /mail/spaces`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct MailSpaces {
    /// The shared mailboxes of the caller's groups, by name.
    pub spaces: Vec<SharedMailboxInfo>,
}

impl MailSpaces {
    pub fn new(spaces: Vec<SharedMailboxInfo>) -> Self {
        Self { spaces }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct SpaceQuery {
    /// The `id` of a shared mailbox. The caller's own mail is `home`, the default.
    pub space: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[non_exhaustive]
pub struct TargetSpaceQuery {
    /// The space of `to`, where it differs. The caller's own mail is `home`.
    pub to_space: Option<String>,
}

/// The body of `PUT /admin/aliases/{alias}`, with one of its fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct AliasTargets {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub username: Option<String>,
    /// User names, `@group` for each member of a group, and addresses inside or outside the ring.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub to: Option<Vec<String>>,
}

impl AliasTargets {
    pub fn new(to: Vec<String>) -> Self {
        Self { username: None, to: Some(to) }
    }
}

/// An alias with all that it leads to. Its `username` is the same list as one text.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct AliasReport {
    #[serde(flatten)]
    pub alias: MailAlias,
    /// A node of release 1 leaves it out.
    #[serde(default)]
    pub to: Vec<String>,
    /// The group whose shared mailbox has this as its own address. It is changed with that mailbox.
    pub mailbox_of: Option<String>,
}

impl AliasReport {
    pub fn new(alias: String, to: Vec<String>, fixed: bool, problem: Option<String>) -> Self {
        let alias = MailAlias { alias, username: to.join(", "), fixed, problem };
        Self { alias, to, mailbox_of: None }
    }
}

/// The reply to `GET /admin/addresses`, which also reads as a
/// [`RingAddresses`](super::mail::RingAddresses).
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct AddressReport {
    /// The first is the default.
    pub domains: Vec<MailDomain>,
    pub aliases: Vec<AliasReport>,
}

impl AddressReport {
    pub fn new(domains: Vec<MailDomain>, aliases: Vec<AliasReport>) -> Self {
        Self { domains, aliases }
    }
}
