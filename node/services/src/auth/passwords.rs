//! Argon2id, run off the async threads and only a few at a time.

use std::sync::Arc;

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher, PasswordVerifier, phc::PasswordHash};
use moka::sync::Cache;
use ringbox_store::{Error, Result};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use super::{AuthError, limits};

#[derive(Clone)]
pub struct Passwords {
    turns: Arc<Semaphore>,
    /// Digests of a hash with the password that matched it: WebDAV sends one with every request.
    matches: Cache<blake3::Hash, ()>,
    /// Known only to this process.
    key: [u8; 32],
}

impl Passwords {
    pub(super) fn new() -> Self {
        let matches = Cache::builder().max_capacity(limits::CACHE_ENTRIES);
        Self {
            turns: Arc::new(Semaphore::new(limits::PARALLEL_HASHES)),
            matches: matches.time_to_live(limits::REMEMBER_MATCH).build(),
            key: rand::random(),
        }
    }

    /// A salted hash, as a PHC string. The error is `Unavailable`, when the node is too busy.
    pub async fn hash(&self, password: &str) -> Result<String> {
        let password = normalized(password);
        let hash = self.run(move || Argon2::default().hash_password(password.as_bytes())).await?;
        hash.map(|hash| hash.to_string()).map_err(cannot_hash)
    }

    /// Whether `hash` was made from `password`. A match is remembered for some minutes.
    pub async fn verify(&self, password: &str, hash: &str) -> Result<bool> {
        let password = normalized(password);
        let memo = blake3::keyed_hash(&self.key, format!("{hash} {password}").as_bytes());
        if self.matches.contains_key(&memo) {
            return Ok(true);
        }
        let hash = PasswordHash::new(hash).map_err(cannot_hash)?;
        let check = move || Argon2::default().verify_password(password.as_bytes(), &hash).is_ok();
        let matched = self.run(check).await?;
        if matched {
            self.matches.insert(memo, ());
        }
        Ok(matched)
    }

    /// Hashes a password that is to become an account's.
    pub(super) async fn hash_new(&self, password: &str) -> Result<String, AuthError> {
        let (least, most) = (limits::PASSWORD_MIN_CHARS, limits::PASSWORD_MAX_BYTES);
        if password.chars().count() < least || password.len() > most {
            let message = format!("a password has {least} characters or more, up to {most} bytes");
            return Err(AuthError::invalid("invalid_password", message));
        }
        Ok(self.hash(password).await?)
    }

    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let turn = tokio::time::timeout(limits::HASH_WAIT, self.turns.clone().acquire_owned())
            .await
            .map_err(|_| cannot_hash("it is busy with other passwords; try again"))?
            .map_err(cannot_hash)?;
        // The turn goes with the work, which runs on even if the caller hangs up.
        let work = move || {
            let _turn = turn;
            work()
        };
        tokio::task::spawn_blocking(work).await.map_err(cannot_hash)
    }
}

/// Keyboards differ in the Unicode form that they give an accented letter.
fn normalized(password: &str) -> String {
    password.nfc().collect()
}

fn cannot_hash(cause: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!("this node cannot check a password now: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_password_matches_its_argon2id_hash_in_either_unicode_form() {
        let passwords = Passwords::new();
        let hash = passwords.hash("caf\u{e9} au lait").await.unwrap();
        assert!(hash.starts_with("$argon2id$"));
        assert!(passwords.verify("cafe\u{301} au lait", &hash).await.unwrap());
        assert!(!passwords.verify("cafe au lait", &hash).await.unwrap());
    }
}
