//! Files and folders.

use std::time::Duration;

#[derive(Clone, Debug)]
pub struct DriveSettings {
    pub keep_trash: Duration,
    pub keep_versions: Duration,
    /// For accounts that have no quota of their own.
    pub quota_bytes: Option<u64>,
}

#[derive(Clone)]
pub struct Drive;

impl Drive {
    pub fn start(
        _store: ringbox_store::Store,
        _auth: crate::auth::Auth,
        _settings: DriveSettings,
    ) -> Self {
        Self
    }
}
