//! Copying, which shares chunks and moves no bytes.
//!
//! A folder's copy is built where no path leads, under a garbage mark that spares it while it
//! makes progress. The last batch trades the mark for a place in the tree. So the copy appears
//! whole or not at all, and what a crash leaves is purged like any other garbage.

use ringbox_proto::pb::drive as pb;
use ringbox_store::{Content, Read};

use super::columns::{self, EntryId};
use super::edit::Edit;
use super::entry::in_steps;
use super::view::content_at;
use super::walk::Walk;
use super::{DrivePath, DriveSpace, Entry, Error, Guard, Result, Stored, Transfer, later, limits};
use crate::tries::Tries;

/// An entry with all that a copy of it takes along.
struct Original {
    entry: Entry,
    content: Option<Content>,
    properties: Option<bytes::Bytes>,
}

/// A copy under construction.
struct Draft {
    /// The folder that it is a copy of.
    source: EntryId,
    top: Entry,
    /// Of the garbage mark; `None` until that is written.
    mark_version: Option<u64>,
}

impl Edit {
    /// Gives `id` the original's content, properties and time, but not its versions or links.
    fn duplicate(&mut self, original: &Original, id: EntryId) -> Entry {
        let mut copy = Entry { id, ..Entry::fresh(original.entry.kind(), self.date_ms) };
        copy.record.name.clone_from(&original.entry.record.name);
        copy.record.modified_ms = original.entry.modified_ms();
        if let Some(content) = &original.content {
            self.batch.retain(content);
            self.fill(&mut copy, content);
        }
        if let Some(properties) = &original.properties {
            copy.record.properties_bytes = properties.len() as u32;
            self.batch.put(id.column(columns::PROPERTIES), properties.clone());
        }
        copy
    }
}

impl DriveSpace {
    pub async fn copy(
        &self,
        from: &DrivePath,
        to: &DrivePath,
        how: Transfer,
        guard: &Guard,
    ) -> Result<Stored> {
        for _ in 0..limits::COPY_ATTEMPTS {
            let mut draft = None;
            let outcome = self.copy_with(&mut draft, [from, to], how, guard).await;
            if let (Err(_), Some(draft)) = (&outcome, draft) {
                self.abandon(draft).await;
            }
            if !matches!(outcome, Err(Error::Busy)) {
                return outcome;
            }
        }
        Err(Error::Busy)
    }

    async fn copy_with(
        &self,
        draft: &mut Option<Draft>,
        paths: [&DrivePath; 2],
        how: Transfer,
        guard: &Guard,
    ) -> Result<Stored> {
        let mut tries = Tries::new();
        loop {
            let view = self.view(paths).await?;
            let [source, destination] = &view.trails;
            let mut edit = self.edit_from(&view);
            let replaced = edit.make_way(&view, how, guard)?;
            let source = source.existing()?;
            let Some(original) = self.originals(&[source]).await?.pop().flatten() else {
                tries.again().await?;
                continue;
            };
            let id = draft.as_ref().map_or_else(EntryId::fresh, |draft| draft.top.id);
            let top = edit.duplicate(&original, id);
            let entry = edit.place(destination, top.clone(), guard)?;

            match draft {
                Some(draft) if draft.source != source.id => return Err(Error::Busy),
                Some(draft) => {
                    let mark = id.column(columns::GARBAGE);
                    if self.space.get(mark.clone()).await?.map(|mark| mark.version)
                        != draft.mark_version
                    {
                        return Err(stalled());
                    }
                    edit.batch.expect_unchanged(mark.clone(), draft.mark_version);
                    edit.batch.delete(mark);
                }
                // The edit so far was a rehearsal: nothing refuses the copy.
                None if source.is_folder() && !how.shallow => {
                    let new = Draft { source: source.id, top, mark_version: None };
                    self.build(draft.insert(new)).await?;
                    tries = Tries::new();
                    continue;
                }
                None => {}
            }
            if self.commit(edit, &mut tries).await?.is_some() {
                return Ok(Stored { entry, replaced });
            }
        }
    }

