//! An account, its name, and the one row that holds all that a sign-in check needs.
//!
//! The row is named by a hash of the user name: its *slot*. The slot is also the first half of the
//! account's id and the start of each of its tokens, so a name, an id and a token all lead to the
//! row with no index to consult. `names` has the exception, an account that was renamed.

use std::fmt;

use jiff::Timestamp;
use prost::Message;
use ringbox_proto::api::accounts::AccountInfo;
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Cell, Error, Result};

use super::{AuthError, limits};
use crate::AccountId;

/// The column of the account's record.
pub(super) const ACCOUNT_COLUMN: &str = "account";
/// Present once an account of this row has been deleted.
pub(super) const DELETED_COLUMN: &str = "deleted";

/// A user name, in lower case. It is also the local part of the account's mail address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct UserName(String);

impl UserName {
    pub fn parse(text: &str) -> Result<Self, AuthError> {
        let inner = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
        let fits = text.len() <= limits::NAME_CHARS
            && text.starts_with(|letter: char| letter.is_ascii_alphanumeric())
            && text.chars().all(inner)
            && !text.ends_with('.')
            && !text.contains("..");
        fits.then(|| Self(text.to_ascii_lowercase())).ok_or_else(|| {
            let message = format!(
                "a user name has up to {} letters (a to z), digits, dots, hyphens and underscores, \
                 starts with a letter or a digit, and has no dot at its end or beside another",
                limits::NAME_CHARS
            );
            AuthError::invalid("invalid_username", message)
        })
    }

    /// The name in what a program sends as one: `ann`, `ann@example.org` or Windows' `HOST\ann`.
    pub fn from_login(text: &str) -> Option<Self> {
        let name = text.trim().rsplit('\\').next()?.split('@').next()?;
        Self::parse(name).ok()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn slot(&self) -> Slot {
        let mut slot = [0; 8];
        blake3::Hasher::new().update(self.0.as_bytes()).finalize_xof().fill(&mut slot);
        Slot(slot)
    }
}

/// Which row is an account's. A name whose slot another name holds counts as taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Slot(pub [u8; 8]);

impl Slot {
    pub fn of(id: AccountId) -> Self {
        Self(id.halves().0)
    }

    pub fn row(self) -> String {
        format!("account/{}", hex::encode(self.0))
    }
}

/// What other services need to know of an account.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Account {
    pub id: AccountId,
    /// In lower case.
    pub name: String,
    pub admin: bool,
    /// It cannot sign in, and its share links should not work. Its mail is still delivered.
    pub disabled: bool,
    /// Whether two-step verification is on.
    pub totp: bool,
    pub recovery_codes_left: u32,
    pub created_ms: i64,
    /// `None` where the ring's default applies.
    pub drive_quota_bytes: Option<u64>,
    pub mail_quota_bytes: Option<u64>,
    pub recovery_address: Option<String>,
    /// The account that gets its mail instead.
    pub redirect_to: Option<AccountId>,
    /// The only mail domain at which it has addresses.
    pub domain: Option<String>,
}

impl Account {
    pub fn has_addresses_at(&self, domain: &str) -> bool {
        self.domain.as_ref().is_none_or(|own| own == domain)
    }
}

impl From<Account> for AccountInfo {
    fn from(account: Account) -> Self {
        Self {
            id: account.id.to_string(),
            username: account.name,
            admin: account.admin,
            disabled: account.disabled,
            totp: account.totp,
            recovery_codes_left: account.recovery_codes_left,
            created: timestamp(account.created_ms),
            drive_quota_bytes: account.drive_quota_bytes,
            mail_quota_bytes: account.mail_quota_bytes,
        }
    }
}

pub(super) fn timestamp(ms: i64) -> Timestamp {
    Timestamp::from_millisecond(ms).unwrap_or(Timestamp::MAX)
}

/// An account's cell, secrets and all.
#[derive(Clone)]
pub(super) struct Stored {
    pub id: AccountId,
    pub record: pb::Account,
    pub version: u64,
}

impl Stored {
    pub fn decode(cell: &Cell) -> Result<Self> {
        let record: pb::Account = decode(cell)?;
        let id = AccountId::from_bytes(&record.id).ok_or_else(|| damaged("it has no id"))?;
        Ok(Self { id, record, version: cell.version })
    }

    pub fn account(&self) -> Account {
        let record = &self.record;
        let codes = record.totp.as_ref().map_or(0, |totp| totp.recovery_digests.len());
        Account {
            id: self.id,
            name: record.name.clone(),
            admin: record.admin,
            disabled: record.disabled,
            totp: record.totp.is_some(),
            recovery_codes_left: codes as u32,
            created_ms: record.created_ms,
            drive_quota_bytes: record.drive_quota_bytes,
            mail_quota_bytes: record.mail_quota_bytes,
            recovery_address: Some(record.recovery_address.clone()).filter(|it| !it.is_empty()),
            redirect_to: AccountId::from_bytes(&record.redirect_to),
            domain: Some(record.domain.clone()).filter(|it| !it.is_empty()),
        }
    }
}

pub(super) fn decode<T: Message + Default>(cell: &Cell) -> Result<T> {
    T::decode(cell.value.clone()).map_err(damaged)
}

fn damaged(cause: impl fmt::Display) -> Error {
    Error::Unavailable(format!("an account's record cannot be read: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_the_same_in_any_case_and_any_form_of_login() {
        let name = UserName::parse("ann.b").unwrap();
        for login in ["Ann.B", "ann.b@example.test", "DESKTOP\\ANN.B", " ann.b "] {
            assert_eq!(UserName::from_login(login), Some(name.clone()), "{login}");
        }
    }

    #[test]
    fn a_name_must_be_fit_for_a_mail_address() {
        for name in ["", ".a", "-a", "a.", "a..b", "a b", "a+b", "a@b", "a/b", "é", &"a".repeat(65)]
        {
            assert!(UserName::parse(name).is_err(), "{name}");
        }
    }

    #[test]
    fn the_row_of_a_name_never_changes() {
        let expected = format!("account/{}", &blake3::hash(b"admin").to_hex()[..16]);
        assert_eq!(UserName::parse("Admin").unwrap().slot().row(), expected);
    }
}
