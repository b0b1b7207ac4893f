//! Bodies that are ready before the clock starts, and that no server can compress or deduplicate.

/// How many different bodies there are.
const STARTS: u64 = 1 << 22;
/// Odd, so that every start is used before one comes again.
const STRIDE: u64 = 4099;

/// Windows of one length into one stretch of random bytes.
pub struct Payloads {
    bytes: Vec<u8>,
    length: usize,
}

impl Payloads {
    /// Another `name` gives other bytes.
    pub fn new(name: &str, length: usize) -> Self {
        let mut bytes = vec![0; STARTS as usize + length];
        blake3::Hasher::new().update(name.as_bytes()).finalize_xof().fill(&mut bytes);
        Self { bytes, length }
    }

    pub fn get(&self, number: u64) -> &[u8] {
        &self.bytes[(number * STRIDE % STARTS) as usize..][..self.length]
    }
}
