//! Batches, reads, watches, queues and blobs.

use std::time::Duration;

use futures_util::future::join_all;
use ringbox_store::{Ctx, Error, Range, Read, Scan, Store, Template};
use tokio::time::timeout;

use crate::{store, write};

async fn columns(store: &Store, row: &str) -> Vec<String> {
    let page = store.scan(&Ctx::strict(), row, Scan::new(Range::all(), 1000)).await.unwrap();
    page.cells.iter().map(|cell| cell.column.escape_ascii().to_string()).collect()
}

#[tokio::test]
async fn a_batch_that_fails_anywhere_writes_nothing() {
    let (store, _folder) = store().await;
    write(&store, "row", |batch| batch.add("count", 9)).await.unwrap();
    let conflict = write(&store, "row", |batch| {
        batch.expect_present("count");
        batch.expect_absent("count");
        batch.put("new", "");
    });
    assert_eq!(conflict.await.unwrap_err(), Error::Conflict(1));
    let over = write(&store, "row", |batch| {
        batch.put("new", "");
        batch.add_within("count", 2, 10);
    });
    assert_eq!(over.await.unwrap_err(), Error::OverLimit("count".into()));
    assert_eq!(columns(&store, "row").await, ["count"]);
}

#[tokio::test]
async fn writers_side_by_side_take_each_number_of_a_sequence_once() {
    let (store, _folder) = store().await;
    let appends = (0..50).map(|_| {
        write(&store, "row", |batch| {
            let number = batch.next("sequence", 1);
            batch.put(Template::from("n").taken(number), "");
        })
    });
    assert!(join_all(appends).await.iter().all(Result::is_ok));
    let scan = Scan::new(Range::prefix("n"), 100);
    let cells = store.scan(&Ctx::strict(), "row", scan).await.unwrap().cells;
    assert_eq!(Vec::from_iter(cells.iter().map(|it| it.column[8])), Vec::from_iter(1..=50));
}

#[tokio::test]
async fn a_step_of_a_read_can_follow_the_value_before_it() {
    let (store, _folder) = store().await;
    let chain = write(&store, "row", |batch| {
        batch.put("start", "xyz");
        batch.put("at/yz", "found");
    });
    chain.await.unwrap();
    let mut read = Read::new();
    read.get("start");
    let found = read.get(Template::from("at/").previous(1, 2));
    let too_short = read.get(Template::from("at/").previous(4, 2));
    let pages = store.read(&Ctx::strict(), "row", read).await.unwrap();
    assert_eq!(
        (&pages.cell(found).unwrap().value[..], pages.cell(too_short)),
        (&b"found"[..], None)
    );
}

#[tokio::test]
async fn a_watch_never_misses_a_change() {
    let (store, _folder) = store().await;
    let mut watch = store.watch("row");
    for number in 1..=10_u8 {
        let seen = async {
            while columns(&store, "row").await.len() < number.into() {
                watch.changed().await;
            }
        };
        let written = write(&store, "row", |batch| batch.put(vec![number], ""));
        let (seen, written) = tokio::join!(timeout(Duration::from_secs(15), seen), written);
        assert!(seen.is_ok() && written.is_ok(), "change {number}");
    }
}

#[tokio::test]
async fn a_queue_gives_the_cells_whose_time_has_come_earliest_first() {
    let (store, _folder) = store().await;
    let now = store.now_ms();
    for (row, at_ms) in [("late", now - 1), ("future", now + 3_600_000), ("early", now - 2)] {
        write(&store, row, |batch| batch.put_due("task", "", "queue", at_ms)).await.unwrap();
    }
    let due = store.due("queue", 10).await.unwrap();
    assert_eq!(Vec::from_iter(due.iter().map(|it| &it.row)), ["early", "late"]);
}

#[tokio::test]
async fn content_lasts_until_its_last_reference_is_dropped() {
    let ((store, _folder), ctx, bytes) = (store().await, Ctx::strict(), vec![7; 100_000]);
    let staged = store.stage(&ctx, "row", &bytes).await.unwrap();
    let content = staged.content();
    write(&store, "row", |batch| batch.attach(&staged)).await.unwrap();
    write(&store, "row", |batch| batch.retain(content)).await.unwrap();
    write(&store, "row", |batch| batch.release(content)).await.unwrap();
    assert!(store.load(&ctx, "row", content).await.unwrap() == bytes);
    write(&store, "row", |batch| batch.release(content)).await.unwrap();
    assert_eq!(store.load(&ctx, "row", content).await, Err(Error::Gone));
    assert_eq!(write(&store, "row", |batch| batch.retain(content)).await.unwrap_err(), Error::Gone);
}
