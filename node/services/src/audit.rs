//! The audit log: one row of what admins have asked for, to which entries are only ever added.
//!
//! It never holds an action up, since reviving a node must work without a quorum. An entry that
//! cannot be stored yet is in the node's log at once, and is stored when the quorum is back.

use std::time::Duration;

use jiff::Timestamp;
use prost::Message;
use ringbox_proto::api::monitor::{AuditEntry, AuditLog};
use ringbox_proto::pb::accounts as pb;
use ringbox_store::{Batch, Cell, Ctx, Error, Range, Result, Scan, Store};

const ROW: &str = "audit";
/// How long the admin's reply waits for the entry to be stored.
const REPLY_WAIT: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_secs(2);
const TRIES: u32 = 40_000;

/// What is recorded of an action, beside its time, node and correlation id.
pub struct Action {
    pub admin: String,
    pub address: String,
    pub summary: String,
    pub request: String,
    pub status: u16,
}

impl Action {
    /// What a command of `ringbox-node` has done, with the ring's secret and no sign-in.
    pub fn of_the_operator(command: &str, summary: String) -> Self {
        let (admin, address) = ("the operator".to_owned(), "local".to_owned());
        Self { admin, address, summary, request: format!("ringbox-node {command}"), status: 200 }
    }
}

pub async fn record(store: &Store, ctx: &Ctx, action: Action) {
    let Action { admin, address, summary, request, status } = action;
    tracing::info!(address, status, "{admin} asked to {summary}");
    let entry = pb::AuditEntry {
        at_ms: store.date_ms(),
        admin,
        address,
        node: store.settings().ring.name.clone(),
        summary,
        request,
        status: status.into(),
        correlation_id: ctx.id().to_string(),
    };
    // The same column at every try, so a write whose outcome was unknown makes no second entry.
    // Ring time keeps the entries in order when the date jumps.
    let mut batch = Batch::new();
    batch.put(format!("{:016x}-{}", store.now_ms(), ctx.id().simple()), entry.encode_to_vec());
    let (store, ctx) = (store.clone(), Ctx::with_id(ctx.id()));
    let storing = tokio::spawn(async move {
        for _ in 0..TRIES {
            if store.write(&ctx, ROW, batch.clone()).await.is_ok() {
                return;
            }
            tokio::time::sleep(RETRY_AFTER).await;
        }
        tracing::error!(entry.summary, "an entry of the audit log could not be stored");
    });
    let _ = tokio::time::timeout(REPLY_WAIT, storing).await;
}

/// The entries before `after`, newest first.
pub async fn page(store: &Store, ctx: &Ctx, after: Option<&str>, limit: u32) -> Result<AuditLog> {
    let range = after.map_or_else(Range::all, |after| Range::all().before(after.as_bytes()));
    let page = store.scan(ctx, ROW, Scan::new(range, limit).reverse()).await?;
    let last = page.cells.last().filter(|_| page.more);
    let next = last.map(|cell| String::from_utf8_lossy(&cell.column).into_owned());
    Ok(AuditLog { entries: page.cells.iter().map(shown).collect::<Result<_>>()?, next })
}

fn shown(cell: &Cell) -> Result<AuditEntry> {
    let entry = pb::AuditEntry::decode(cell.value.clone())
        .map_err(|cause| Error::Unavailable(format!("an audit entry cannot be read: {cause}")))?;
    Ok(AuditEntry {
        time: Timestamp::from_millisecond(entry.at_ms).unwrap_or_default(),
        admin: entry.admin,
        address: entry.address,
        node: entry.node,
        summary: entry.summary,
        request: entry.request,
        status: entry.status,
        correlation_id: entry.correlation_id,
    })
}
