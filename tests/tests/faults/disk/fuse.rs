//! As much of the kernel's FUSE protocol (7.31, `linux/fuse.h`) as a node needs, over a [`Tree`].

use rustix::io::Errno;

use super::tree::{Inode, PAGE_BYTES, ROOM_BYTES, Tree};

pub const WRITE_BYTES: usize = 1 << 20;
const HEADER_BYTES: usize = 40;
/// Nothing changes behind the kernel's back, so it may cache for as long as it likes.
const VALID_SECONDS: u64 = 86_400;

const LOOKUP: u32 = 1;
const FORGET: u32 = 2;
const GETATTR: u32 = 3;
const SETATTR: u32 = 4;
const MKDIR: u32 = 9;
const UNLINK: u32 = 10;
const RMDIR: u32 = 11;
const RENAME: u32 = 12;
const OPEN: u32 = 14;
const READ: u32 = 15;
const WRITE: u32 = 16;
const STATFS: u32 = 17;
const RELEASE: u32 = 18;
const FSYNC: u32 = 20;
const FLUSH: u32 = 25;
const INIT: u32 = 26;
const OPENDIR: u32 = 27;
const READDIR: u32 = 28;
const RELEASEDIR: u32 = 29;
const FSYNCDIR: u32 = 30;
const CREATE: u32 = 35;
const INTERRUPT: u32 = 36;
const BATCH_FORGET: u32 = 42;
const FALLOCATE: u32 = 43;

const BIG_WRITES: u32 = 1 << 5;
const MAX_PAGES: u32 = 1 << 22;
const KEEP_CACHE: u32 = 1 << 1;
const SETS_MODE: u32 = 1 << 0;
const SETS_SIZE: u32 = 1 << 3;
const KEEP_SIZE: u32 = 1 << 0;
const FROM_CACHE: u32 = 1 << 0;
const OPENS_TO_WRITE: u32 = 0b11;
const PERMISSIONS: u32 = 0o7777;

pub type Answer = Result<Vec<u8>, Errno>;

/// What a request does, as far as a sick disk cares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// The kernel's own business, without which no process could end.
    Housekeeping,
    Read,
    /// It needs a new inode.
    Make,
    Change,
    Sync,
}

/// A request as it was read from the device.
pub struct Request<'a>(pub &'a [u8]);

