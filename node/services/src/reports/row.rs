//! The row `reports`, which is written from level 2.
//!
//! | Column | Value |
//! | --- | --- |
//! | `r`, the date of arrival, a key | A [`Report`], due when it expires |
//! | `k`, that key | Nothing. It keeps the same report from being stored again. |
//! | `b`, a day of ring time, a sender or nothing for all | The bytes stored on that day |

use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use prost::Message;
use ringbox_proto::pb::reports::Report;
use ringbox_proto::pb::reports::report::Findings;
use ringbox_store::{Batch, Cell, Ctx, DueCell, Error, Range, Result, Scan, Store};

use super::limits;
use crate::due::Job;
use crate::later;

pub(super) const DAY_MS: i64 = 86_400_000;
/// Stands for the sender of a report that proves none. It is nobody's domain.
const UNVERIFIED: &str = "unverified";
const ROW: &str = "reports";
const PAGE_CELLS: u32 = 256;
const EXPIRY: Job = Job {
    name: "report expiry",
    queue: "reports",
    cells_a_run: 64,
    rest: Duration::from_secs(600),
};

pub(super) struct Stored {
    pub report: Report,
    pub arrival_ms: i64,
    column: Bytes,
}

impl Stored {
    fn read(cell: Cell) -> Result<Self> {
        let report = Report::decode(cell.value).map_err(|cause| {
            Error::Unavailable(format!("a stored report cannot be read: {cause}"))
        })?;
        let date = cell.column.get(1..9).and_then(|it| it.try_into().ok());
        Ok(Self { report, arrival_ms: date.map_or(0, i64::from_be_bytes), column: cell.column })
    }

    fn delete(&self, batch: &mut Batch) {
        batch.delete(self.column.clone());
        batch.delete([b"k", self.column.get(9..).unwrap_or_default()].concat());
    }
}

pub(super) fn sender_of(report: &Report) -> &str {
    if report.sender.is_empty() { UNVERIFIED } else { &report.sender }
}

/// Some senders use one id for all domains or all days, so those count too.
pub(super) fn key_of(report: &Report) -> [u8; 16] {
    let Report { sender, organisation, id, domain, begin_s, end_s, findings, .. } = report;
    let kind = if matches!(findings, Some(Findings::Tls(_))) { "tls" } else { "dmarc" };
    let identity = format!("{kind}\n{sender}\n{organisation}\n{id}\n{domain}\n{begin_s}\n{end_s}");
    let mut key = [0; 16];
    blake3::Hasher::new().update(identity.as_bytes()).finalize_xof().fill(&mut key);
    key
}

/// Whether it is stored, now or from before. It is not if the day's allowance is used up.
pub(super) async fn keep(
    store: &Store,
    ctx: &Ctx,
    key: &[u8],
    mut report: Report,
    span: Duration,
) -> Result<bool> {
    let (now_ms, mut batch) = (store.now_ms(), Batch::new());
    report.expires_ms = later(now_ms, span);
    let (value, seen) = (report.encode_to_vec(), [b"k", key].concat());
    let bytes = value.len().max(limits::LEAST_BYTES) as i64;
    let allowance = |sender: &str| column(b'b', now_ms / DAY_MS, sender.as_bytes());
    batch.expect_absent(seen.clone());
    batch.add_within(allowance(sender_of(&report)), bytes, limits::SENDER_DAILY_BYTES as i64);
    if !report.sender.is_empty() {
        batch.add_within(allowance(""), bytes, limits::DAILY_BYTES as i64);
    }
    batch.put(seen, "");
    batch.put_due(column(b'r', store.date_ms(), key), value, EXPIRY.queue, report.expires_ms);
    match store.write(ctx, ROW, batch).await {
        Ok(_) | Err(Error::Conflict(_)) => Ok(true),
        Err(Error::OverLimit(_)) => {
            tracing::info!(sender = sender_of(&report), "too many reports today; filed as mail");
            Ok(false)
        }
        Err(error) => Err(error),
    }
}

/// In the order of their arrival.
pub(super) fn since(store: &Store, ctx: &Ctx, date_ms: i64) -> impl Stream<Item = Result<Stored>> {
    let first = Some(Range::between(column(b'r', date_ms, b""), "s"));
    let pages = stream::try_unfold(first, move |range| async move {
        let Some(range) = range else { return Result::<_>::Ok(None) };
        let page = store.scan(ctx, ROW, Scan::new(range.clone(), PAGE_CELLS)).await?;
        let rest = page.cells.last().filter(|_| page.more).map(|it| range.after(&it.column));
        Ok(Some((stream::iter(page.cells).map(Stored::read), rest)))
    });
    pages.try_flatten()
}

