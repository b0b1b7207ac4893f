//! Each account's own tables of raw bytes.

#[derive(Clone)]
pub struct Kv;

impl Kv {
    pub fn new(_store: ringbox_store::Store) -> Self {
        Self
    }
}
