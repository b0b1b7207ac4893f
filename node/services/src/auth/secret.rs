//! Random secrets (tokens, app passwords, codes), and the ids under which their digests are kept.

use std::fmt;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use ringbox_proto::api::accounts::SignInKind;
use ringbox_store::Range;

use super::account::Slot;

/// The alphabet of base32 (RFC 4648), which has no 0 or 1 to mistake for a letter.
pub(super) const BASE32: &[u8; 32] = b"abcdefghijklmnopqrstuvwxyz234567";
const GROUP_CHARS: usize = 4;
const APP_PASSWORD_GROUPS: usize = 6;
const KINDS: [SignInKind; 3] = [SignInKind::Session, SignInKind::AppPassword, SignInKind::ApiToken];

/// What the columns of all sign-ins begin with.
const SIGN_IN_COLUMNS: &str = "sign-in/";

/// A code for people to type, of 20 random bits a group.
pub(super) fn typed_code(groups: usize) -> String {
    let letter = |_| char::from(BASE32[usize::from(rand::random::<u8>()) % BASE32.len()]);
    let group = |_| (0..GROUP_CHARS).map(letter).collect::<String>();
    (0..groups).map(group).collect::<Vec<_>>().join("-")
}

/// The digest of a typed code, whatever its case, hyphens and spaces.
pub(super) fn typed_digest(code: &str) -> blake3::Hash {
    blake3::hash(code.replace(['-', ' '], "").trim().to_ascii_lowercase().as_bytes())
}

/// Names a sign-in within its account. It tells nothing of the secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SignInId {
    pub kind: SignInKind,
    digest_start: [u8; 12],
}

impl SignInId {
    pub fn parse(text: &str) -> Option<Self> {
        let (tag, digits) = text.split_at_checked(1)?;
        let kind = KINDS.into_iter().find(|&kind| kind_tag(kind) == tag)?;
        Some(Self { kind, digest_start: hex::decode(digits).ok()?.try_into().ok()? })
    }

    pub(super) fn column(self) -> Bytes {
        format!("{SIGN_IN_COLUMNS}{self}").into()
    }

    pub(super) fn from_column(column: &[u8]) -> Option<Self> {
        Self::parse(str::from_utf8(column).ok()?.strip_prefix(SIGN_IN_COLUMNS)?)
    }
}

impl fmt::Display for SignInId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", kind_tag(self.kind), hex::encode(self.digest_start))
    }
}

fn kind_tag(kind: SignInKind) -> &'static str {
    match kind {
        SignInKind::Session => "s",
        SignInKind::AppPassword => "p",
        SignInKind::ApiToken => "t",
    }
}

pub(super) fn all_columns() -> Range {
    Range::prefix(SIGN_IN_COLUMNS)
}

/// The columns of the sign-ins of one kind.
pub(super) fn columns_of(kind: SignInKind) -> Range {
    Range::prefix(format!("{SIGN_IN_COLUMNS}{}", kind_tag(kind)))
}

/// A sign-in's secret, reduced to what may be stored.
#[derive(Clone, Copy)]
pub(super) struct Digest {
    pub kind: SignInKind,
    pub hash: blake3::Hash,
}

impl Digest {
    /// A new secret. A token is `rb`, its kind, `_`, and the slot with 256 random bits.
    pub fn generate(kind: SignInKind, slot: Slot) -> (String, Self) {
        if kind == SignInKind::AppPassword {
            let secret = typed_code(APP_PASSWORD_GROUPS);
            let hash = typed_digest(&secret);
            return (secret, Self { kind, hash });
        }
        let bytes = [&slot.0[..], &rand::random::<[u8; 32]>()].concat();
        let secret = format!("rb{}_{}", kind_tag(kind), BASE64_URL_SAFE_NO_PAD.encode(bytes));
        let hash = blake3::hash(secret.as_bytes());
        (secret, Self { kind, hash })
    }

    pub fn of_token(token: &str) -> Option<(Slot, Self)> {
        let (tag, text) = token.strip_prefix("rb")?.split_once('_')?;
        let kinds = [SignInKind::Session, SignInKind::ApiToken];
        let kind = kinds.into_iter().find(|&kind| kind_tag(kind) == tag)?;
        let slot = *BASE64_URL_SAFE_NO_PAD.decode(text).ok()?.first_chunk()?;
        Some((Slot(slot), Self { kind, hash: blake3::hash(token.as_bytes()) }))
    }

    /// `None` if `password` has not the length of an app password.
    pub fn of_app_password(password: &str) -> Option<Self> {
        let letters = password.chars().filter(char::is_ascii_alphanumeric).count();
        (letters == APP_PASSWORD_GROUPS * GROUP_CHARS)
            .then(|| Self { kind: SignInKind::AppPassword, hash: typed_digest(password) })
    }

    pub fn id(&self) -> SignInId {
        let digest_start = std::array::from_fn(|at| self.hash.as_bytes()[at]);
        SignInId { kind: self.kind, digest_start }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOT: Slot = Slot([7; 8]);

    #[test]
    fn a_token_leads_to_its_row_and_column() {
        let (token, made) = Digest::generate(SignInKind::ApiToken, SLOT);
        let (slot, read) = Digest::of_token(&token).unwrap();
        assert_eq!((slot, read.id()), (SLOT, made.id()));
        assert_eq!(SignInId::from_column(&made.id().column()), Some(made.id()));
    }

    #[test]
    fn an_app_password_may_be_typed_loosely() {
        let (password, made) = Digest::generate(SignInKind::AppPassword, SLOT);
        let typed = password.replace('-', " ").to_uppercase();
        assert_eq!(Digest::of_app_password(&typed).unwrap().hash, made.hash);
    }
}