    /// Copies all that the source holds to under the draft's top. [`Error::Busy`] if something
    /// was moved within the source meanwhile, since the walk may then have missed it.
    async fn build(&self, draft: &mut Draft) -> Result<()> {
        let moves = draft.source.column(columns::MOVED_WITHIN);
        let before = self.space.get(moves.clone()).await?;
        let mut walk = Walk::new();
        walk.enter(draft.source, draft.top.id);
        while !walk.is_done() {
            let listed = walk.step(self).await?;
            for step in in_steps(&listed, |(_, entry)| entry) {
                for (original, copy) in self.build_step(draft, step).await? {
                    walk.enter(original, copy);
                }
            }
        }
        if self.space.get(moves).await? == before { Ok(()) } else { Err(Error::Busy) }
    }

    /// Copies each entry into the folder given with it. Gives the folders among them, and their
    /// copies.
    async fn build_step(
        &self,
        draft: &mut Draft,
        step: &[(EntryId, Entry)],
    ) -> Result<Vec<(EntryId, EntryId)>> {
        let entries: Vec<_> = step.iter().map(|(_, entry)| entry).collect();
        let lease = self.store().settings().upkeep.collect_after;
        let lease = lease.clamp(limits::SHORTEST_COPY_LEASE, limits::LONGEST_COPY_LEASE);
        let mut tries = Tries::new();
        loop {
            let originals = self.originals(&entries).await?;
            let mut edit = self.edit_out_of_sight();
            let (mark, until_ms) =
                (draft.top.id.column(columns::GARBAGE), later(edit.now_ms, lease));
            edit.batch.expect_unchanged(mark.clone(), draft.mark_version);
            let entry = Some(draft.top.record.clone());
            edit.put_until(mark, &pb::Garbage { entry, spared_until_ms: Some(until_ms) }, until_ms);

            let mut folders = Vec::new();
            for ((parent, _), original) in step.iter().zip(&originals) {
                let Some(original) = original else { continue };
                let copy = Entry { parent: *parent, ..edit.duplicate(original, EntryId::fresh()) };
                edit.link(&copy);
                folders.extend(copy.is_folder().then_some((original.entry.id, copy.id)));
            }
            match self.try_commit(edit).await {
                // One of the files was freed after it was read.
                Err(Error::Store(ringbox_store::Error::Gone)) => tries.again().await?,
                outcome => {
                    draft.mark_version = Some(outcome?.ok_or_else(stalled)?.version());
                    return Ok(folders);
                }
            }
        }
    }

    /// Reads the entries again. Those that have left their place are `None`.
    async fn originals(&self, entries: &[&Entry]) -> Result<Vec<Option<Original>>> {
        let mut read = Read::new();
        let mut steps = Vec::new();
        for entry in entries {
            // A step can only follow the one before it, so each side cell has its own lead.
            steps.push(
                [columns::CONTENT, columns::PROPERTIES]
                    .map(|kind| (read.get(entry.column()), read.get(columns::of_previous(kind)))),
            );
        }
        let found = self.space.read(read).await?;
        let original = |[(entry, content), (_, properties)]: [(usize, usize); 2]| {
            let Some(entry) = found.cell(entry) else { return Ok(None) };
            Ok(Some(Original {
                entry: Entry::decode(entry)?,
                content: content_at(&found, Some(content))?,
                properties: found.cell(properties).map(|cell| cell.value.clone()),
            }))
        };
        steps.into_iter().map(original).collect()
    }

    /// Ends the draft's lease early. If that fails, the lease runs out by itself.
    async fn abandon(&self, draft: Draft) {
        let Some(version) = draft.mark_version else { return };
        let mut edit = self.edit();
        edit.batch.expect_version(draft.top.id.column(columns::GARBAGE), version);
        edit.mark_garbage(&draft.top);
        if let Err(error) = self.try_commit(edit).await {
            tracing::debug!(%error, "a failed copy is left for the cleanup job");
        }
    }
}

fn stalled() -> Error {
    let why = "the copy stalled and was given up; try again";
    ringbox_store::Error::Unavailable(why.into()).into()
}
