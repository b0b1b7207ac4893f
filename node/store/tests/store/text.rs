//! The text index: what a search finds, and whose work it waits for.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use ringbox_store::{Cell, Ctx, Document, Error, Range, Result, Scan, Store, Term, TextSource};
use tokio::sync::watch;

use crate::{store, write};

/// A cell's text is its value. While the gate is shut, that of `slow` waits and that of `lost` fails.
struct Values {
    is_open: watch::Receiver<bool>,
}

impl TextSource for Values {
    fn text<'a>(&'a self, _: &'a str, cell: &'a Cell) -> BoxFuture<'a, Result<Document>> {
        Box::pin(async move {
            let body = String::from_utf8(cell.value.to_vec()).unwrap();
            if body == "slow" {
                self.is_open.clone().wait_for(|is_open| *is_open).await.unwrap();
            } else if body == "lost" && !*self.is_open.borrow() {
                return Err(Error::Unavailable("no node has the chunk".into()));
            }
            Ok(Document { body, ..Default::default() })
        })
    }
}

fn index_values(store: &Store) -> watch::Sender<bool> {
    let (gate, is_open) = watch::channel(false);
    store.index_text("", Arc::new(Values { is_open }));
    gate
}

/// The columns of all matches of a phrase, which may end in `*`, read in pages of 100.
async fn search(store: &Store, row: &str, phrase: &str) -> Result<Vec<String>> {
    let prefix = phrase.ends_with('*');
    let term = Term { phrase: phrase.trim_end_matches('*').into(), prefix, ..Default::default() };
    let mut found = Vec::<String>::new();
    loop {
        let rest = Range::all().after(found.last().map_or(&[], String::as_bytes));
        let page =
            store.search(&Ctx::strict(), row, vec![term.clone()], Scan::new(rest, 100)).await?;
        found.extend(page.cells.iter().map(|it| String::from_utf8(it.column.to_vec()).unwrap()));
        if !page.more {
            return Ok(found);
        }
    }
}

#[tokio::test]
async fn a_search_finds_exactly_what_the_row_holds_after_any_changes() {
    let (store, _folder) = store().await;
    let (_gate, mut random) = (index_values(&store), StdRng::seed_from_u64(1));
    let (words, mut model) = (["ant", "bee", "cat"], BTreeMap::new());
    for round in 0..30 {
        let changes = write(&store, "row", |batch| {
            for _ in 0..random.random_range(1..600) {
                let first = random.random_range(1000..5000);
                let (column, end) = (first.to_string(), (first + 400).to_string());
                match random.random_range(0..1000) {
                    0 => {
                        model.retain(|it, _| !(&column..&end).contains(&it));
                        batch.delete_range(Range::between(column, end));
                    }
                    1..200 => {
                        model.remove(&column);
                        batch.delete(column);
                    }
                    number => {
                        model.insert(column.clone(), words[number % 3]);
                        batch.put_indexed(column, format!("any {}", words[number % 3]));
                    }
                }
            }
        });
        changes.await.unwrap();
        let word = words[round % 3];
        let expected =
            model.iter().filter(|(_, it)| **it == word).map(|(column, _)| column.clone());
        assert_eq!(search(&store, "row", word).await.unwrap(), Vec::from_iter(expected));
    }
    assert!(model.len() > 2000, "too few for the plan that starts from the range");
    assert_eq!(search(&store, "row", "any").await.unwrap(), Vec::from_iter(model.into_keys()));
}

#[tokio::test]
async fn words_are_found_in_any_case_and_script_and_only_in_their_own_row() {
    let (store, _folder) = store().await;
    let _gate = index_values(&store);
    let text = "“Cafe\u{301}s” don't—ÜBER 2x4 ida@far.test 明日の会議、東京 नमस्ते 🤔 a\0b";
    write(&store, "row", |batch| batch.put_indexed("cell", text)).await.unwrap();
    write(&store, "other", |batch| batch.put_indexed("cell", "walrus")).await.unwrap();
    let found =
        ["cafés", "CAF*", "don't uber", "2x4", "ida@far.te*", "会議", "議 東", "नमस्ते", "🤔", "a b"];
    for phrase in found {
        assert_eq!(search(&store, "row", phrase).await.unwrap(), ["cell"], "{phrase}");
    }
    for phrase in ["caf", "afes", "4", "x*", "1*", "uber don", "議会", "walrus", "\"", "NOT ("] {
        assert!(search(&store, "row", phrase).await.unwrap().is_empty(), "{phrase}");
    }
}

#[tokio::test]
async fn a_search_waits_for_no_other_row_and_a_write_for_no_index() {
    let (store, _folder) = store().await;
    let gate = index_values(&store);
    let large = write(&store, "large", |batch| {
        (0..1000).for_each(|number| batch.put_indexed(number.to_string(), "slow"));
    });
    large.await.unwrap();
    let small = async {
        for number in 1..=20_u8 {
            write(&store, "small", |batch| batch.put_indexed(vec![number], "quick")).await.unwrap();
            assert_eq!(search(&store, "small", "quick").await.unwrap().len(), usize::from(number));
        }
        gate.send_replace(true);
    };
    let (large, ()) = tokio::join!(search(&store, "large", "slow"), small);
    assert_eq!(large.unwrap().len(), 1000);
}

#[tokio::test]
async fn a_search_fails_rather_than_leave_out_a_cell_whose_text_cannot_be_had() {
    let (store, _folder) = store().await;
    let gate = index_values(&store);
    let both = write(&store, "row", |batch| {
        batch.put_indexed("one", "lost");
        batch.put_indexed("two", "lost and found");
    });
    both.await.unwrap();
    assert!(matches!(search(&store, "row", "lost").await, Err(Error::Unavailable(_))));
    let term = Term { phrase: "found".into(), ..Default::default() };
    let elsewhere = Scan::new(Range::prefix("t"), 10);
    let page = store.search(&Ctx::strict(), "row", vec![term], elsewhere).await.unwrap();
    assert_eq!(page.cells.len(), 1);
    gate.send_replace(true);
    assert_eq!(search(&store, "row", "lost").await.unwrap(), ["one", "two"]);
}