pub(super) async fn delete_from(store: &Store, ctx: &Ctx, sender: &str) -> Result<u64> {
    let (mut all, mut batch, mut deleted) = (std::pin::pin!(since(store, ctx, 0)), Batch::new(), 0);
    while let Some(stored) = all.try_next().await? {
        if sender_of(&stored.report).eq_ignore_ascii_case(sender) {
            stored.delete(&mut batch);
            deleted += 1;
            if deleted % u64::from(PAGE_CELLS) == 0 {
                store.write(ctx, ROW, std::mem::take(&mut batch)).await?;
            }
        }
    }
    if !batch.is_empty() {
        store.write(ctx, ROW, batch).await?;
    }
    Ok(deleted)
}

pub(super) fn start_expiry(store: &Store) {
    let own = store.clone();
    EXPIRY.start_on_whole_runs(store, move |cells| {
        let store = own.clone();
        async move {
            let mut outcomes = Vec::new();
            for due in cells {
                let outcome = expire(&store, &due).await;
                outcomes.push((due, outcome));
            }
            outcomes
        }
    });
}

/// The counters of past days go with it.
async fn expire(store: &Store, due: &DueCell) -> Result<bool> {
    let (stored, mut batch) = (Stored::read(due.cell.clone())?, Batch::new());
    if !store.has_passed(stored.report.expires_ms) {
        return Ok(false);
    }
    batch.expect_version(stored.column.clone(), due.cell.version);
    stored.delete(&mut batch);
    batch.delete_range(Range::between("b", column(b'b', store.now_ms() / DAY_MS, b"")));
    match store.write(&Ctx::strict(), ROW, batch).await {
        Ok(_) | Err(Error::Conflict(_)) => Ok(true),
        Err(error) => Err(error),
    }
}

fn column(letter: u8, number: i64, rest: &[u8]) -> Vec<u8> {
    [&[letter][..], &number.max(0).to_be_bytes(), rest].concat()
}

#[cfg(test)]
mod tests {
    use ringbox_proto::pb::reports::{Dmarc, Row};

    use super::*;

    #[tokio::test(flavor = "multi_thread")]
    async fn many_senders_share_one_allowance_and_an_expired_report_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let (store, ctx) = (&Store::alone(folder.path()).await.unwrap(), &Ctx::strict());
        let offer = async |sender: &str, span| {
            let row =
                Row { author: "x".repeat(limits::SENDER_DAILY_BYTES - 100), ..Row::default() };
            let findings = Some(Findings::Dmarc(Dmarc { rows: vec![row] }));
            let report = Report { sender: sender.to_owned(), findings, ..Report::default() };
            keep(store, ctx, &key_of(&report), report, span).await.unwrap()
        };
        for sender in ["a.test", "b.test", "c.test", "d.test"] {
            assert!(offer(sender, Duration::ZERO).await);
        }
        assert!(!offer("e.test", Duration::ZERO).await);
        assert!(offer("a.test", Duration::ZERO).await, "it is there already");
        assert!(offer("", limits::KEPT_FOR).await);

        let mut batch = Batch::new();
        batch.add(column(b'b', store.now_ms() / DAY_MS - 1, b"old.test"), 1);
        store.write(ctx, ROW, batch).await.unwrap();
        let (mut expired, start) = (0, std::time::Instant::now());
        while expired < 4 {
            assert!(start.elapsed() < Duration::from_secs(90), "only {expired} expired");
            for due in store.due(EXPIRY.queue, 9).await.unwrap() {
                expired += usize::from(expire(store, &due).await.unwrap());
            }
        }
        let left = store.scan(ctx, ROW, Scan::new(Range::all(), 99)).await.unwrap().cells;
        assert!(!left.iter().any(|cell| cell.column.ends_with(b"old.test")));
        let letters = left.iter().map(|cell| cell.column[0]).filter(|it| *it != b'b');
        assert_eq!(Vec::from_iter(letters), b"kr");
        let kept: Vec<_> = since(store, ctx, 0).try_collect().await.unwrap();
        assert_eq!(sender_of(&kept[0].report), UNVERIFIED);
    }
}
