//! Accounts, sign-ins, two-step verification and invitations.
//!
//! Types that hold a secret have no `Debug`, so that they cannot reach a log.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SignupMode {
    Open,
    Invite,
    Closed,
}

/// The reply to `GET /signup`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SignupPolicy {
    pub signup: SignupMode,
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct SignupRequest {
    pub username: String,
    pub password: String,
    /// The code of an invitation, where sign-up needs one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub invitation: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct LoginRequest {
    pub username: String,
    pub password: String,
    /// An authenticator's code or a recovery code. Ask for it after the error `code_required`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct LoginReply {
    pub token: String,
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct PasswordChange {
    pub old: String,
    pub new: String,
    /// Leaves app passwords and API tokens working. Other sessions end either way.
    #[serde(default)]
    pub keep_programs: bool,
}

/// An account, as `GET /me` and the admin routes show it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AccountInfo {
    pub id: String,
    pub username: String,
    pub admin: bool,
    pub disabled: bool,
    /// Whether two-step verification is on.
    pub totp: bool,
    pub recovery_codes_left: u32,
    #[schema(value_type = String, format = DateTime)]
    pub created: Timestamp,
    /// Null where the ring's default applies.
    pub drive_quota_bytes: Option<u64>,
    pub mail_quota_bytes: Option<u64>,
}

/// An account as an admin sees it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct AccountReport {
    #[serde(flatten)]
    pub account: AccountInfo,
    /// A node of release 1 leaves it out.
    pub tables: Option<super::kv::TablesUsage>,
    /// The account that gets its mail instead.
    pub redirected_to: Option<String>,
    /// The only mail domain at which it has addresses.
    pub domain: Option<String>,
}

impl AccountReport {
    pub fn new(account: AccountInfo, tables: Option<super::kv::TablesUsage>) -> Self {
        Self { account, tables, redirected_to: None, domain: None }
    }
}

/// The reply to `GET /admin/accounts`, which also reads as an [`AccountList`].
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct AccountReports {
    pub accounts: Vec<AccountReport>,
    pub next: Option<String>,
}

impl AccountReports {
    pub fn new(accounts: Vec<AccountReport>, next: Option<String>) -> Self {
        Self { accounts, next }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AccountList {
    pub accounts: Vec<AccountInfo>,
    pub next: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
pub struct NewAccount {
    pub username: String,
    pub password: String,
    #[serde(default)]
    pub admin: bool,
}

/// An admin's change to an account. What is left out stays as it is.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AccountChange {
    pub admin: Option<bool>,
    /// Disabling ends the account's sessions.
    pub disabled: Option<bool>,
    /// Ends all the account's sign-ins.
    pub password: Option<String>,
    /// Turns two-step verification off, for a user who has lost the means to pass it.
    pub remove_totp: bool,
    /// Null goes back to the ring's default.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub drive_quota_bytes: Option<Option<u64>>,
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub mail_quota_bytes: Option<Option<u64>>,
}

/// Tells a null from a field that is left out.
fn present<'de, D: serde::Deserializer<'de>>(field: D) -> Result<Option<Option<u64>>, D::Error> {
    Option::deserialize(field).map(Some)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum SignInKind {
    /// Made by a login.
    Session,
    /// For a WebDAV or mail program.
    AppPassword,
    /// For a script or a linked ring.
    ApiToken,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SignInInfo {
    pub id: String,
    pub kind: SignInKind,
    /// The name that the user gave it; for a session, the program's `User-Agent`.
    pub name: String,
    /// The address from which it was made.
    pub address: String,
    #[schema(value_type = String, format = DateTime)]
    pub created: Timestamp,
    /// Right to within an hour.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub last_used: Option<Timestamp>,
    /// This request came with it.
    pub current: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SignInList {
    pub sign_ins: Vec<SignInInfo>,
    pub next: Option<String>,
}

/// Asks for an app password or an API token.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct NewSignIn {
    pub kind: SignInKind,
    pub name: String,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct CreatedSignIn {
    pub id: String,
    /// The app password or the token. It is shown only this once.
    pub secret: String,
}

/// The account's password, asked again before a change to two-step verification.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct PasswordProof {
    pub password: String,
}

/// What to give an authenticator app.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct TotpSetup {
    /// In base32, for typing.
    pub secret: String,
    /// The `otpauth:` address.
    pub uri: String,
    /// The address as a QR code: a `data:` URL of an SVG image.
    pub qr: String,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct TotpCode {
    pub code: String,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct RecoveryCodes {
    /// Each stands in for the authenticator once. They are shown only this once.
    pub recovery_codes: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct NewInvitation {
    /// Whom it is for.
    pub note: String,
    /// How long it holds; 7 by default.
    pub days: Option<u32>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct InvitationInfo {
    pub id: String,
    pub note: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires: Timestamp,
    /// What the guest gives at sign-up. It is shown only when the invitation is made.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct InvitationList {
    pub invitations: Vec<InvitationInfo>,
    pub next: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct NewName {
    pub username: String,
}

impl NewName {
    pub fn new(username: String) -> Self {
        Self { username }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct OtherAccount {
    /// A user name.
    pub to: Option<String>,
}

impl OtherAccount {
    pub fn new(to: Option<String>) -> Self {
        Self { to }
    }
}

/// The body of `PUT /admin/accounts/{name}/domain`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct AccountDomain {
    /// Null gives the account its addresses at every domain again.
    pub domain: Option<String>,
}

impl AccountDomain {
    pub fn new(domain: Option<String>) -> Self {
        Self { domain }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct RecoveryAddress {
    /// Where a link to reset the password is sent. Null if there is none.
    pub address: Option<String>,
}

impl RecoveryAddress {
    pub fn new(address: Option<String>) -> Self {
        Self { address }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct NewRecoveryAddress {
    /// Null removes it.
    pub address: Option<String>,
    pub password: String,
}

impl NewRecoveryAddress {
    pub fn new(address: Option<String>, password: String) -> Self {
        Self { address, password }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct ForgottenPassword {
    pub username: String,
}

impl ForgottenPassword {
    pub fn new(username: String) -> Self {
        Self { username }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct PasswordReset {
    /// From the link.
    pub token: String,
    pub password: String,
}

impl PasswordReset {
    pub fn new(token: String, password: String) -> Self {
        Self { token, password }
    }
}
