//! What an account uses and may use.
//!
//! Files, the trash, earlier versions and the full length of unfinished uploads all count. A copy
//! counts again, though it shares its chunks. The batch that adds bytes checks the quota itself, so
//! racing uploads cannot pass it together. An account that is left over its quota keeps what it
//! has, and can only shrink.

use ringbox_store::{Found, Read};

use super::{DriveSpace, Result, columns};

/// In bytes.
#[derive(Clone, Copy, Debug)]
pub struct Usage {
    pub used: u64,
    /// The part of `used` that is earlier versions.
    pub versions: u64,
    pub quota: Option<u64>,
}

impl Usage {
    /// What is left, if there is a quota.
    pub fn available(&self) -> Option<u64> {
        self.quota.map(|quota| quota.saturating_sub(self.used))
    }

    pub(super) fn add_to(read: &mut Read) -> [usize; 2] {
        [columns::USED, columns::USED_BY_VERSIONS].map(|column| read.get(column))
    }
}

impl DriveSpace {
    pub async fn usage(&self) -> Result<Usage> {
        let mut read = Read::new();
        let steps = Usage::add_to(&mut read);
        Ok(self.usage_in(&self.space.read(read).await?, steps))
    }

    pub(super) fn usage_in(&self, found: &Found, [used, versions]: [usize; 2]) -> Usage {
        let bytes = |step| found.number(step).try_into().unwrap_or(0);
        Usage { used: bytes(used), versions: bytes(versions), quota: self.quota }
    }
}