impl Request<'_> {
    fn operation(&self) -> u32 {
        u32::from_ne_bytes(*self.0[4..].first_chunk().unwrap())
    }

    pub fn id(&self) -> u64 {
        u64::from_ne_bytes(*self.0[8..].first_chunk().unwrap())
    }

    pub fn inode(&self) -> u64 {
        u64::from_ne_bytes(*self.0[16..].first_chunk().unwrap())
    }

    /// The id of the thread that waits for it.
    pub fn thread(&self) -> u32 {
        u32::from_ne_bytes(*self.0[32..].first_chunk().unwrap())
    }

    pub fn access(&self) -> Access {
        match self.operation() {
            INIT | FORGET | BATCH_FORGET | INTERRUPT | FLUSH | RELEASE | RELEASEDIR => {
                Access::Housekeeping
            }
            // The pages of a mapped file are written back as its process ends.
            WRITE if self.short(20) & FROM_CACHE != 0 => Access::Housekeeping,
            MKDIR | CREATE => Access::Make,
            OPEN if self.short(0) & OPENS_TO_WRITE != 0 => Access::Change,
            SETATTR | UNLINK | RMDIR | RENAME | WRITE | FALLOCATE => Access::Change,
            FSYNC | FSYNCDIR => Access::Sync,
            _ => Access::Read,
        }
    }

    fn body(&self, at: usize) -> &[u8] {
        &self.0[HEADER_BYTES + at..]
    }

    fn short(&self, at: usize) -> u32 {
        u32::from_ne_bytes(*self.body(at).first_chunk().unwrap())
    }

    fn long(&self, at: usize) -> u64 {
        u64::from_ne_bytes(*self.body(at).first_chunk().unwrap())
    }

    fn name(&self, at: usize) -> &str {
        std::ffi::CStr::from_bytes_until_nul(self.body(at)).unwrap().to_str().unwrap()
    }

    /// Some requests take no answer.
    pub fn serve(&self, tree: &mut Tree) -> Option<Answer> {
        let mut forget = |id, lookups| {
            if let Ok(inode) = tree.inode(id) {
                inode.lookups = inode.lookups.saturating_sub(lookups);
            }
        };
        match self.operation() {
            FORGET => forget(self.inode(), self.long(0)),
            BATCH_FORGET => (0..self.short(0) as usize)
                .for_each(|index| forget(self.long(8 + 16 * index), self.long(16 + 16 * index))),
            INTERRUPT => {}
            _ => return Some(self.answer(tree)),
        }
        None
    }

    fn answer(&self, tree: &mut Tree) -> Answer {
        let (id, nothing) = (self.inode(), |()| Vec::new());
        match self.operation() {
            INIT => {
                let mut answer = pack(
                    &[],
                    &[7, 31, self.short(8), BIG_WRITES | MAX_PAGES, 0, WRITE_BYTES as u32, 1],
                );
                answer.extend(((WRITE_BYTES / PAGE_BYTES) as u16).to_ne_bytes());
                answer.resize(64, 0);
                Ok(answer)
            }
            LOOKUP => tree.find(id, self.name(0)).and_then(|found| entry(tree, found)),
            GETATTR | SETATTR => {
                let sets = if self.operation() == SETATTR { self.short(0) } else { 0 };
                if sets & SETS_SIZE != 0 {
                    tree.resize(id, self.long(16) as usize)?;
                }
                if sets & SETS_MODE != 0 {
                    let inode = tree.inode(id)?;
                    inode.mode = (inode.mode & !PERMISSIONS) | (self.short(68) & PERMISSIONS);
                }
                Ok([pack(&[VALID_SECONDS, 0], &[]), attributes(tree, id)?].concat())
            }
            MKDIR => {
                let made = tree.make(id, self.name(8), self.short(0), true)?;
                entry(tree, made)
            }
            CREATE => {
                let made = tree.make(id, self.name(16), self.short(4), false)?;
                Ok([entry(tree, made)?, pack(&[0], &[KEEP_CACHE, 0])].concat())
            }
            UNLINK | RMDIR => tree.remove(id, self.name(0)).map(nothing),
            RENAME => {
                let from = self.name(8);
                tree.rename((id, from), (self.long(0), self.name(9 + from.len()))).map(nothing)
            }
            OPEN => Ok(pack(&[0], &[KEEP_CACHE, 0])),
            OPENDIR => Ok(pack(&[0], &[0, 0])),
            RELEASE | RELEASEDIR => Ok(Vec::new()),
            FSYNC | FSYNCDIR => tree.inode(id).map(Inode::sync).map(nothing),
            READ => Ok(tree.inode(id)?.read(self.long(8) as usize, self.short(16) as usize)),
            WRITE => {
                tree.write(id, self.long(8) as usize, self.body(40))?;
                Ok(pack(&[], &[self.short(16), 0]))
            }
            FALLOCATE => {
                let end = (self.long(8) + self.long(16)) as usize;
                tree.reserve(id, end)?;
                if self.short(24) & KEEP_SIZE == 0 && end > tree.inode(id)?.size() {
                    tree.resize(id, end)?;
                }
                Ok(Vec::new())
            }
            READDIR => listing(tree, id, self.long(8), self.short(16) as usize),
            STATFS => {
                let [all, free] = [ROOM_BYTES, tree.free_bytes.min(ROOM_BYTES)]
                    .map(|it| (it / PAGE_BYTES) as u64);
                let page = PAGE_BYTES as u32;
                let free_inodes = if tree.has_free_inodes { all } else { 0 };
                Ok(pack(
                    &[all, free, free, all, free_inodes],
                    &[page, 255, page, 0, 0, 0, 0, 0, 0, 0],
                ))
            }
            _ => Err(Errno::NOSYS),
        }
    }
}

/// What to write to the device.
pub fn frame(request: u64, answer: Answer) -> Vec<u8> {
    let error = answer.as_ref().err().map_or(0, |error| -error.raw_os_error());
    let body = answer.unwrap_or_default();
    let length = 16 + body.len() as u32;
    [&length.to_ne_bytes()[..], &error.to_ne_bytes(), &request.to_ne_bytes(), &body].concat()
}

fn pack(longs: &[u64], shorts: &[u32]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(8 * longs.len() + 4 * shorts.len());
    longs.iter().for_each(|long| bytes.extend_from_slice(&long.to_ne_bytes()));
    shorts.iter().for_each(|short| bytes.extend_from_slice(&short.to_ne_bytes()));
    bytes
}

fn attributes(tree: &mut Tree, id: u64) -> Answer {
    let inode = tree.inode(id)?;
    let size = inode.size() as u64;
    let shorts = [0, 0, 0, inode.mode, 1, 0, 0, 0, PAGE_BYTES as u32, 0];
    Ok(pack(&[id, size, size.div_ceil(512), 0, 0, 0], &shorts))
}

fn entry(tree: &mut Tree, id: u64) -> Answer {
    tree.inode(id)?.lookups += 1;
    Ok([pack(&[id, 0, VALID_SECONDS, VALID_SECONDS], &[0, 0]), attributes(tree, id)?].concat())
}

/// In the order of their ids, which so serve as offsets that a removal does not shift.
fn listing(tree: &mut Tree, folder: u64, after: u64, most_bytes: usize) -> Answer {
    let names = tree.inode(folder)?.names().iter().filter(|(_, id)| **id > after);
    let mut names: Vec<_> = names.map(|(name, id)| (*id, name.clone())).collect();
    names.sort();
    let mut bytes = Vec::new();
    for (id, name) in names {
        let mut entry = pack(&[id, id], &[name.len() as u32, tree.inode(id)?.mode >> 12]);
        entry.extend(name.bytes());
        entry.resize(entry.len().next_multiple_of(8), 0);
        if bytes.len() + entry.len() > most_bytes {
            break;
        }
        bytes.extend(entry);
    }
    Ok(bytes)
}
