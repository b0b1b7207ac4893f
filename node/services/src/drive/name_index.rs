//! The index of names, which narrows a search to the entries that may match.
//!
//! An entry's cell is given to the store's text index as one word for each three bytes of its name,
//! both in lower case and folded. Release 1 indexes only the first, so below level 2 a search for
//! words scans.
//!
//! The index only proposes: every name is still matched against the pattern. It is asked only once
//! the cell [`columns::NAME_INDEX`] is empty, which says that the cleanup job has been through all
//! the entries that an earlier release may have written. Until then that cell is absent, or due and
//! holding the last column done, and a search scans.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use ringbox_store::{Cell, Document, Field, Level, Page, Scan, Store, Term, TextSource, folded};
use tokio::time::timeout;

use super::columns::{self, EntryId};
use super::{DriveSpace, Pattern, ROW_PREFIX, Result};

/// A node that answers this indexes every entry that it writes.
const TOPIC: &str = "name index";
/// A search that scans this many names has the drive's index completed.
const NAMES_WORTH_AN_INDEX: usize = 1000;
/// The entries that one step of completing it looks at.
const INDEX_STEP_ENTRIES: u32 = 500;
/// How long a search waits for the index before it scans instead.
const NAME_INDEX_WAIT: Duration = Duration::from_secs(1);
/// The most trigrams of a pattern that the index is asked for.
const SEARCH_TRIGRAMS: usize = 24;

type Trigram = [u8; 3];

pub(super) fn start(store: &Store) {
    store.index_text(ROW_PREFIX, Arc::new(NameText));
    store.answer_peers(TOPIC, |_| ready(Ok(Bytes::new())).boxed());
}

/// In one letter case. Each character is folded alone, so a part of a name has only trigrams of
/// the whole.
fn trigrams(text: &str) -> BTreeSet<Trigram> {
    let lower = text.chars().flat_map(char::to_lowercase);
    windows(&lower.map(|c| if c == 'ς' { 'σ' } else { c }).collect::<String>())
}

fn windows(text: &str) -> BTreeSet<Trigram> {
    text.as_bytes().windows(3).filter_map(|three| three.try_into().ok()).collect()
}

/// Those that a name is found by.
fn indexed(name: &str) -> BTreeSet<Trigram> {
    &trigrams(name) | &windows(&folded(name))
}

/// Those that every name which matches must have.
fn needed_by(pattern: &Pattern) -> BTreeSet<Trigram> {
    let of_part = if pattern.is_folded() { windows } else { trigrams };
    let ways = pattern.fixed_parts().into_iter();
    let ways = ways.map(|parts| parts.iter().flat_map(|part| of_part(part)).collect());
    ways.reduce(|all: BTreeSet<_>, way| &all & &way).unwrap_or_default()
}

/// The words of one row's trigrams. They begin with a character for private use and a hash of the
/// row. A search sends them to a coordinator that may run release 1, so they never change.
fn words(row: &str, trigrams: BTreeSet<Trigram>) -> impl ExactSizeIterator<Item = String> {
    let hash = blake3::hash(row.as_bytes()).to_hex();
    trigrams.into_iter().map(move |[a, b, c]| {
        format!("\u{e000}{}{:06x}", &hash[..6], u32::from_be_bytes([0, a, b, c]))
    })
}

struct NameText;

impl TextSource for NameText {
    fn text<'a>(
        &'a self,
        row: &'a str,
        cell: &'a Cell,
    ) -> BoxFuture<'a, ringbox_store::Result<Document>> {
        let key = EntryId::in_column(&cell.column).map_or(&[][..], |(_, key)| key);
        let words: Vec<_> = words(row, indexed(columns::name_in_key(key))).collect();
        ready(Ok(Document { title: words.join(" "), ..Document::default() })).boxed()
    }
}

/// Where one search gets the columns that it matches.
pub(super) enum Candidates {
    Index(Vec<Term>),
    Scan,
    /// A scan, of a drive whose index nobody has yet asked for.
    FirstScan,
}

impl DriveSpace {
    pub(super) async fn candidates_for(&self, pattern: &Pattern) -> Result<Candidates> {
        let words = words(self.space.row(), needed_by(pattern));
        if words.len() == 0 || (pattern.is_folded() && self.space.level() < Level::SECOND) {
            return Ok(Candidates::Scan);
        }
        Ok(match self.space.get(columns::NAME_INDEX).await? {
            _ if self.space.ctx().is_stale() => Candidates::Scan,
            None => Candidates::FirstScan,
            Some(cell) if !cell.value.is_empty() => Candidates::Scan,
            Some(_) => {
                let step = words.len().div_ceil(SEARCH_TRIGRAMS);
                let term = |phrase| Term { field: Field::Any.into(), phrase, prefix: false };
                Candidates::Index(words.step_by(step).map(term).collect())
            }
        })
    }

