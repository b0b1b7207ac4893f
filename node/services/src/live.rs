//! Settings that an admin can change while the node runs.

use std::sync::Arc;

use parking_lot::RwLock;

/// Clones share one value.
#[derive(Clone, Debug)]
pub struct Live<T>(Arc<RwLock<T>>);

impl<T: Clone> Live<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(RwLock::new(value)))
    }

    pub fn get(&self) -> T {
        self.0.read().clone()
    }

    pub fn set(&self, value: T) {
        *self.0.write() = value;
    }
}
