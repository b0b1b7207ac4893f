//! The files of a disk, twice: as programs see them, and as they were last synced.
//!
//! It keeps no more than POSIX promises. A file's sync covers its bytes and not its name, and a
//! folder's covers the names in it and nothing else.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use rand::RngExt;
use rand::rngs::StdRng;
use rustix::io::Errno;

pub const ROOT: u64 = 1;
pub const PAGE_BYTES: usize = 4096;
pub const ROOM_BYTES: usize = 4 << 30;
const FOLDER_BIT: u32 = 0o040_000;

/// A file has a size and pages, and a folder has names.
#[derive(Clone, Default)]
struct Content {
    size: usize,
    pages: Vec<Option<Arc<[u8; PAGE_BYTES]>>>,
    names: BTreeMap<String, u64>,
}

#[derive(Clone, Default)]
pub struct Inode {
    pub mode: u32,
    /// How often the kernel has been told of it, and has not forgotten that.
    pub lookups: u64,
    /// The room that it takes, in bytes.
    taken: usize,
    now: Content,
    synced: Content,
    /// The pages that a sync failed to write. Linux marks them clean, so no later sync writes them.
    dropped: HashSet<usize>,
}

pub struct Tree {
    inodes: HashMap<u64, Inode>,
    last_id: u64,
    pub free_bytes: usize,
    pub has_free_inodes: bool,
}

impl Inode {
    pub fn size(&self) -> usize {
        self.now.size
    }

    pub fn is_folder(&self) -> bool {
        self.mode & FOLDER_BIT != 0
    }

    pub fn names(&self) -> &BTreeMap<String, u64> {
        &self.now.names
    }

    pub fn read(&self, offset: usize, length: usize) -> Vec<u8> {
        let (mut at, end) = (offset, self.now.size.min(offset + length));
        let mut bytes = Vec::with_capacity(end.saturating_sub(at));
        while at < end {
            let page = self.now.pages[at / PAGE_BYTES].as_deref().unwrap_or(&[0; PAGE_BYTES]);
            let part = &page[at % PAGE_BYTES..];
            bytes.extend_from_slice(&part[..part.len().min(end - at)]);
            at += part.len();
        }
        bytes
    }

    pub fn sync(&mut self) {
        let mut synced = self.now.clone();
        for index in &self.dropped {
            if let Some(page) = synced.pages.get_mut(*index) {
                *page = self.synced.pages.get(*index).cloned().flatten();
            }
        }
        self.synced = synced;
    }

    pub fn fail_sync(&mut self) {
        let pages = self.now.pages.iter().enumerate();
        let unsynced = pages.filter(|(index, page)| self.synced.pages.get(*index) != Some(page));
        self.dropped.extend(unsynced.map(|(index, _)| index));
    }
}

impl Content {
    fn resize(&mut self, size: usize) {
        self.pages.resize(size.div_ceil(PAGE_BYTES), None);
        if size < self.size
            && let Some(Some(last)) = self.pages.get_mut(size / PAGE_BYTES)
        {
            Arc::make_mut(last)[size % PAGE_BYTES..].fill(0);
        }
        self.size = size;
    }
}

impl Tree {
    pub fn new() -> Self {
        let root = Inode { mode: FOLDER_BIT | 0o700, ..Inode::default() };
        Self {
            inodes: HashMap::from([(ROOT, root)]),
            last_id: ROOT,
            free_bytes: ROOM_BYTES,
            has_free_inodes: true,
        }
    }

    pub fn inode(&mut self, id: u64) -> Result<&mut Inode, Errno> {
        self.inodes.get_mut(&id).ok_or(Errno::NOENT)
    }

    pub fn find(&mut self, folder: u64, name: &str) -> Result<u64, Errno> {
        self.inode(folder)?.now.names.get(name).copied().ok_or(Errno::NOENT)
    }

    pub fn make(
        &mut self,
        folder: u64,
        name: &str,
        mode: u32,
        is_folder: bool,
    ) -> Result<u64, Errno> {
        self.last_id += 1;
        let (id, mode) = (self.last_id, if is_folder { mode | FOLDER_BIT } else { mode });
        self.inode(folder)?.now.names.insert(name.to_owned(), id);
        self.inodes.insert(id, Inode { mode, ..Inode::default() });
        Ok(id)
    }

    pub fn remove(&mut self, folder: u64, name: &str) -> Result<(), Errno> {
        let id = self.find(folder, name)?;
        if !self.inode(id)?.now.names.is_empty() {
            return Err(Errno::NOTEMPTY);
        }
        self.free_bytes += std::mem::take(&mut self.inode(id)?.taken);
        self.inode(folder)?.now.names.remove(name);
        Ok(())
    }

    pub fn rename(&mut self, from: (u64, &str), to: (u64, &str)) -> Result<(), Errno> {
        let id = self.find(from.0, from.1)?;
        if self.find(to.0, to.1).is_ok() {
            self.remove(to.0, to.1)?;
        }
        self.inode(from.0)?.now.names.remove(from.1);
        self.inode(to.0)?.now.names.insert(to.1.to_owned(), id);
        Ok(())
    }

