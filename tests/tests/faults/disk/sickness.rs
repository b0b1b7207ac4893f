//! The ways in which a disk can be sick, and what each does to a request.

use rustix::io::Errno;

use super::fuse::Access;

/// What the kernel has cached is still served under any of these, as with a real disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sickness {
    /// EIO for everything, reads included.
    Errors,
    /// EIO for every change and every sync.
    WriteErrors,
    /// EIO for syncs alone. As on Linux, a later sync does not write what a failed one left out.
    SyncErrors,
    /// EROFS for every change and every sync.
    ReadOnly,
    /// Nothing is answered until the disk is healed.
    Hung,
    /// Changes and syncs wait until the disk is healed, as under `fsfreeze`. Reads work.
    Frozen,
    /// No inode is free, so no file or folder can be made. Those that exist can still grow.
    NoInodes,
}

pub enum Effect {
    None,
    Fails(Errno),
    Hangs,
}

impl Sickness {
    pub const ALL: [Self; 7] = {
        use Sickness::*;
        [Errors, WriteErrors, SyncErrors, ReadOnly, Hung, Frozen, NoInodes]
    };

    pub(super) fn effect_on(self, access: Access) -> Effect {
        use Access::*;
        match (self, access) {
            (_, Housekeeping) => Effect::None,
            (Self::Errors, _)
            | (Self::WriteErrors, Make | Change | Sync)
            | (Self::SyncErrors, Sync) => Effect::Fails(Errno::IO),
            (Self::ReadOnly, Make | Change | Sync) => Effect::Fails(Errno::ROFS),
            (Self::Hung, _) | (Self::Frozen, Make | Change | Sync) => Effect::Hangs,
            (Self::NoInodes, Make) => Effect::Fails(Errno::NOSPC),
            _ => Effect::None,
        }
    }
}
