//! Resolving paths: one read gives every entry from the root down, at one instant.

use prost::Message;
use ringbox_store::{Content, Found, Read};

use super::locks::SeenLocks;
use super::{DrivePath, DriveSpace, Entry, Error, File, Result, Usage, columns};

/// A path, and the entries along as much of it as exists.
#[derive(Clone, Debug)]
pub(super) struct Trail {
    pub path: DrivePath,
    /// The root, and then one for each name that was found.
    pub entries: Vec<Entry>,
    /// If it was asked for, and the path is a file's.
    pub content: Option<Content>,
}

impl Trail {
    /// What is at the path.
    pub fn target(&self) -> Option<&Entry> {
        self.entries.get(self.path.names().len())
    }

    pub fn existing(&self) -> Result<&Entry> {
        self.target().ok_or_else(|| Error::NotFound(self.path.clone()))
    }

    pub fn folder(&self) -> Result<&Entry> {
        let folder = Some(self.existing()?).filter(|entry| entry.is_folder());
        folder.ok_or_else(|| Error::NotAFolder(self.path.clone()))
    }

    pub fn file(&self) -> Result<File> {
        let entry = self.existing()?.clone();
        if entry.is_folder() {
            return Err(Error::IsAFolder(self.path.clone()));
        }
        let lost = || Error::Damaged(format!("{} has no content", self.path));
        Ok(File { entry, content: self.content.clone().ok_or_else(lost)? })
    }

    /// How many of the path's names exist.
    pub fn depth(&self) -> usize {
        self.entries.len() - 1
    }

    pub fn deepest(&self) -> &Entry {
        &self.entries[self.depth()]
    }
}

/// The steps of a read that resolve one path.
struct Probe<'a> {
    top: Entry,
    path: &'a DrivePath,
    names: Vec<usize>,
    content: Option<usize>,
}

impl<'a> Probe<'a> {
    fn add(read: &mut Read, top: Entry, path: &'a DrivePath, with_content: bool) -> Result<Self> {
        path.check_limits()?;
        let steps = path.names().iter().enumerate().map(|(depth, name)| match depth {
            0 => read.get(columns::entry(top.id, name)),
            _ => read.get(columns::of_previous(columns::ENTRY).bytes(columns::name_key(name))),
        });
        let names = steps.collect();
        let content = (with_content && !path.is_root())
            .then(|| read.get(columns::of_previous(columns::CONTENT)));
        Ok(Self { top, path, names, content })
    }

    fn finish(&self, found: &Found) -> Result<Trail> {
        let below = self.names.iter().map_while(|step| found.cell(*step)).map(Entry::decode);
        let entries = [Ok(self.top.clone())].into_iter().chain(below).collect::<Result<_>>()?;
        Ok(Trail { path: self.path.clone(), entries, content: content_at(found, self.content)? })
    }
}

pub(super) fn content_at(found: &Found, step: Option<usize>) -> Result<Option<Content>> {
    let cell = step.and_then(|step| found.cell(step));
    Ok(cell.map(|cell| Content::decode(cell.value.clone())).transpose()?)
}

/// All that a change to `N` paths must know.
pub(super) struct View<const N: usize> {
    pub trails: [Trail; N],
    pub usage: Usage,
    pub locks: SeenLocks,
}

impl DriveSpace {
    pub async fn stat(&self, path: &DrivePath) -> Result<Entry> {
        self.trail(path, false).await?.existing().cloned()
    }

    pub(super) async fn trail(&self, path: &DrivePath, with_content: bool) -> Result<Trail> {
        self.trail_from(Entry::root(), path, with_content).await
    }

    /// Takes `top` as the root.
    pub(super) async fn trail_from(
        &self,
        top: Entry,
        path: &DrivePath,
        with_content: bool,
    ) -> Result<Trail> {
        let mut read = Read::new();
        let probe = Probe::add(&mut read, top, path, with_content)?;
        probe.finish(&self.space.read(read).await?)
    }

    pub(super) async fn view<const N: usize>(&self, paths: [&DrivePath; N]) -> Result<View<N>> {
        let mut read = Read::new();
        // First, so that large contents cannot use up the page that the scan needs.
        let locks = read.scan(SeenLocks::scan());
        let usage = Usage::add_to(&mut read);
        let probes = paths.iter().map(|path| Probe::add(&mut read, Entry::root(), path, true));
        let probes = probes.collect::<Result<Vec<_>>>()?;
        let mut found = self.space.read(read).await?;

        let mut trails =
            paths.map(|_| Trail { path: DrivePath::root(), entries: Vec::new(), content: None });
        for (trail, probe) in trails.iter_mut().zip(&probes) {
            *trail = probe.finish(&found)?;
        }
        let usage = self.usage_in(&found, usage);
        Ok(View { trails, usage, locks: self.locks_near(found.take(locks), &paths).await? })
    }

    /// Reads these files again, each with its content. Those that have since left their place are
    /// `None`. They must fit one step.
    pub(super) async fn reopen(&self, entries: &[&Entry]) -> Result<Vec<Option<File>>> {
        let mut read = Read::new();
        let steps: Vec<_> = entries
            .iter()
            .map(|entry| {
                (read.get(entry.column()), read.get(columns::of_previous(columns::CONTENT)))
            })
            .collect();
        let found = self.space.read(read).await?;
        let file = |(entry, content): (usize, usize)| {
            let entry = found.cell(entry).map(Entry::decode).transpose()?;
            let both = entry.zip(content_at(&found, Some(content))?);
            Ok(both.map(|(entry, content)| File { entry, content }))
        };
        steps.into_iter().map(file).collect()
    }
}