    /// Takes room for the file's first `size` bytes.
    pub fn reserve(&mut self, id: u64, size: usize) -> Result<(), Errno> {
        let more = size.next_multiple_of(PAGE_BYTES).saturating_sub(self.inode(id)?.taken);
        self.free_bytes = self.free_bytes.checked_sub(more).ok_or(Errno::NOSPC)?;
        self.inode(id)?.taken += more;
        Ok(())
    }

    pub fn void_reservations(&mut self) {
        for inode in self.inodes.values_mut() {
            inode.taken = inode.taken.min(inode.size().next_multiple_of(PAGE_BYTES));
        }
    }

    pub fn resize(&mut self, id: u64, size: usize) -> Result<(), Errno> {
        let file = self.inode(id)?;
        let freed = file.taken.saturating_sub(size.next_multiple_of(PAGE_BYTES));
        file.taken -= freed;
        file.now.resize(size);
        file.dropped.retain(|index| index * PAGE_BYTES < size);
        self.free_bytes += freed;
        Ok(())
    }

    pub fn write(&mut self, id: u64, mut at: usize, mut bytes: &[u8]) -> Result<(), Errno> {
        self.reserve(id, at + bytes.len())?;
        let Inode { now: content, dropped, .. } = self.inode(id)?;
        content.resize(content.size.max(at + bytes.len()));
        while !bytes.is_empty() {
            dropped.remove(&(at / PAGE_BYTES));
            let page = content.pages[at / PAGE_BYTES].get_or_insert_with(|| Arc::new([0; _]));
            let (part, rest) = bytes.split_at(bytes.len().min(PAGE_BYTES - at % PAGE_BYTES));
            Arc::make_mut(page)[at % PAGE_BYTES..][..part.len()].copy_from_slice(part);
            (at, bytes) = (at + part.len(), rest);
        }
        Ok(())
    }

    /// Frees what has no name, would have none after a power cut, and is not open.
    pub fn collect(&mut self) {
        let contents = self.inodes.values().flat_map(|inode| [&inode.now, &inode.synced]);
        let named: HashSet<u64> = contents.flat_map(|it| it.names.values().copied()).collect();
        self.inodes.retain(|id, inode| *id == ROOT || inode.lookups > 0 || named.contains(id));
    }

    /// What a power cut leaves. Each page, size and folder that was not synced has reached the disk
    /// anyway with the chance `luck`.
    pub fn after_power_cut(&self, luck: f64, random: &mut StdRng) -> Self {
        let mut inodes = self.inodes.clone();
        for inode in inodes.values_mut() {
            let mut either = || if random.random_bool(luck) { &inode.now } else { &inode.synced };
            let mut left = either().clone();
            for (index, page) in left.pages.iter_mut().enumerate() {
                *page = either().pages.get(index).cloned().flatten();
            }
            (inode.now, inode.synced, inode.lookups) = (left.clone(), left, 0);
            inode.dropped.clear();
        }
        Self { inodes, has_free_inodes: true, ..*self }
    }

    /// The files at every depth under a folder, each with its path from there.
    pub fn files(&self, folder: u64) -> Vec<(String, &Inode)> {
        let mut files = Vec::new();
        for (name, id) in &self.inodes[&folder].now.names {
            let inode = &self.inodes[id];
            if inode.is_folder() {
                let inner = self.files(*id).into_iter();
                files.extend(inner.map(|(path, file)| (format!("{name}/{path}"), file)));
            } else {
                files.push((name.clone(), inode));
            }
        }
        files
    }
}

#[test]
fn a_power_cut_keeps_only_synced_bytes_under_synced_names() {
    let mut tree = Tree::new();
    let [kept, empty] = ["kept", "empty"].map(|name| tree.make(ROOT, name, 0, false).unwrap());
    tree.inode(ROOT).unwrap().sync();
    let nameless = tree.make(ROOT, "nameless", 0, false).unwrap();
    for file in [kept, empty, nameless] {
        tree.write(file, 0, b"old").unwrap();
    }
    for file in [kept, nameless] {
        tree.inode(file).unwrap().sync();
    }
    tree.write(kept, 1, b"ther").unwrap();
    tree.remove(ROOT, "kept").unwrap();
    tree.collect();

    let left = tree.after_power_cut(0.0, &mut rand::SeedableRng::seed_from_u64(1));
    let files = left.files(ROOT);
    let files: Vec<_> = files.iter().map(|(name, file)| (&name[..], file.read(0, 9))).collect();
    assert_eq!(files, [("empty", vec![]), ("kept", b"old".to_vec())]);
}

#[test]
fn what_a_failed_sync_left_out_is_synced_only_once_it_is_written_again() {
    let mut tree = Tree::new();
    let file = tree.make(ROOT, "file", 0, false).unwrap();
    tree.inode(ROOT).unwrap().sync();
    tree.write(file, 0, &[1; 2 * PAGE_BYTES]).unwrap();
    tree.inode(file).unwrap().fail_sync();
    tree.write(file, PAGE_BYTES + 1, &[2]).unwrap();
    tree.inode(file).unwrap().sync();

    let mut left = tree.after_power_cut(0.0, &mut rand::SeedableRng::seed_from_u64(1));
    assert_eq!(left.inode(file).unwrap().read(PAGE_BYTES - 1, 3), [0, 1, 2]);
}