    /// The next columns of entries, among which are all those of the scan that match.
    pub(super) async fn next_candidates(&self, from: &mut Candidates, scan: Scan) -> Result<Page> {
        if let Candidates::Index(terms) = from {
            let search = self.space.search(terms.clone(), scan.clone());
            match timeout(NAME_INDEX_WAIT, search).await {
                Ok(Ok(page)) => return Ok(page),
                // A replica that is new, or behind after a large copy, is still filling its index.
                _ => *from = Candidates::Scan,
            }
        }
        let page = self.space.scan(scan).await?;
        if matches!(from, Candidates::FirstScan) && page.cells.len() >= NAMES_WORTH_AN_INDEX {
            *from = Candidates::Scan;
            if let Err(error) = self.ask_for_name_index().await {
                tracing::debug!(%error, "a later search will ask for the index of names");
            }
        }
        Ok(page)
    }

    /// Does nothing while a node may still be running a release that leaves its entries out.
    async fn ask_for_name_index(&self) -> Result<()> {
        let answers = self.store().ask_nodes(self.space.ctx(), TOPIC, Bytes::new()).await;
        answers.into_iter().try_for_each(|(_, answer)| answer.map(drop))?;
        let mut edit = self.edit();
        edit.batch.expect_absent(columns::NAME_INDEX);
        edit.batch.put_due(columns::NAME_INDEX, columns::ENTRY.with(&[]), columns::QUEUE, 0);
        self.try_commit(edit).await.map(drop)
    }

    /// Writes again, as they are, those of the next entries that the index has not been given.
    pub(super) async fn index_some_names(&self, progress: &Cell) -> Result<bool> {
        let rest = columns::ENTRY.all().after(&progress.value);
        let page = self.space.scan(Scan::new(rest.clone(), INDEX_STEP_ENTRIES)).await?;
        let mut edit = self.edit();
        edit.batch.expect_version(columns::NAME_INDEX, progress.version);
        if let Some(last) = page.cells.last() {
            let same = rest.before(&[&last.column[..], &[0]].concat());
            let scan = Scan::new(same, INDEX_STEP_ENTRIES).columns_only();
            let indexed = self.space.search(Vec::new(), scan).await?;
            let indexed: HashSet<&[u8]> = indexed.cells.iter().map(|it| &it.column[..]).collect();
            for cell in page.cells.iter().filter(|cell| !indexed.contains(&cell.column[..])) {
                edit.batch.expect_version(cell.column.clone(), cell.version);
                edit.batch.put_indexed(cell.column.clone(), cell.value.clone());
            }
        }
        match page.cells.last().filter(|_| page.more) {
            Some(last) => {
                edit.batch.put_due(columns::NAME_INDEX, last.column.clone(), columns::QUEUE, 0)
            }
            None => edit.batch.put(columns::NAME_INDEX, Bytes::new()),
        }
        self.try_commit(edit).await.map(|_| true)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_pattern_needs_only_what_all_its_matches_share() {
        for (glob, needed) in [("*.Jpg", ".jpg"), ("{tax,my tax}*", "tax"), ("a?b*", "")] {
            assert_eq!(needed_by(&Pattern::glob(glob).unwrap()), trigrams(needed), "{glob}");
        }
        assert_eq!(needed_by(&Pattern::words("語").unwrap()).len(), 1);
    }

    proptest! {
        #[test]
        fn the_index_proposes_every_name_that_matches(
            name in "[aAΣσςİißŁół語 \\[\\]{},*]{1,8}",
            (start, length) in (0..8_usize, 1..8_usize),
            (before, after) in ("(\\*|\\?|\\[!b\\]|\\{a,\\*\\})?", "(\\*|\\?|\\{,a\\})?"),
        ) {
            let part: String = name.chars().skip(start).take(length).collect();
            let patterns = [
                Pattern::glob(&name),
                Pattern::glob(&format!("{before}{part}{after}")),
                Pattern::words(&part),
                Pattern::words(&part.to_uppercase()),
            ];
            for pattern in patterns.iter().flatten().filter(|pattern| pattern.matches(&name)) {
                prop_assert!(needed_by(pattern).is_subset(&indexed(&name)), "{pattern:?}");
            }
        }
    }
}
