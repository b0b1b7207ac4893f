//! Cursors that neither show a column nor can be made up for one.
//!
//! A column can hold a secret. A cursor of the caller's own choosing would find it by halving, so
//! a cursor is a keyed hash of the column, and then the column under a key stream from that hash.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use ringbox_store::Secret;

pub(super) fn seal(secret: &Secret, column: &[u8]) -> String {
    let tag = tag(secret, column);
    BASE64_URL_SAFE_NO_PAD.encode([tag.as_bytes(), &veil(secret, &tag, column)[..]].concat())
}

pub(super) fn open(secret: &Secret, cursor: &str) -> Option<Vec<u8>> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?;
    let (given, veiled) = bytes.split_first_chunk()?;
    let given = blake3::Hash::from_bytes(*given);
    Some(veil(secret, &given, veiled)).filter(|column| tag(secret, column) == given)
}

fn tag(secret: &Secret, column: &[u8]) -> blake3::Hash {
    blake3::keyed_hash(&secret.derive("raw cursor tags"), column)
}

/// Its own inverse.
fn veil(secret: &Secret, tag: &blake3::Hash, bytes: &[u8]) -> Vec<u8> {
    let mut stream = vec![0; bytes.len()];
    let mut hasher = blake3::Hasher::new_keyed(&secret.derive("raw cursor streams"));
    hasher.update(tag.as_bytes()).finalize_xof().fill(&mut stream);
    stream.iter().zip(bytes).map(|(key, byte)| key ^ byte).collect()
}
