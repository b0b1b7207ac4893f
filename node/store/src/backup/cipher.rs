//! The encryption of a backup: ChaCha20-Poly1305 under a random key, which the file `KEY` holds
//! sealed by Argon2id of the password. All calls here take a core's time.

use argon2::{Algorithm, Argon2, Params, Version};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use unicode_normalization::UnicodeNormalization;

const SALT_BYTES: usize = 16;
/// Argon2id's memory in KiB, and its passes. They are part of the format.
const MEMORY_KIB: u32 = 32 << 10;
const PASSES: u32 = 4;

#[derive(Clone, Copy)]
pub(super) struct Cipher([u8; 32]);

impl Cipher {
    /// A new key, and the bytes of its file.
    pub fn generate(password: &str) -> Option<(Self, Vec<u8>)> {
        let (key, salt): ([u8; 32], [u8; SALT_BYTES]) = rand::random();
        let sealed = Self::of_password(password, &salt)?.seal(b"key", &key)?;
        Some((Self(key), [&salt[..], &sealed].concat()))
    }

    /// `None` for a wrong password.
    pub fn unlock(password: &str, file: &[u8]) -> Option<Self> {
        let (salt, sealed) = file.split_first_chunk::<SALT_BYTES>()?;
        Self::of_password(password, salt)?.open(b"key", sealed)?.try_into().ok().map(Self)
    }

    fn of_password(password: &str, salt: &[u8]) -> Option<Self> {
        let params = Params::new(MEMORY_KIB, PASSES, 1, None).ok()?;
        let (password, mut key) = (password.nfc().collect::<String>(), [0; 32]);
        let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
        argon2.hash_password_into(password.as_bytes(), salt, &mut key).ok()?;
        Some(Self(key))
    }

    /// An object's name, by which nobody without the key can tell what a backup holds.
    pub fn disguise(&self, hash: &[u8]) -> [u8; 32] {
        self.derive(b"name", hash)
    }

    /// Each `subject` has a key of its own, so a file opens only as what it was sealed as.
    pub fn seal(&self, subject: &[u8], bytes: &[u8]) -> Option<Vec<u8>> {
        let (nonce, mut sealed): ([u8; NONCE_LEN], _) = (rand::random(), bytes.to_vec());
        let once = Nonce::assume_unique_for_key(nonce);
        self.key_for(subject)?.seal_in_place_append_tag(once, Aad::empty(), &mut sealed).ok()?;
        sealed.extend(nonce);
        Some(sealed)
    }

    pub fn open(&self, subject: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let (body, nonce) = sealed.split_last_chunk::<NONCE_LEN>()?;
        let (mut bytes, once) = (body.to_vec(), Nonce::assume_unique_for_key(*nonce));
        let length =
            self.key_for(subject)?.open_in_place(once, Aad::empty(), &mut bytes).ok()?.len();
        bytes.truncate(length);
        Some(bytes)
    }

    fn key_for(&self, subject: &[u8]) -> Option<LessSafeKey> {
        UnboundKey::new(&CHACHA20_POLY1305, &self.derive(b"seal", subject))
            .ok()
            .map(LessSafeKey::new)
    }

    fn derive(&self, purpose: &[u8; 4], subject: &[u8]) -> [u8; 32] {
        blake3::Hasher::new_keyed(&self.0).update(purpose).update(subject).finalize().into()
    }
}
